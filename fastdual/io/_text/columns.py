"""Columns and rows that several kinds of table share: values, bands and sums."""

import numpy as np

from fastdual._arrays import Floats
from fastdual.io._errors import unchosen
from fastdual.io._text.layout import key
from fastdual.io._text.table import Table

SUMS = ("total", "totals", "sum", "grandtotal")
SIGMA = ("sigma", "sd", "std", "se", "standard_error")
LOWER = ("lower", "lower_bound")
UPPER = ("upper", "upper_bound")


def read_targets(
    table: Table, column: int | None, *, signed: bool
) -> tuple[Floats, Floats | None, Floats | None, Floats | None]:
    """Values, sigma, lower and upper. What the table does not give is None.

    A row with one end of a band is open at the other. A row with no band has its value at both.
    """
    read = table.numbers if signed else table.amounts
    spread = table.find(*SIGMA)
    sigma = None if spread is None else table.amounts(spread, blank=0.0)
    lower, upper = (
        np.full(len(table), np.nan)
        if end is None
        else table.numbers(end, blank=np.nan, infinite=True)
        for end in (table.find(*LOWER), table.find(*UPPER))
    )
    banded = ~(np.isnan(lower) & np.isnan(upper))
    values = np.full(len(table), np.nan) if column is None else read(column, blank=np.nan)
    table.require(banded | ~np.isnan(values), "a number is missing", column)
    if not banded.any():
        return values, sigma, None, None
    lower = np.where(banded, np.fmax(lower, -np.inf if signed else 0.0), values)
    upper = np.where(banded, np.fmin(upper, np.inf), values)
    table.require(lower <= upper, "lower is above upper")
    return values, sigma, lower, upper


def value_column(
    table: Table, name: str | None, taken: tuple[int, ...], usual: tuple[str, ...]
) -> int:
    """The column called `name`, or else the only one that can be meant."""
    if name is not None and table.names:
        return table.column(name)
    free = [column for column in range(table.width) if column not in taken]
    if table.names:
        free = [column for column in free if table.names[column]] or free
    likely = [column for column in free if table.names and key(table.names[column]) in usual]
    for choice in (free, likely):
        if len(choice) == 1:
            return choice[0]
    if not free:
        raise table.error("there is no column of values", None if table.names else 0)
    if not table.names:
        raise table.error(f"there are {len(free)} columns of values and no header", 0)
    names, line = (
        [table.names[column] for column in free],
        int(table.cells.lines[table.header or 0]),
    )
    raise unchosen(table.source.path, "there are several columns of values; name", names, line)


def without_sum_row(table: Table, column: int) -> Table:
    last = table.select(slice(-1, None))
    return (
        table.select(slice(-1)) if len(table) > 1 and key(last.text(column)[0]) in SUMS else table
    )


def end_columns(table: Table, start: tuple[str, ...], end: tuple[str, ...]) -> tuple[int, int]:
    """The columns with those names, or else the first two."""
    plain = table.find(*start) in (None, 0) and table.find(*end) in (None, 1)
    return (0, 1) if plain else (table.column(*start), table.column(*end))
