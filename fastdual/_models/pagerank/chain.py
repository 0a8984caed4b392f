"""The random surfer's chain G, kept as its links and its jumps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Floats
from fastdual._kernels import scan, surfer
from fastdual._problem.matrix import Compressed

EPS = float(np.finfo(float).eps)


class Balance(NamedTuple):
    """``G.T @ x - x``, and its size where x is scaled to sum to 1."""

    rows: Floats
    norm: float
    residual: float


class Chain:
    """``G = damping * P + outer(jump, landing)``; a node without links always jumps."""

    def __init__(
        self, matrix: Compressed, damping: float, landing: Floats, count: Callable[[int], None]
    ) -> None:
        self.n, self.damping, self.landing = matrix.shape[0], damping, landing
        self._matrix = matrix = _within_range(matrix)
        self.entries = len(matrix.data)
        starts, targets = (a.view(f"u{a.itemsize}") for a in (matrix.starts, matrix.indices))
        self._links = starts, targets, None if matrix.all_ones else matrix.data
        self._nodes = np.empty(self.n), np.empty(self.n), np.empty(self.n)
        surfer.describe(self._links, damping, self._nodes)
        self.jump = self._nodes[2]
        self.count = count  # is told of passes

    def balance(self, x: Floats) -> Balance:
        self.count(1)
        rows = np.empty(self.n)
        return self._landed(x, rows, surfer.follow(self._links, self._nodes, x, rows))

    def first_sweep(self) -> tuple[Floats, Balance]:
        """From x = 0 and one unit of jumps that is then taken back, which saves a pass."""
        self.count(1)
        x, rows = np.zeros(self.n), self.landing.copy()
        return x, self._landed(x, rows, surfer.push(self._links, self._nodes, x, rows, 0.0) - 1)

    def sweep(self, x: Floats, balance: Balance) -> Balance:
        """Improve x in place. The rows that are passed over hold at most a quarter of the norm."""
        self.count(1)
        least = 0.25 * balance.norm * float(x.sum()) / max(self.entries, 1)
        jumped = surfer.push(self._links, self._nodes, x, balance.rows, least)
        return self._landed(x, balance.rows, jumped)

    def _landed(self, x: Floats, rows: Floats, jumped: float) -> Balance:
        norm, residual, mass = surfer.land(rows, jumped, self.landing, x)
        return Balance(rows, norm / mass if mass > 0 else np.inf, residual)

    def pull(self, wanted: Floats, y: Floats, miss: Floats, *, move: bool) -> None:
        surfer.pull(self._links, self._nodes, (wanted, y, miss), float(self.landing @ y), move)

    def error(self, norm: float) -> float:
        """Below damping 1, G shrinks the 1-norm of a difference of distributions by `damping`.

        The other terms cover the rounding in the norm, in the rows and in the sum of x.
        """
        return (norm * (1 + self.n * EPS) + 8 * EPS) / (1 - self.damping) + 32 * EPS

    def with_jump_state(self) -> Any:
        """The sparse chain in which every jump goes through a last, extra state."""
        matrix = self._matrix
        carried = np.repeat(self._nodes[0], np.diff(matrix.starts)) * matrix.data
        links = sp.csr_array((carried, matrix.indices, matrix.starts), shape=matrix.shape)
        top = sp.hstack([links, sp.csr_array(self.jump[:, None])], format="csr")
        whole = sp.vstack([top, sp.csr_array(np.append(self.landing, 0.0)[None])], format="csr")
        whole.eliminate_zeros()
        return whole


def _within_range(matrix: Compressed) -> Compressed:
    """Rows are rescaled if their sums or the reciprocals of those could overflow."""
    largest = matrix.summary[scan.LARGEST]
    if matrix.all_ones or ((largest == 0) | ((largest > 1e-150) & (largest < 1e150))).all():
        return matrix
    exponents = np.repeat(np.frexp(largest)[1], np.diff(matrix.starts))
    return matrix._replace(data=np.ldexp(matrix.data, -exponents))
