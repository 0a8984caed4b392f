"""Entropy under margins that each partition the columns, so that each has an exact step."""

from typing import cast

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels import slices
from fastdual._kernels.margins import margin_lane, margin_sums
from fastdual._kernels.threads import launch
from fastdual._linalg.packed import Packed
from fastdual._oracles.base import Oracle
from fastdual._oracles.eliminated import LEAST_ROWS, scaling_weight
from fastdual._oracles.sparse import SparseOracle
from fastdual._problem.rows import Rows

# On two margins quasi-Newton steps do as well, and keep the symmetry of a symmetric table.
# A sweep's work grows as the square of the number of margins.
_FEWEST, _MOST = 3, 10


def _edges(packed: Packed) -> list[int] | None:
    """Where each margin's rows begin, if A is such a stack of margins."""
    count, rest = divmod(packed.entries, packed.n)
    if packed.kernels is not slices or not packed.all_ones or rest or not _FEWEST <= count <= _MOST:
        return None
    filled, goals = np.cumsum(packed.positive), packed.n * np.arange(1, count + 1)
    ends = np.searchsorted(filled, goals, side="right")
    if (filled[ends - 1] != goals).any() or np.ptp(np.diff(packed.layout.starts)):
        return None
    # The last slice is left out for its padding.
    highest = packed.layout.rows.reshape(-1, count * slices.WIDTH)[:-1].max(axis=0, initial=0)
    return [0, *ends.tolist()] if (highest < np.repeat(ends, slices.WIDTH)).all() else None


class Scaling:
    """x is x(start) times ``exp(logs[i])`` for each of its rows i."""

    def __init__(self, oracle: SparseOracle, rows: Rows, start: Floats, edges: list[int]) -> None:
        packed = self._packed = oracle.packed
        self._oracle, self._start, self._asked = oracle, start, ~rows.absent
        self.targets = np.where(self._asked, rows.lower, 0.0)
        margins = [(k, edges[k], edges[k + 1]) for k in range(len(edges) - 1)]
        # A sweep forgets the first margin's logs, so the largest goes first.
        self._margins = sorted(margins, key=lambda margin: margin[1] - margin[2])
        self.carried = np.concatenate([np.arange(*margin[1:]) for margin in self._margins[1:]])
        oracle._shares(start, keep=True)
        self._x = np.append(packed.space.x, np.zeros(slices.WIDTH))
        self._partials = np.zeros((packed.lanes, packed.m + 16))
        self.sweep_work = 0.3 * len(margins) * oracle.pass_work + 30.0 * packed.m

    def sweep(self, logs: Floats) -> tuple[float, float]:
        """Fit each margin in turn, in place. Returns F less a constant, and the largest change."""
        packed, scales, change = self._packed, np.append(np.exp(logs), 1.0), 0.0
        for k, margin in enumerate(self._margins):
            arguments = packed.layout, self._x, scales, margin, self._partials
            launch(margin_sums, margin_lane, packed.lanes, float(packed.entries), *arguments)
            own = slice(*margin[1:])
            sums = self._partials[:, own].sum(axis=0)
            np.divide(self.targets[own], sums, out=scales[own], where=self._asked[own])
            fitted = np.log(scales[own])
            change = np.maximum(change, np.abs(fitted - logs[own]).max()) if k else 0.0
            logs[own] = fitted
        self._oracle.passes += 1
        return float(sums @ scales[own] - self.targets @ logs), float(change)

    def multipliers(self, logs: Floats) -> Floats:
        return self._start - logs / self._oracle.rate


def scaling(oracle: Oracle, rows: Rows, start: Floats) -> Scaling | None:
    """None unless A is a stack of margins with too many rows to factor, all hard equalities."""
    if oracle.size < LEAST_ROWS or not scaling_weight(oracle):
        return None
    sparse = cast(SparseOracle, oracle)
    edges = _edges(sparse.packed) if rows.smooth and not rows.variance.any() else None
    return None if edges is None else Scaling(sparse, rows, start, edges)
