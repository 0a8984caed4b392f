"""Bands of cost with a value for each, such as a trip-length distribution."""

import numpy as np

from fastdual._arrays import Floats
from fastdual.io._errors import Source, reads_file
from fastdual.io._text.columns import value_column, without_sum_row
from fastdual.io._text.table import read_table

_FROM = ("from", "lower", "low", "min", "start")
_TO = ("to", "upper", "high", "max", "end")


@reads_file
def read_bands(path: Source, name: str) -> tuple[Floats, Floats]:
    """The edges, and the column `name` or the only other one. A blank last end is infinite."""
    table = read_table(path, (*_FROM, *_TO, name))
    if not table.names and table.width != 3:
        raise table.error(f"expected the three columns from, to and {name}", 0)
    ends = (table.column(*_FROM), table.column(*_TO)) if table.names else (0, 1)
    # Trips are not to be taken for factors, nor the reverse.
    named = name if table.find("trips", "factor") is not None else None
    table = without_sum_row(table, ends[0])
    values = table.amounts(value_column(table, named, ends, ()))
    low, high = table.numbers(ends[0]), table.numbers(ends[1], blank=np.inf, infinite=True)
    table.require(low < high, "a band must end above its start", ends[1])
    table.require(low == np.append(low[0], high[:-1]), "a band must start where the last ended")
    return np.append(low, high[-1]), values
