"""Matrix Market files. SciPy's reader would take 1,5 or 1.5x as a number, so it is not used."""

import re
from typing import Any

import numpy as np

from fastdual._arrays import Floats, Integers
from fastdual.io._atomic import atomic_stream
from fastdual.io._errors import Source, broken, check_size
from fastdual.io._matrix import from_array
from fastdual.io._registry import Format
from fastdual.io._text.decoding import read_text
from fastdual.io._text.words import Words

_BANNER = re.compile(rb"\s*%+ *MatrixMarket[ \t\xc2\xa0]+([^\n]*)", re.I)
_BOTH = "this entry is in both triangles; list one, or end the first line with 'general'"
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def _read(path: Source, *, dense: bool = False) -> Any:
    """A dense array or a COO array. With `dense`, NaN is allowed, and a huge size is not."""
    import scipy.sparse as sp

    content = read_text(path).unix().replace("\xa0".encode(), b" ")
    storage, field, mirror = _read_banner(path, content)
    words = Words(path, re.sub(rb"%[^\n]*", b"", content))
    sides = 3 if storage == "coordinate" else 2
    if not len(words) or words.widths[0] != sides:
        raise words.error(0, f"expected the size as {sides} whole numbers")
    rows, columns, *count = words.whole(np.arange(sides), "a size").tolist()
    check_size(path, (rows, columns), words.line(0), sparse=bool(count) and not dense)
    if mirror and rows != columns:
        raise words.error(0, f"a symmetric matrix must be square, not {rows} by {columns}")
    blank = np.nan if dense else None
    if not count:
        return _read_dense(words, rows, columns, mirror, blank)
    at = _entries(words, count[0], 2 if field == "pattern" else 3)
    i, j = (words.whole(at + axis, "an index") - 1 for axis in (0, 1))
    cause = f"the row must be from 1 to {rows}, and the column from 1 to {columns}"
    words.require((i >= 0) & (i < rows) & (j >= 0) & (j < columns), at, cause)
    values = np.ones(len(i)) if field == "pattern" else words.numbers(at + 2, blank)
    if mirror:
        off = i != j
        words.require(
            off | (values == 0) | (mirror > 0), at, "a skew-symmetric matrix has no diagonal"
        )
        below, above = (i * rows + j)[i > j], j * rows + i
        words.require((i >= j) | ~np.isin(above, below), at, _BOTH)
        i, j, values = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, mirror * values[off]]
    return sp.coo_array((values, (i.astype(np.int32), j.astype(np.int32))), shape=(rows, columns))


def _entries(words: Words, count: int, width: int) -> Integers:
    """The first word of each line after the size."""
    at = words.first[1:]
    words.require(words.widths[1:] == width, at, f"expected {width} numbers")
    if len(at) != count:
        raise words.error(0, f"the size calls for {count:,} entries, but {len(at):,} follow")
    return at


def _read_banner(path: Source, content: bytes) -> tuple[str, str, int]:
    banner = _BANNER.match(content)
    match banner[1].decode().lower().split() if banner else []:
        case [_, _, "complex", *_]:
            raise broken(path, "the matrix is complex; it must be real", 1)
        case ["matrix", "coordinate" | "array" as storage, field, symmetry, *_] if (
            symmetry in _MIRROR and re.fullmatch("real|double|pattern|(unsigned-)?integer", field)
        ):
            return storage, field, _MIRROR[symmetry]
    example = "%%MatrixMarket matrix coordinate real general"
    raise broken(path, f"expected a first line such as {example!r}", 1)


def _read_dense(words: Words, rows: int, columns: int, mirror: int, blank: float | None) -> Floats:
    count = rows * (rows + mirror) // 2 if mirror else rows * columns
    values = words.numbers(_entries(words, count, 1), blank)
    if not mirror:
        return np.ascontiguousarray(values.reshape(columns, rows).T)
    matrix = np.zeros((rows, rows))
    j, i = np.triu_indices(rows, 0 if mirror > 0 else 1)
    matrix[j, i], matrix[i, j] = mirror * values, values
    return matrix


def _write(path: Source, values: Floats, name: str) -> None:
    """Write every cell, so that a zero is not taken for an unlisted pair."""
    from scipy.io import mmwrite

    with atomic_stream(path) as file:
        mmwrite(file, values.reshape(len(values), -1), symmetry="general")


FORMATS = [
    Format(
        (".mtx", ".mm"),
        signature=b"^" + _BANNER.pattern,
        read_matrix=lambda path, wanted: from_array(path, _read(path, dense=True), wanted.fill),
        read_array=lambda path, name: _read(path),
        write_array=_write,
    )
]
