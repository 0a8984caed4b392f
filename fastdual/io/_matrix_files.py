"""Read and write zone tables in every format."""

from collections.abc import Mapping
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from fastdual._ids import as_ids, quote
from fastdual.io._errors import Source, blamed_on, broken, log, reads_file
from fastdual.io._matrix import Matrix, Wanted, labelled
from fastdual.io._registry import output_format, reader
from fastdual.io._text.workbook import pick_sheet

Layout = Literal["long", "square", "rows", "bare"]
_ID_ARRAYS = ("zones", "column_zones")


@reads_file
def read_matrix(
    path: Source,
    name: str | None = None,
    *,
    zones: ArrayLike | None = None,
    fill: float = 0.0,
    lookup: str | None = None,
    layout: Layout | None = None,
) -> Matrix:
    """Read a table of zones by zones from any format that has one.

    Parameters
    ----------
    path : str or path
        Delimited text, a workbook, OMX, TNTP, Matrix Market, npy, npz, or a text matrix of Visum,
        Emme or SUMO. Its content decides the format.
    name : str, optional
        The matrix, sheet, interval or column of values, if there are several.
    zones : array_like, optional
        Return the table for these ids, in their order, as `Matrix.reorder` does.
    fill : float
        The value of pairs that are unlisted, empty or NaN. Use ``numpy.inf`` for costs.
    lookup : str, optional
        The OMX lookup that holds the zone ids, if there are several.
    layout : {"long", "square", "rows", "bare"}, optional
        How a CSV is laid out, if that should not be detected: one row a pair; one row an origin,
        with ids along the top and the left; the same with no header; or values alone.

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
    path, name = pick_sheet(path, name)
    read, source = reader(path, "read_matrix")
    matrix = read(source, Wanted(name, float(fill), lookup, layout))
    if not matrix.values.size:
        raise broken(path, "the table has no cells")
    if zones is None:
        return matrix
    wanted = as_ids("zones", zones)
    with blamed_on(path):
        return matrix.reorder(wanted)


def _check_layout(layout: str | None) -> None:
    if layout not in (None, *get_args(Layout)):
        raise ValueError(f"layout must be 'long', 'square', 'rows' or 'bare', not {layout!r}")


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
        The extension decides the format: .omx, .csv, .tsv, .txt, .xlsx, .tntp, .mtx, .npy or
        .npz. Matrix Market and npy have no place for ids.
    values : array_like, sparse array, Matrix or dict
        The table. For OMX, npz and workbooks, a dict of names to tables writes several.
    zones, column_zones : array_like, optional
        Ids of the rows, and of the columns if they differ. By default a `Matrix` keeps its own,
        and an array is numbered from 1.
    name : str
        The name of the matrix in OMX and npz, of the sheet, or of the column of a long CSV.
    layout : {"long", "square", "rows", "bare"}, optional
        As for `read_matrix`. The default is long for CSV, unless rows and columns are different
        zones, and square for a workbook.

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
    kind = output_format(path, "write_matrices", "write_array")
    tables = values if isinstance(values, Mapping) else {name: values}
    if not tables or (len(tables) > 1 and not kind.several):
        raise ValueError(
            f"got {len(tables)} tables; OMX, npz and workbooks hold several, the others one"
        )
    matrices = {key: labelled(table, zones, column_zones) for key, table in tables.items()}
    name, first = next(iter(matrices.items()))
    for key, other in matrices.items():
        if not all(np.array_equal(getattr(other, ids), getattr(first, ids)) for ids in _ID_ARRAYS):
            raise ValueError(f"the tables {quote(name)} and {quote(key)} have different zones")
    if kind.write_matrices:
        kind.write_matrices(path, matrices, layout)
    elif kind.write_array:
        if not np.array_equal(first.zones, np.arange(1, len(first.zones) + 1)):
            log.warning("%s cannot hold zone ids; OMX, CSV and npz keep them", path)
        kind.write_array(path, first.values, name)
