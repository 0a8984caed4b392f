"""A dense Hessian of some rows, kept current by adding the columns whose weights have moved."""

import numpy as np

from fastdual._arrays import Flags, Floats
from fastdual._linalg.packed import Packed
from fastdual._linalg.packed_hessian import PackedHessian
from fastdual._linalg.triangle import Triangle

_MOVED = 0.15  # the share by which a column's weight may be wrong


class RunningGram:
    """Of the `chosen` rows, each times its entry of `scales`."""

    def __init__(self, packed: Packed, chosen: Flags, scales: Floats) -> None:
        self.chosen, self.scales = chosen, scales[chosen]
        self._places = np.where(chosen, np.cumsum(chosen) - 1, -1), np.where(chosen, scales, 0.0)
        self._weights, self._rank = np.zeros(packed.n), packed.team.rank
        self.matrix = Triangle(len(self.scales), np.float32, packed.threads, packed.team)

    def update(self, hessian: PackedHessian) -> None:
        """It uses up `hessian`."""
        change = hessian.weights
        change -= self._weights
        change[np.abs(change) <= _MOVED * self._weights] = 0.0
        self._weights += change
        if self._rank:  # The ranks' matrices are summed, and each holds the last sum.
            self.matrix.values[:] = 0.0
        hessian.gram(self.matrix, *self._places, sampled=False)
