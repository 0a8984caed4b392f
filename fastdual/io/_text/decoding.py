"""Turn the bytes of a text file into UTF-8, whatever saved it."""

import codecs
import gzip
import os
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

from fastdual.io._errors import MAX_TEXT_BYTES, Source, broken, check_memory, reads_file
from fastdual.io._text import workbook

_LEAST_FACTOR = 5  # Bytes of memory that a byte of text takes to read.
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_TO_CSV, _TO_OMX = "save the table as CSV or .xlsx", "export it as OMX or CSV"
# What we cannot read, by its first bytes.
_BINARY = {
    rb"PK\x03\x04.*opendocument": f"an OpenDocument file; {_TO_CSV}",
    rb"PK\x03\x04.*xl/workbook\.bin": f"a binary Excel workbook (.xlsb); {_TO_CSV}",
    rb"PK\x03\x04": f"a zip archive, or a workbook that is damaged or piped; {_TO_CSV}",
    rb"\xd0\xcf\x11\xe0": f"an Excel workbook that is old (.xls) or has a password; {_TO_CSV}",
    rb"\x89HDF": f"an HDF5 file; {_TO_CSV}",
    rb"\x93NUMPY": f"a NumPy file; {_TO_CSV}",
    rb"PAR1\x15": f"a Parquet file; {_TO_CSV}",
    rb"ARROW1|FEA1": f"an Arrow or Feather file; {_TO_CSV}",
    rb"SQLite format 3": "an SQLite database, as of AequilibraE; export its tables as CSV",
    rb"MATLAB \d": "a MATLAB file; save the array as CSV or Matrix Market",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded; save the table as CSV or npz",
    rb"RD[XAB][23]\n|X\n\0\0\0": f"an R data file; {_TO_CSV}",
    rb"\$FL[23]@": f"an SPSS file; {_TO_CSV}",
    rb"<stata_dta>": f"a Stata file; {_TO_CSV}",
    rb"%PDF-": f"a PDF document; {_TO_CSV}",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed, and not by gzip; unpack it",
    rb"\x03\0\$B|\$B[IKL]": f"a binary Visum matrix; {_TO_OMX}, or in the $V or $O format",
    rb".{0,4}MAT PGM=": f"a Cube matrix; {_TO_OMX}",
}
# Other binary files, by their extension.
_EXTENSIONS = {
    ".mtx": f"a binary matrix, as of TransCAD, Visum or Emme; {_TO_OMX}",
    ".mat": f"a binary matrix, as of Cube; {_TO_OMX}",
    ".emx": f"a binary Emme matrix; {_TO_OMX}",
    ".aem": f"an AequilibraE matrix; {_TO_OMX}",
    ".ufm": f"a SATURN matrix; {_TO_OMX}",
    ".net": "a binary network, as of Cube; export its links and nodes as CSV",
    ".ver": "a Visum version file; export its matrices as OMX, and its links and nodes as CSV",
    ".bin": f"a binary table, as of TransCAD; {_TO_CSV}",
    ".dbf": f"a dBase table; {_TO_CSV}",
    ".shp": "a shapefile; export its attributes as CSV",
    ".sas7bdat": f"a SAS file; {_TO_CSV}",
}


@dataclass(frozen=True)
class Text:
    """A file's content as UTF-8, and how to save it again as it was. It passes for its path."""

    path: Source
    data: bytes
    encoding: str
    mark: bytes
    delimiter: str | None = None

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


@reads_file
def read_text(path: Source) -> Text:
    if isinstance(path, Text):
        return path
    if workbook.is_workbook(path):
        data, delimiter = workbook.as_csv(workbook.read_cells(path))
        if not data.strip():
            raise broken(path, "the sheet is empty")
        return Text(path, data, "utf-8", b"", delimiter)
    raw = _read_bytes(path)
    mark = next((mark for mark in _MARKS if raw.startswith(mark)), b"")
    data, encoding = decode(path, raw[len(mark) :], _MARKS.get(mark) or _wide_encoding(raw))
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0")
    if (at := data.find(b"\0")) >= 0:
        if (kind := _EXTENSIONS.get(suffix(path))) and data.count(b"\0") > 1:
            raise broken(path, f"this is {kind}")
        cause = f"expected text, but found binary data; {_TO_CSV}"
        raise broken(path, cause, data.count(b"\n", 0, at) + 1)
    if not data or data.isspace():
        raise broken(path, "the file is empty")
    return Text(path, data, encoding, mark)


def _read_bytes(path: Source) -> bytes:
    with open(workbook.split_sheet(path)[0], "rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            parts, stored = [stream.read(1 << 12)], os.fstat(file.fileno()).st_size
            _refuse_binary(path, parts[0])
            while parts[-1]:
                read = sum(map(len, parts))
                if (size := max(stored, read)) > MAX_TEXT_BYTES:
                    raise broken(path, f"the text is over the limit of {MAX_TEXT_BYTES:,} bytes")
                check_memory(path, _LEAST_FACTOR * size, f"reading {size:,} bytes of text")
                parts.append(stream.read(min(read, 1 << 26)))
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise broken(path, f"the gzip file is damaged: {error}") from None
    return b"".join(parts)


def _refuse_binary(path: Source, start: bytes) -> None:
    for magic, kind in _BINARY.items():
        if re.match(magic, start, re.S):
            raise broken(path, f"expected text, but this is {kind}")


def refuse_markup(text: Text) -> None:
    """Some programs save a web page or XML under the name of a spreadsheet."""
    if found := re.match(rb'(?i)\s*(?:<(?:\?xml|!doctype|html|table)\b|(\[?\s*\{\s*"))', text.data):
        kind = "JSON" if found[1] else "HTML or XML"
        raise broken(text.path, f"expected a table, but this is {kind}; {_TO_CSV}")


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 with no mark shows as a zero in every other byte."""
    even, odd = raw[0:2000:2], raw[1:2000:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return name
    return None


def decode(path: Source, raw: bytes, declared: str | None = None) -> tuple[bytes, str]:
    if declared in (None, "utf-8") and raw.isascii():
        return raw, "utf-8"
    # Latin-1 takes any bytes, so that text in an unknown code page can be written back unchanged.
    for encoding in [declared] if declared else ["utf-8", "cp1252", "latin-1"]:
        try:
            return raw.decode(encoding).encode(), encoding
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
    raise broken(path, f"the file is marked as {declared}, but is not valid {declared}", line)
