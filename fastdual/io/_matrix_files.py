"""Read and write zone tables in every format."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fastdual._arrays import real_array
from fastdual._ids import as_ids, quote
from fastdual.io._atomic import atomic_stream
from fastdual.io._errors import Source, broken, check_size, log
from fastdual.io._formats import numpy_files as npy
from fastdual.io._formats.market import is_market, read_market, write_market
from fastdual.io._formats.matrix_csv import read_csv_matrix, write_csv_matrix
from fastdual.io._formats.omx import read_omx, write_omx
from fastdual.io._formats.tntp import is_tntp, read_trips, write_trips
from fastdual.io._matrix import Matrix, numbered
from fastdual.io._registry import binary_format, output_format
from fastdual.io._text.decoding import read_text, suffix

Layout = Literal["long", "square", "bare"]
_ID_ARRAYS = ("zones", "column_zones")


def read_matrix(
    path: Source,
    name: str | None = None,
    *,
    zones: ArrayLike | None = None,
    fill: float = 0.0,
    lookup: str | None = None,
    layout: Layout | None = None,
) -> Matrix:
    """Read a table of zones by zones from TNTP, OMX, CSV, Matrix Market, npy or npz.

    Parameters
    ----------
    path : str or path
        The file. Its content decides the format.
    name : str, optional
        The matrix of an OMX or npz file, or the column of a long CSV, if there are several.
    zones : array_like, optional
        Return the table for these ids, in their order, as `Matrix.reorder` does.
    fill : float
        The value of pairs that are unlisted, empty or NaN. Use ``numpy.inf`` for costs.
    lookup : str, optional
        The OMX lookup that holds the zone ids, if there are several.
    layout : {"long", "square", "bare"}, optional
        How a CSV is laid out, if that should not be detected: one row a pair; one row an origin,
        with ids along the top and the left; or values alone.

    Returns
    -------
    Matrix

    Raises
    ------
    ValueError
        If the file is broken or ambiguous. The message gives the file, line and cause.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from fastdual.io import read_matrix
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trips.csv")
    ...     _ = path.write_text("Origin;Destination;Trips\\n20;10;2,5\\n10;20;4\\n")
    ...     table = read_matrix(path)
    >>> table.zones.tolist(), table.values.tolist()
    ([10, 20], [[0.0, 4.0], [2.5, 0.0]])
    """
    _check_layout(layout)
    matrix = _read(path, name, float(fill), lookup, layout)
    if not matrix.values.size:
        raise broken(path, "the table has no cells")
    if zones is None:
        return matrix
    wanted = as_ids("zones", zones)
    try:
        return matrix.reorder(wanted)
    except ValueError as error:
        raise broken(path, str(error)) from None


def _check_layout(layout: str | None) -> None:
    if layout not in (None, "long", "square", "bare"):
        raise ValueError(f"layout must be 'long', 'square' or 'bare', not {layout!r}")


def _read(
    path: Source, name: str | None, fill: float, lookup: str | None, layout: str | None
) -> Matrix:
    match binary_format(path):
        case "omx":
            return read_omx(path, name, lookup, fill)
        case "npy":
            return _from_array(path, npy.read_npy(path), fill)
        case "npz":
            return _from_npz(path, name, fill)
    text = read_text(path)
    if is_market(text) or suffix(path) == ".mtx":
        return _from_array(path, read_market(text, dense=True), fill)
    if is_tntp(text) or suffix(path) == ".tntp":
        return read_trips(text, fill)
    return read_csv_matrix(text, name, fill, layout)


def _from_array(path: Source, array: Any, fill: float) -> Matrix:
    if array.ndim != 2:
        raise broken(path, f"expected a 2-D table, but the shape is {array.shape}")
    if isinstance(array, np.ndarray):
        values = npy.real(path, array)
        values[np.isnan(values)] = fill
        return numbered(values)
    check_size(path, array.shape)
    entries = array.tocoo()
    entries.sum_duplicates()
    values = np.full(array.shape, fill) if fill else np.zeros(array.shape)
    values[entries.coords] = np.where(np.isnan(entries.data), fill, entries.data)
    return numbered(values, fill)


def _from_npz(path: Source, name: str | None, fill: float) -> Matrix:
    arrays = npy.read_npz(path)
    if npy.is_sparse(arrays):
        return _from_array(path, npy.sparse_from(path, arrays), fill)
    names = [other for other, array in arrays.items() if array.ndim == 2]
    matrix = _from_array(path, arrays[npy.choose(path, names, name, "matrix")], fill)
    try:
        return _labelled(matrix.values, *(arrays.get(ids) for ids in _ID_ARRAYS))
    except ValueError as error:
        raise broken(path, str(error)) from None


def _labelled(table: Any, zones: ArrayLike | None, column_zones: ArrayLike | None) -> Matrix:
    if isinstance(table, Matrix):
        return table if zones is None else table.reorder(zones, column_zones)
    values = real_array("values", table.toarray() if hasattr(table, "toarray") else table)
    if values.ndim != 2 or not values.size:
        raise ValueError(f"values must be a 2-D table with cells, but has shape {values.shape}")
    plain = numbered(values)
    if zones is None and column_zones is None:
        return plain
    rows = plain.zones if zones is None else as_ids("zones", zones)
    columns = rows if column_zones is None else as_ids("column_zones", column_zones)
    if values.shape != (len(rows), len(columns)):
        sizes = f"{len(rows)} zones and {len(columns)} column_zones"
        raise ValueError(f"values has shape {values.shape}, but there are {sizes}")
    return Matrix(values, rows, columns)


def write_matrix(
    path: Source,
    values: ArrayLike | Matrix | Mapping[str, ArrayLike | Matrix],
    zones: ArrayLike | None = None,
    *,
    column_zones: ArrayLike | None = None,
    name: str = "value",
    layout: Layout | None = None,
) -> None:
    """Write a table at full precision. The file is replaced only once it is complete.

    Parameters
    ----------
    path : str or path
        The extension decides the format: .omx, .csv, .tsv, .txt, .tntp, .mtx, .npy or .npz.
        Matrix Market and npy have no place for ids.
    values : array_like, sparse array, Matrix or dict
        The table. For OMX and npz, a dict of names to tables writes several.
    zones, column_zones : array_like, optional
        Ids of the rows, and of the columns if they differ. By default a `Matrix` keeps its own,
        and an array is numbered from 1.
    name : str
        The name of the matrix in OMX and npz, or of the column of a long CSV.
    layout : {"long", "square", "bare"}, optional
        For CSV. The default is long, or square if rows and columns are different zones.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from fastdual.io import write_matrix
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trips.csv")
    ...     write_matrix(path, [[0, 4], [2.5, 0]], ["007", "012"], layout="square")
    ...     print(path.read_text(), end="")
    ,007,012
    007,0.0,4.0
    012,2.5,0.0
    """
    _check_layout(layout)
    kind = output_format(path)
    tables = values if isinstance(values, Mapping) else {name: values}
    if not tables or (len(tables) > 1 and kind not in ("omx", "npz")):
        raise ValueError(f"got {len(tables)} tables; OMX and npz hold several, the others one")
    matrices = {key: _labelled(table, zones, column_zones) for key, table in tables.items()}
    name, first = next(iter(matrices.items()))
    for key, other in matrices.items():
        if not all(np.array_equal(getattr(other, ids), getattr(first, ids)) for ids in _ID_ARRAYS):
            raise ValueError(f"the tables {quote(name)} and {quote(key)} have different zones")
    if kind == "omx":
        write_omx(path, matrices)
    elif kind == "npz":
        _write_npz(path, matrices, first)
    elif kind == "tntp":
        write_trips(path, first)
    elif kind == "text":
        square = np.array_equal(first.zones, first.column_zones)
        write_csv_matrix(path, first, name, layout or ("long" if square else "square"))
    else:
        _write_without_ids(path, first, kind)


def _write_npz(path: Source, matrices: dict[str, Matrix], first: Matrix) -> None:
    if taken := matrices.keys() & {*_ID_ARRAYS, "file", "allow_pickle"}:
        raise ValueError(f"{quote(taken.pop())} cannot name a matrix in an npz file")
    arrays: dict[str, Any] = {name: matrix.values for name, matrix in matrices.items()}
    if first.labelled:
        arrays |= {ids: getattr(first, ids) for ids in _ID_ARRAYS}
    with atomic_stream(path) as file:
        np.savez(file, **arrays)


def _write_without_ids(path: Source, matrix: Matrix, kind: str) -> None:
    if not np.array_equal(matrix.zones, np.arange(1, len(matrix.zones) + 1)):
        log.warning("%s cannot hold zone ids; OMX, CSV and npz keep them", path)
    if kind == "market":
        write_market(path, matrix.values)
    else:
        with atomic_stream(path) as file:
            np.save(file, matrix.values)
