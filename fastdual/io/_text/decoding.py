"""Turn the bytes of a text file into UTF-8, whatever saved it."""

import codecs
import gzip
import os
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

from fastdual.io._errors import MAX_TEXT_BYTES, Source, broken

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_BINARY = {
    b"PK\x03\x04": "a workbook or zip archive; save the table as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the table as CSV",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"PAR1\x15": "a Parquet file; save the table as CSV",
}


@dataclass(frozen=True)
class Text:
    """A file's content as UTF-8, and how to save it again as it was. It passes for its path."""

    path: Source
    data: bytes
    encoding: str
    mark: bytes

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def unix(self) -> bytes:
        """The content with a line feed at each line's end. No byte changes its offset."""
        if b"\r" in self.data and self.data.count(b"\r") != self.data.count(b"\r\n"):
            return re.sub(rb"\r(?!\n)", b"\n", self.data)
        return self.data


def suffix(path: Source) -> str:
    """The extension in lower case, looking through a final .gz."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def read_text(path: Source) -> Text:
    if isinstance(path, Text):
        return path
    raw = _read_bytes(path)
    for magic, kind in _BINARY.items():
        if raw.startswith(magic):
            raise broken(path, f"expected text, but this is {kind}")
    mark = next((mark for mark in _MARKS if raw.startswith(mark)), b"")
    data, encoding = _decode(path, raw[len(mark) :], _MARKS.get(mark) or _wide_encoding(raw))
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0")
    if (at := data.find(b"\0")) >= 0:
        raise broken(path, "expected text, but found binary data", data.count(b"\n", 0, at) + 1)
    if not data or data.isspace():
        raise broken(path, "the file is empty")
    return Text(path, data, encoding, mark)


def _read_bytes(path: Source) -> bytes:
    parts, size = [], Path(path).stat().st_size
    with open(path, "rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            while size <= MAX_TEXT_BYTES and (part := stream.read(1 << 24)):
                parts.append(part)
                size = sum(map(len, parts))
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise broken(path, f"the gzip file is damaged: {error}") from None
    if size > MAX_TEXT_BYTES:
        raise broken(path, f"the text is over the limit of {MAX_TEXT_BYTES:,} bytes")
    return b"".join(parts)


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 with no mark shows as a zero in every other byte."""
    even, odd = raw[0:2000:2], raw[1:2000:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return name
    return None


def _decode(path: Source, raw: bytes, declared: str | None) -> tuple[bytes, str]:
    if declared in (None, "utf-8") and raw.isascii():
        return raw, "utf-8"
    # Latin-1 takes any bytes, so that text in an unknown code page can be written back unchanged.
    for encoding in [declared] if declared else ["utf-8", "cp1252", "latin-1"]:
        try:
            return raw.decode(encoding).encode(), encoding
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
    raise broken(path, f"the file is marked as {declared}, but is not valid {declared}", line)
