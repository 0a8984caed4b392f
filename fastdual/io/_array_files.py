"""Matrices and vectors without ids, for `fastdual solve`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdual._arrays import Floats, real_array
from fastdual.io._atomic import atomic_stream
from fastdual.io._errors import Source, broken, check_size
from fastdual.io._formats import numpy_files as npy
from fastdual.io._formats.market import is_market, read_market, write_market
from fastdual.io._formats.omx import read_omx
from fastdual.io._registry import binary_format, output_format
from fastdual.io._report import write_rows
from fastdual.io._text.decoding import read_text, suffix
from fastdual.io._text.table import Table, read_table


def read_array(path: Source, name: str | None = None) -> Any:
    """A 2-D float64 array: sparse if the file is, and otherwise dense."""
    array = _read(path, name)
    if isinstance(array, Table):
        table = array
        if table.width == 3 and None not in (
            table.find("row", "i"),
            table.find("col", "column", "j"),
        ):
            raise table.error("save a list of entries as Matrix Market, which states the size")
        array = table.block(range(_has_index(table), table.width))
    if array.ndim > 2:
        raise broken(path, f"expected a matrix, but the shape is {array.shape}")
    return array if array.ndim == 2 else array.reshape(1, -1)


def read_vector(path: Source, name: str | None = None) -> Floats:
    """A vector from one column or one row. `name` picks a column, or an array of an npz file."""
    array = _read(path, name)
    if isinstance(array, Table):
        return _table_vector(array, name)
    if sum(side != 1 for side in array.shape) > 1:
        raise broken(path, f"expected a vector, but the shape is {array.shape}")
    if not isinstance(array, np.ndarray):
        check_size(path, array.shape)
        array = array.toarray()
    return array.reshape(-1)


def _read(path: Source, name: str | None) -> Any:
    match binary_format(path):
        case "npy":
            return npy.real(path, npy.read_npy(path))
        case "npz":
            arrays = npy.read_npz(path)
            if npy.is_sparse(arrays):
                return npy.sparse_from(path, arrays)
            return npy.real(path, arrays[npy.choose(path, list(arrays), name, "array")])
        case "omx":
            return read_omx(path, name, None, np.nan).values
    text = read_text(path)
    if is_market(text) or suffix(path) == ".mtx":
        return read_market(text)
    return read_table(text, [name] if name else [], comments="#%")


def _has_index(table: Table) -> bool:
    """Whether the first column labels the rows, as pandas and R write it."""
    if table.width < 2 or not table.names:
        return False
    return not table.names[0] or table.find("index", "id", "name", "label") == 0


def _table_vector(table: Table, name: str | None) -> Floats:
    if name is not None and table.names:
        return table.numbers(name, infinite=True)
    start = int(_has_index(table))
    if table.width == 2 and table.cells.row(table.rows[0]) == ["", "0"]:
        return table.select(slice(1, None)).numbers(1, infinite=True)  # An unnamed pandas Series.
    if len(table) > 1 and table.width - start > 1:
        commas = table.delimiter == "," and table.width == 2
        advice = "; if the commas mark decimals, save them as points" * commas
        shape = f"{len(table)} rows of {table.width}"
        raise table.error(f"expected one column or one row of numbers, not {shape}{advice}", 0)
    return table.block(range(start, table.width)).reshape(-1)


def write_vector(path: Source, values: ArrayLike, name: str = "x") -> None:
    """Write npy, npz (as `name`), Matrix Market or one number a line, at full precision."""
    kind = output_format(path, vector=True)
    vector = real_array("values", values).reshape(-1)
    if kind == "market":
        write_market(path, vector[:, None])
        return
    with atomic_stream(path) as file:
        if kind == "npy":
            np.save(file, vector)
        elif kind == "npz":
            arrays: dict[str, Any] = {name: vector}
            np.savez(file, **arrays)
        else:
            for start in range(0, len(vector), 1 << 16):
                write_rows(file, [map(repr, vector[start : start + (1 << 16)].tolist())], "\n")
