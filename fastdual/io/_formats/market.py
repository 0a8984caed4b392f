"""Matrix Market files. SciPy's reader would take 1,5 or 1.5x as a number, so it is not used."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from fastdual._arrays import Floats
from fastdual.io._atomic import atomic_stream
from fastdual.io._errors import FileError, Source, broken, check_size
from fastdual.io._matrix import from_array
from fastdual.io._registry import Format
from fastdual.io._text.decoding import Text, read_text
from fastdual.io._text.numbers import parse_numbers

_BANNER = re.compile(rb"\s*%+ *MatrixMarket[ \t]+([^\n]*)", re.I)
_CONTENT = re.compile(rb"^[ \t]*([^%\s][^%\n]*)", re.M)
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


class _Body:
    """The lines after the banner that are not comments: the size, then the entries."""

    def __init__(self, text: Text) -> None:
        self.path, self.content = text.path, text.unix()

    def __iter__(self) -> Iterator[re.Match[bytes]]:
        return _CONTENT.finditer(self.content)

    def line(self, index: int) -> int:
        match = next(islice(self, index, None), None)
        return self.content.count(b"\n", 0, match.start() if match else -1) + 1

    def error(self, index: int, cause: str) -> FileError:
        return broken(self.path, cause, self.line(index))

    def size(self, count: int) -> list[int]:
        words = next((match[1].split() for match in self), [])
        if len(words) != count or not all(word.isdigit() and len(word) < 99 for word in words):
            raise self.error(0, f"expected the size as {count} whole numbers")
        return [int(word) for word in words]

    def entries(self, count: int, width: int) -> Floats:
        rows = list(islice(self, 2))
        table = np.empty((0, width))
        if len(rows) == 2:
            stream = io.BytesIO(self.content)
            stream.seek(rows[1].start())
            try:
                table = np.loadtxt(stream, comments="%", ndmin=2, encoding="utf-8")
            except ValueError:
                table = self._parse(width)
        if table.shape[1] != width:
            raise self.error(1, f"expected {width} numbers, but found {table.shape[1]}")
        if len(table) != count:
            raise self.error(0, f"the size calls for {count:,} entries, but {len(table):,} follow")
        if (missing := np.isnan(table).any(axis=1)).any():
            raise self.error(int(missing.argmax()) + 1, "a number is missing")
        return table

    def _parse(self, width: int) -> Floats:
        cells: list[bytes] = []
        for index, match in enumerate(islice(self, 1, None), 1):
            if len(words := match[1].split()) != width or len(match[1].strip()) > 400:
                raise self.error(index, f"expected {width} numbers, but found {len(words)}")
            cells += words
        values = parse_numbers(np.array(cells), lambda i, why: self.error(i // width + 1, why))
        return values.reshape(-1, width)


def _read(path: Source, *, dense: bool = False) -> Any:
    """A dense array or a COO array. With `dense`, a size too large to make dense is refused."""
    import scipy.sparse as sp

    body = _Body(read_text(path))
    storage, field, mirror = _read_banner(body)
    rows, columns, *count = body.size(3 if storage == "coordinate" else 2)
    check_size(path, (rows, columns), body.line(0), sparse=bool(count) and not dense)
    if mirror and rows != columns:
        raise body.error(0, f"a symmetric matrix must be square, not {rows} by {columns}")
    if not count:
        return _read_dense(body, rows, columns, mirror)
    entries = body.entries(count[0], 2 if field == "pattern" else 3)
    index = entries[:, :2]
    valid = ((index >= 1) & (index <= (rows, columns)) & (index == np.floor(index))).all(axis=1)
    if not valid.all():
        cause = f"the row must be from 1 to {rows}, and the column from 1 to {columns}"
        raise body.error(int(valid.argmin()) + 1, cause)
    i, j = (index[:, axis].astype(np.int32) - 1 for axis in (0, 1))
    values = np.ones(len(i)) if field == "pattern" else entries[:, 2].copy()
    if mirror:
        off = i != j
        i, j, values = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, mirror * values[off]]
    return sp.coo_array((values, (i, j)), shape=(rows, columns))


def _read_banner(body: _Body) -> tuple[str, str, int]:
    banner = _BANNER.match(body.content)
    match banner[1].decode().lower().split() if banner else []:
        case [_, _, "complex", *_]:
            raise broken(body.path, "the matrix is complex; it must be real", 1)
        case ["matrix", "coordinate" | "array" as storage, field, symmetry, *_] if (
            symmetry in _MIRROR and re.fullmatch("real|double|pattern|(unsigned-)?integer", field)
        ):
            return storage, field, _MIRROR[symmetry]
    example = "%%MatrixMarket matrix coordinate real general"
    raise broken(body.path, f"expected a first line such as {example!r}", 1)


def _read_dense(body: _Body, rows: int, columns: int, mirror: int) -> Floats:
    if not mirror:
        return np.ascontiguousarray(body.entries(rows * columns, 1).reshape(columns, rows).T)
    values = body.entries(rows * (rows + mirror) // 2, 1)[:, 0]
    matrix = np.zeros((rows, rows))
    j, i = np.triu_indices(rows, 0 if mirror > 0 else 1)
    matrix[j, i], matrix[i, j] = mirror * values, values
    return matrix


def _write(path: Source, values: Floats, name: str) -> None:
    """Write every cell, so that a zero is not taken for an unlisted pair."""
    values = values.reshape(len(values), -1)
    with atomic_stream(path) as file:
        file.write(b"%%%%MatrixMarket matrix array real general\n%d %d\n" % values.shape)
        for column in values.T:
            for start in range(0, len(column), 1 << 16):
                part = column[start : start + (1 << 16)].tolist()
                file.write("\n".join(map(repr, part)).encode() + b"\n")


FORMATS = [
    Format(
        (".mtx", ".mm"),
        signature=b"^" + _BANNER.pattern,
        read_matrix=lambda path, wanted: from_array(path, _read(path, dense=True), wanted.fill),
        read_array=lambda path, name: _read(path),
        write_array=_write,
    )
]
