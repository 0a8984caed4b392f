"""Emme's matrix transaction files, also called batch or punch files."""

import re
from dataclasses import replace

import numpy as np

from fastdual.io._errors import Source, broken, choose
from fastdual.io._matrix import Matrix, Wanted
from fastdual.io._registry import Format
from fastdual.io._text.decoding import read_text
from fastdual.io._text.numbers import looks_numeric
from fastdual.io._text.words import Words, listed_matrix, pairs_by_line

# A line that adds or modifies a matrix: its id, and then its name, default and description.
_HEADER = re.compile(rb"(?im)^[am][ \t]+(?:matrix[ \t]*=[ \t]*)?(m[fods]\S+)([^\n]*)")
_FIELD = re.compile(r"""(?:(\w+)=)?("[^"]*"|'[^']*'|\S+)""")


def _read(path: Source, wanted: Wanted) -> Matrix:
    content = read_text(path).unix()
    headers = list(_HEADER.finditer(content))
    ends = [header.start() for header in headers[1:]] + [len(content)]
    full: dict[str, tuple[re.Match[bytes], int, dict[str, str]]] = {}
    for header, end in zip(headers, ends[: len(headers)], strict=True):
        if (label := header[1].decode().lower()).startswith("mf"):
            if label in full:
                line = content.count(b"\n", 0, header.start()) + 1
                raise broken(path, f"{label} is defined twice", line)
            full[label] = header, end, _fields(header[2].decode())
    by_name = {fields.get("name", "").casefold(): label for label, (*_, fields) in full.items()}
    name = wanted.name and by_name.get(wanted.name.casefold(), wanted.name)
    header, end, fields = full[choose(path, list(full), name, "full matrix")]
    body = re.sub(rb"(?im)^(?:[cdt](?!\S)|/)[^\n]*", b"", content[header.end() : end])
    words = Words(path, b"\n" * content.count(b"\n", 0, header.start()) + body, b":,")
    origins, destinations = pairs_by_line(words, slice(None))
    words.whole(np.r_[words.first, destinations], "a zone number")  # As "all" and groups are not.
    default = fields.get("default", "")
    fill = (float(default) if looks_numeric(default) else 0.0) or wanted.fill
    # A zone that the file lacks does not get its default.
    return replace(listed_matrix(words, origins, destinations, fill), fill=wanted.fill)


def _fields(text: str) -> dict[str, str]:
    found = zip(("name", "default", "descr"), _FIELD.findall(text), strict=False)
    return {name.lower() or usual: value.strip("'\"") for usual, (name, value) in found}


_SIGNATURE = rb"(?m)^(t[ \t]+matrices\b(?![,;])|a[ \t]+matrix[ \t]*=)"

FORMATS = [Format(signature=_SIGNATURE, read_matrix=_read)]
