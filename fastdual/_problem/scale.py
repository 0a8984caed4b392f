"""The size of a row, against which its error is measured."""

from collections.abc import Callable

import numpy as np

from fastdual._arrays import Floats
from fastdual._problem.rows import Rows

# From ``|A| |x|`` and ``mean(|x|)``: the sizes, with floors under the rows whose target is 0.
Floors = Callable[[Floats, float], Floats]


class RowScale:
    """A row's size is its own ``(|A| |x|)[i]``. Only one whose target is 0 may have a floor.

    Far from its target a row counts as half that large, which keeps its relative error finite and
    excuses nothing: at a tolerance below a half, such a row fails either way.
    """

    def __init__(self, rows: Rows | None = None, floors: Floors | None = None) -> None:
        self._least = 0.0 if rows is None else 0.5 * rows.demand * (rows.variance == 0)
        self._floors = floors

    def sizes(self, absolute: Floats, mean: float) -> Floats:
        """From ``|A| |x|`` and ``mean(|x|)``."""
        sizes = np.maximum(absolute, self._least)
        return self._floors(sizes, mean) if self._floors else sizes
