"""Write tables as CSV: numbers at full precision, and text that stays text."""

import re
from collections.abc import Iterable, Mapping
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from fastdual.io._atomic import atomic_stream
from fastdual.io._errors import Source, printable
from fastdual.io._text.decoding import suffix
from fastdual.io._text.numbers import looks_numeric

_CHUNK = 1 << 16


def delimiter_for(path: Source) -> str:
    return "\t" if suffix(path) in (".tsv", ".tab") else ","


def text_cell(text: str) -> str:
    """`text` as a cell that neither a spreadsheet nor a terminal will act on."""
    text = printable(text)
    if re.match(r"\s*'*[-+=@]", text) and not looks_numeric(text):
        text = "'" + text
    if re.search(r'[",;|]|^[#%\s]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def format_cells(values: ArrayLike) -> list[str]:
    """A vector as cells. NaN and None become empty cells."""
    array = np.asarray(values)
    if array.dtype.kind in "iub" or (array.dtype.kind == "f" and not np.isnan(array).any()):
        return list(map(repr, array.tolist()))
    return ["" if item is None or item != item else text_cell(str(item)) for item in array.tolist()]


def write_rows(file: IO[bytes], rows: Iterable[Iterable[str]], delimiter: str) -> None:
    if text := "\n".join(map(delimiter.join, rows)):
        file.write(text.encode() + b"\n")


def write_report(path: Source, columns: Mapping[str, ArrayLike]) -> None:
    """Write named columns of equal length as UTF-8 CSV, or with tabs for .tsv."""
    arrays = [np.asarray(values) for values in columns.values()]
    if len({array.shape for array in arrays}) != 1 or arrays[0].ndim != 1:
        shapes = {name: array.shape for name, array in zip(columns, arrays, strict=True)}
        raise ValueError(f"columns must be vectors of one length, but have shapes {shapes}")
    delimiter = delimiter_for(path)
    with atomic_stream(path) as file:
        write_rows(file, [map(text_cell, columns)], delimiter)
        for start in range(0, len(arrays[0]), _CHUNK):
            cells = [format_cells(array[start : start + _CHUNK]) for array in arrays]
            write_rows(file, zip(*cells, strict=True), delimiter)
