"""The columns that make a row's target exact, banded or soft."""

import numpy as np

from fastdual._arrays import Floats
from fastdual.io._table import Table

SIGMA = ("sigma", "sd", "std", "se", "standard_error")
LOWER = ("lower", "lower_bound", "low", "min")
UPPER = ("upper", "upper_bound", "high", "max")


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
