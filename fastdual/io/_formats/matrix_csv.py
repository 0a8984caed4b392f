"""Zone tables as delimited text: one row a pair (long), or one row an origin (square)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastdual._arrays import Floats
from fastdual._ids import Ids, first_repeat, from_text, locate, quote, warn_of_alike
from fastdual.io._errors import Source, check_size, log
from fastdual.io._matrix import Matrix, Wanted, aligned, from_pairs, numbered
from fastdual.io._registry import Format
from fastdual.io._report import write_rows
from fastdual.io._text import workbook
from fastdual.io._text.columns import end_columns, is_remarks, value_column, without_sum_row
from fastdual.io._text.layout import is_header, key, usual_width
from fastdual.io._text.matrix_layout import (
    CORNER,
    DESTINATION,
    ORIGIN,
    VALUE,
    guess_layout,
    mirrored_column,
    names_both_ends,
)
from fastdual.io._text.numbers import MISSING, looks_numeric
from fastdual.io._text.sums import adds_up, names_sums, without_margins
from fastdual.io._text.table import Table, headed, read_table, squared

_REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments", "name", "description")


def _read(path: Source, wanted: Wanted) -> Matrix:
    table = read_table(path, ORIGIN + DESTINATION, header=False, ragged=True)
    top = table.cells.row(table.rows[0])[: table.width]
    layout = wanted.layout or guess_layout(table, top)
    if layout == "long":
        matrix = _read_long(table, top, wanted)
    else:
        widths = table.cells.widths[table.rows]
        usual = min(int(np.median(widths[1:])), table.width) if len(table) > 1 else 0
        table.select(slice(1, None)).require(widths[1:] >= usual, f"expected {usual} cells or more")
        if layout != "square":
            table.require(widths >= table.width, f"expected {table.width} cells")
        read = {"square": _read_square, "rows": _read_rows, "bare": _read_bare}[layout]
        matrix = read(table, top, wanted.fill)
    found = without_margins(table.source.path, matrix, sure=wanted.layout is not None)
    if found.fill is not None and found.zones.dtype != matrix.zones.dtype:
        order = np.sort(found.zones) if found.zones.dtype.kind == "i" else found.zones
        return found.reorder(order, fill=wanted.fill)
    return aligned(found.values, found.zones, found.column_zones) if layout == "square" else found


def _read_long(table: Table, top: list[str], wanted: Wanted) -> Matrix:
    sample, name = [table.cells.row(row) for row in table.rows[:6]], wanted.name
    if names_both_ends(top) or is_header(sample):
        table = squared(headed(table))
    else:
        table = squared(replace(table, width=usual_width(sample)))
        if name is None and all(len(table.labels(c)[0]) == 1 for c in range(2, table.width - 1)):
            name = str(max(table.width, 3))  # The columns between name one class or period.
    origin, destination = end_columns(table, ORIGIN, DESTINATION)
    column = value_column(table, name, (origin, destination), VALUE)
    if not all(table.select([-1]).text(end)[0] for end in (origin, destination)):
        table = without_sum_row(table, origin, [column])
    table.require(table.cells.widths[table.rows] > column, "the row ends early", column)
    zones, (rows, columns) = table.coded(origin, destination)
    check_size(table.source.path, (len(zones), len(zones)))
    cells = rows.astype(np.int64) * len(zones) + columns
    table.require_distinct(cells, "pair of zones")
    values = table.numbers(column, blank=np.nan, infinite=True)
    if np.isnan(values).all():
        raise table.error("every cell is empty", None, column)
    return from_pairs(zones, cells, np.where(np.isnan(values), wanted.fill, values), wanted.fill)


def _read_bare(table: Table, top: list[str], fill: float) -> Matrix:
    columns = [column for column in range(table.width) if not is_remarks(table, column)]
    return numbered(
        table.block(columns if len(table) > 1 and columns else range(table.width), blank=fill)
    )


def _read_rows(table: Table, top: list[str], fill: float) -> Matrix:
    """Ids on the left and none on top: the columns are the same zones, if they are as many."""
    table.require_distinct(zones := table.ids(0), "zone")
    plain = numbered(table.block(range(1, table.width), blank=fill))
    return Matrix(
        plain.values, zones, zones if len(zones) == table.width - 1 else plain.column_zones
    )


def _read_square(table: Table, top: list[str], fill: float) -> Matrix:
    body = headed(table)
    while not top[-1]:
        top = top[:-1]
    if top[0] and len(top) == table.width - 1 == len(body) and not body.blank(0)[-1]:
        top = ["", *top]  # R leaves the corner out.
    body = replace(body, names=top + [""] * (table.width - len(top)))
    side = _id_column(body, top)
    columns = _value_columns(body, top, side)
    if side is None:
        zones = _header_ids(body, columns)
        rows = zones if len(zones) == len(body) else np.arange(1, len(body) + 1)
        return Matrix(body.block(columns, blank=fill), rows, zones)
    body = without_sum_row(body, side, columns) if body.select([-1]).blank(side)[0] else body
    rows, across = body.ids(side), _header_ids(body, columns)
    body.require_distinct(rows, "zone")
    if across.dtype.kind == "U" and rows.dtype.kind == "i":
        # R turns the column 101 into X101.
        bare = from_text(np.array([label.removeprefix("X") for label in across.tolist()]))
        across = bare if (locate(bare, rows) >= 0).all() else across
    return Matrix(body.block(columns, blank=fill), rows, across)


def _id_column(body: Table, top: list[str]) -> int | None:
    """The column with the ids of the rows, or None if only the columns are named."""
    if (mirrored := mirrored_column(body, top)) is not None:
        return mirrored
    named = [column for column, name in enumerate(top) if key(name) in CORNER]
    if len(named) == 1 and (len(top[named[0]]) > 2 or not named[0]):
        return named[0]
    left = body.labels(0)[0]
    if not top[0] or not all(looks_numeric(cell) or cell in MISSING for cell in left):
        return 0
    last = len(top) - 1
    counts_up = all(map(str.isdecimal, left)) and (np.diff(body.numbers(0)) > 0).all()
    if not counts_up and key(top[last]) not in _REMARKS and is_remarks(body, last):
        return last
    if len(top) != len(body):
        return 0
    alike = len({label.rstrip("0123456789") for label in top}) == 1
    return 0 if not alike and (counts_up or all(map(looks_numeric, top[1:]))) else None


def _value_columns(body: Table, top: list[str], side: int | None) -> list[int]:
    """All but the ids, remarks, sums with no label, and what stands left of the ids."""
    zones = set() if side is None else set(body.labels(side)[0])
    columns = []
    for column, name in enumerate(body.names):
        if column == side or (not name and body.blank(column).all()):
            continue
        if (name in zones and name) or looks_numeric(name) or names_sums(name):
            columns.append(column)
        elif is_remarks(body, column) or (key(name) in _REMARKS and body.blank(column).all()):
            continue
        elif side is not None and column < side < len(top) // 2 + 1 < len(top):
            log.warning("%s: column %s is left out", body.source.path, quote(name or column + 1))
        elif name:
            columns.append(column)
        else:
            parts, sums = (body.block(some, blank=np.nan) for some in (columns, [column]))
            if column < body.width - 1 or not adds_up(parts.T, sums):
                body.require(
                    body.blank(column) | (column < len(top)),
                    f"the header has only {len(top)} cells",
                )
                raise body.error("a zone id is missing from the header")
    return columns


def _header_ids(body: Table, columns: list[int]) -> Ids:
    if not columns:
        raise body.error("there is no column of values")
    ids = from_text(np.array([body.names[column] for column in columns], str))
    if twice := first_repeat(ids):
        raise body.error(f"zone {quote(ids[twice[0]])} heads two columns")
    warn_of_alike(body.source.path, ids)
    return ids


def _rows(name: str, matrix: Matrix, layout: str | None) -> Iterator[Sequence[Any]]:
    destinations = matrix.column_zones.tolist()
    layout = layout or ("long" if matrix.zones.tolist() == destinations else "square")
    if layout in ("long", "square"):
        yield ["origin", "destination", name] if layout == "long" else ["", *destinations]
    for origin, row in zip(matrix.zones.tolist(), matrix.values, strict=True):
        if layout == "long":
            yield from zip([origin] * len(row), destinations, row.tolist(), strict=True)
        elif layout == "square":
            yield [origin, *row.tolist()]
        else:  # With no header, an empty row or column would be skipped.
            yield [origin] * (layout == "rows") + [v if v == v else "NaN" for v in row.tolist()]


def _write_sheets(path: Source, matrices: Mapping[str, Matrix], layout: str | None) -> None:
    sheets = {name: _rows(name, matrix, layout or "square") for name, matrix in matrices.items()}
    workbook.write_sheets(path, sheets)


def _write_vector(path: Source, vector: Floats, name: str) -> None:
    write_rows(path, zip(vector.tolist()))


FORMATS = [
    Format(
        (".csv", ".tsv", ".tab", ".txt", ".dat", ""),
        read_matrix=_read,
        write_matrices=lambda path, one, layout: write_rows(
            path, _rows(*next(iter(one.items())), layout)
        ),
        write_array=_write_vector,
    ),
    Format(
        (".xlsx",),
        several=True,
        requires=workbook.library,
        write_matrices=_write_sheets,
        write_array=_write_vector,
    ),
]
