"""Zone tables as delimited text: one row a pair (long), or one row an origin (square)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastdual._ids import Ids, factorize, first_repeat, locate, quote
from fastdual.io._errors import Source, check_size
from fastdual.io._matrix import Matrix, Wanted, aligned, from_pairs, numbered
from fastdual.io._registry import Format
from fastdual.io._report import write_rows
from fastdual.io._text.columns import SUMS, end_columns, value_column, without_sum_row
from fastdual.io._text.layout import is_header, key, usual_width
from fastdual.io._text.numbers import MISSING, looks_numeric
from fastdual.io._text.table import Table, headed, labels_as_ids, read_table, squared


def _zone_names(*stems: str) -> tuple[str, ...]:
    endings = ("", "_zone_id", "_zone", "_id", "_taz", "_zone_no")
    return tuple(stem + ending for stem in stems for ending in endings)


ORIGIN = (*_zone_names("origin", "o", "from", "orig", "source"), "row", "i")
DESTINATION = (*_zone_names("destination", "d", "to", "dest", "target"), "column", "col", "j")
_VALUE = ("volume", "trips", "demand", "flow", "value")


def _read(path: Source, wanted: Wanted) -> Matrix:
    name, fill, _, layout = wanted
    table = read_table(path, ORIGIN + DESTINATION, header=False, ragged=True)
    top = table.cells.row(table.rows[0])[: table.width]
    layout = layout or _guess_layout(table, top)
    if layout == "long":
        sample = [table.cells.row(row) for row in table.rows[:6]]
        if _names_both_ends(top) or is_header(sample):
            return _read_long(squared(headed(table)), name, fill)
        return _read_long(squared(replace(table, width=usual_width(sample))), name, fill)
    widths = table.cells.widths[table.rows[1:]]
    if len(widths):
        usual = min(int(np.median(widths)), table.width)
        table.select(slice(1, None)).require(widths >= usual, f"expected {usual} cells or more")
    if layout == "square":
        return _read_square(table, top, fill)
    table.require(table.cells.widths[table.rows] >= table.width, f"expected {table.width} cells")
    return numbered(table.block(range(table.width), blank=fill))


def _names_both_ends(top: list[str]) -> bool:
    keys = {key(cell) for cell in top}
    return all(keys.intersection(map(key, names)) for names in (ORIGIN, DESTINATION))


def _guess_layout(table: Table, top: list[str]) -> str:
    if _names_both_ends(top):
        body = table.select(slice(1, table.width + 1))
        # Zones may be called A to Z, and so include D and O.
        return "square" if set(top[1:]) == set(body.text(0).tolist()) else "long"
    if not any(cell not in MISSING and not looks_numeric(cell) for cell in top) and top[0]:
        return _guess_without_words(table, top)
    body = table.select(slice(1, None))
    if table.width >= 3 and top[0] and len(body):
        left, right = body.text(0), body.text(1)
        ids_on_top = set(top[1:]) == set(left.tolist()) or all(map(looks_numeric, top[1:]))
        bare = len(body) == table.width and looks_numeric(left[0]) and len(body) > 3
        paired = first_repeat(left) is not None or set(left.tolist()) == set(right.tolist())
        labelled = right[0] not in MISSING and not looks_numeric(right[0])
        valued = len(top) == 3 and key(top[2]) in (*_VALUE, "cost", "time", "distance")
        if (paired or labelled or valued) and not ids_on_top and not bare:
            return "long"
    return "square"


def _guess_without_words(table: Table, top: list[str]) -> str:
    rows, width = len(table), table.width
    if len(top) == width - 1 == rows - 1:
        return "square"
    if rows == width:
        ids = labels_as_ids(np.array(top[1:], str))
        distinct = ids.dtype.kind == "i" and len(ids) > 2 and (np.diff(ids) > 0).all()
        if distinct and top[1:] == table.text(0)[1:].tolist():
            raise table.error(
                "the first row and column may be zone ids or values; "
                "empty the corner cell if they are ids, and add ids if they are values",
                0,
            )
        return "bare"
    counts_up = top in ([str(i + start) for i in range(len(top))] for start in (0, 1))
    if rows == width + 1 and counts_up and width > 3:
        return "square"
    return "long" if width == 3 and _lists_pairs(table) else "bare"


def _lists_pairs(table: Table) -> bool:
    """Whether the first two of three unnamed columns behave like ids of the same zones."""
    if (table.blank(0) | table.blank(1)).any():
        return False
    left, right = table.ids(0), table.ids(1)
    if not left.dtype.kind == right.dtype.kind == "i":
        return False
    if len(table) < 10 and len(set(zip(left, right, strict=True))) < len(table):
        return False
    origins, destinations = np.unique(left), np.unique(right)
    shared = len(np.intersect1d(origins, destinations))
    if shared == len(origins) == len(destinations):
        return True
    return len(origins) < len(table) > 3 and 2 * shared >= min(len(origins), len(destinations))


def _read_long(table: Table, name: str | None, fill: float) -> Matrix:
    origin, destination = end_columns(table, ORIGIN, DESTINATION)
    column = value_column(table, name, (origin, destination), _VALUE)
    table = without_sum_row(table, origin)
    table.require(table.cells.widths[table.rows] > column, "the row ends early", column)
    zones, (rows, columns) = factorize(table.ids(origin), table.ids(destination))
    check_size(table.source.path, (len(zones), len(zones)))
    cells = rows.astype(np.int64) * len(zones) + columns
    table.require_distinct(cells, "pair of zones")
    values = table.numbers(column, blank=np.nan, infinite=True)
    if np.isnan(values).all():
        raise table.error("every cell is empty", None, column)
    return from_pairs(zones, cells, np.where(np.isnan(values), fill, values), fill)


def _read_square(table: Table, top: list[str], fill: float) -> Matrix:
    body = headed(table)
    while not top[-1]:
        top = top[:-1]
    if top[0] and len(top) == table.width - 1 == len(body):
        top = ["", *top]  # R leaves the corner out.
    if len(top) < table.width:
        beyond = np.logical_and.reduce([body.blank(c) for c in range(len(top), table.width)])
        body.require(beyond, f"the header has only {len(top)} cells")
    body = replace(body, names=top)
    if top[0] and len(top) == len(body) and _only_columns_are_named(body, top):
        zones = _header_ids(body, top)
        return Matrix(body.block(range(len(top)), blank=fill), zones, zones)
    if key(top[-1]) in SUMS:
        top = top[:-1]
    body = without_sum_row(body, 0)
    rows, columns = body.ids(0), _header_ids(body, top[1:])
    body.require_distinct(rows, "zone")
    if columns.dtype.kind == "U" and rows.dtype.kind == "i":
        # R turns the column 101 into X101.
        bare = labels_as_ids(np.array([label.removeprefix("X") for label in columns.tolist()]))
        columns = bare if (locate(bare, rows) >= 0).all() else columns
    return aligned(body.block(range(1, len(top)), blank=fill), rows, columns)


def _only_columns_are_named(body: Table, top: list[str]) -> bool:
    """Whether n names above n rows of n cells leave no room for the ids of the rows."""
    left = body.text(0).tolist()
    if not all(looks_numeric(cell) or cell in MISSING for cell in left):
        return False
    if len({label.rstrip("0123456789") for label in top}) == 1:
        return True
    counts_up = all(map(str.isdecimal, left)) and (np.diff(body.numbers(0)) > 0).all()
    corner = counts_up or all(map(looks_numeric, top[1:]))
    return not corner and key(top[0]) not in {*map(key, ORIGIN), "zone", "zoneid", "taz", "id"}


def _header_ids(body: Table, labels: list[str]) -> Ids:
    if not labels or not all(labels):
        raise body.error("a zone id is missing from the header")
    ids = labels_as_ids(np.array(labels, str))
    if twice := first_repeat(ids):
        raise body.error(f"zone {quote(ids[twice[0]])} heads two columns")
    return ids


def _rows(name: str, matrix: Matrix, layout: str | None) -> Iterator[Sequence[Any]]:
    destinations = matrix.column_zones.tolist()
    layout = layout or ("long" if matrix.zones.tolist() == destinations else "square")
    if layout != "bare":
        yield ["origin", "destination", name] if layout == "long" else ["", *destinations]
    for origin, row in zip(matrix.zones.tolist(), matrix.values, strict=True):
        if layout == "long":
            yield from zip([origin] * len(row), destinations, row.tolist(), strict=True)
        else:
            yield [origin] * (layout == "square") + row.tolist()


FORMATS = [
    Format(
        (".csv", ".tsv", ".tab", ".txt", ".dat", ""),
        read_matrix=_read,
        write_matrices=lambda path, one, layout: write_rows(
            path, _rows(*next(iter(one.items())), layout)
        ),
        write_array=lambda path, vector, name: write_rows(path, zip(vector.tolist())),
    )
]
