"""The size of a row, against which its error is measured."""

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels import steps


class RowScale:
    """A row's size is ``(|A| |x|)[i]``, and at least ``floor[i] * mean(|x|)``."""

    def __init__(self, floor: Floats) -> None:
        self.floor = floor

    def sizes(self, absolute: Floats, mean: float) -> Floats:
        """From ``|A| |x|`` and ``mean(|x|)``."""
        out = np.empty(len(absolute))
        steps.row_sizes(absolute, self.floor, mean, out)
        return out
