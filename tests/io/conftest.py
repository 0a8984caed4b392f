import codecs
import re

import pytest


def _semicolons(text):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";"))


def _quoted(text):
    return re.sub(r"[^,\n]+", r'"\g<0>"', text)


SAVED = {
    "clean": str.encode,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "semicolons": lambda text: _semicolons(text).encode(),
    "declared delimiter": lambda text: ("sep=;\n" + _semicolons(text)).encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "tabs and decimal commas": lambda text: _semicolons(text).replace(";", "\t").encode(),
    "padding": lambda text: text.replace(",", " , ").encode(),
    "quotes": lambda text: _quoted(text).encode(),
    "title": lambda text: ("Morning peak 2030\n\n" + text).encode(),
    "padded title": lambda text: ("Morning peak,,,\n,,,\n" + text).encode(),
    "comment": lambda text: ('# from the 12" plot, scanned\n' + text).encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n").encode(),
    "trailing delimiter": lambda text: text.replace("\n", ",\n").encode(),
}


@pytest.fixture
def file(tmp_path):
    """Write text or bytes to a new file, and return its path."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(params=SAVED)
def saved(request, file):
    """Like `file` for a clean CSV, once for each way in which people save one."""
    return lambda text, name="table.csv": file(SAVED[request.param](text), name)
