"""Entropy under margins, each of which has an exact step."""

from typing import cast

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels import margins as kernels
from fastdual._kernels.logarithm import logarithm
from fastdual._linalg.margins import Margins
from fastdual._oracles.base import Oracle
from fastdual._oracles.sparse import SparseOracle
from fastdual._problem.objectives.base import Objective
from fastdual._problem.objectives.entropy import Entropy
from fastdual._problem.rows import Rows


class Scaling:
    """x is x(start) times ``exp(logs[i])`` for each of its rows, in the margins' order."""

    def __init__(self, oracle: SparseOracle, rows: Rows, start: Floats, margins: Margins) -> None:
        self._oracle, self._start, self._margins = oracle, start, margins
        self._asked = np.where(rows.absent, np.nan, rows.lower)[margins.rows] / margins.entries
        self.targets = np.nan_to_num(self._asked)
        # A sweep forgets the first margin's logs.
        self.carried = slice(margins.bundles.edges[margins.second], None)
        self._pending = slice(margins.bundles.edges[margins.last], None)
        self.sweep_work, self._ratios = margins.work, np.empty(len(margins.rows))
        self.go_to(np.zeros(len(margins.rows)))

    def go_to(self, logs: Floats) -> None:
        """Take x afresh, as a move that overflows cannot be undone."""
        oracle, y, self.logs = self._oracle, self.multipliers(logs), logs.copy()
        objective = cast(Entropy, oracle.objective)
        if y.any() or oracle.bias is not None or objective._cost.any():
            self._x = oracle.primal(y)
        else:
            self._x = np.full(oracle.packed.n, objective._prior)

    def sweep(self) -> tuple[float, Floats]:
        """Fit each margin in turn. Returns F less a constant, and the carried logs' change.

        The last margin's ratios reach x with the `move` that must follow.
        """
        gain = self._scale(0, self._asked, self._margins.last)
        change = logarithm(self._ratios)
        self.logs += change
        self._oracle.passes += 1
        return float(self._x.sum() + gain - self.targets @ self.logs), change[self.carried]

    def move(self, carried: Floats) -> None:
        """Set the logs of all margins but the first."""
        pending = self._ratios[self._pending].copy()
        np.exp(carried - self.logs[self.carried], out=self._ratios[self.carried])
        self._ratios[self._pending] *= pending
        self.logs[self.carried] = carried
        self._scale(self._margins.second, self._asked[:0], len(self.logs))

    def _scale(self, first: int, targets: Floats, pending: int) -> float:
        return float(
            kernels.scale(self._margins.bundles, first, targets, pending, self._x, self._ratios)
        )

    def multipliers(self, logs: Floats) -> Floats:
        y = self._start.copy()
        y[self._margins.rows] -= logs / (self._oracle.rate * self._margins.entries)
        return y


def scalable(objective: Objective, rows: Rows) -> bool:
    """Whether a row of equal entries has an exact step that scales its columns."""
    hard = rows.smooth and not rows.variance.any()
    return hard and isinstance(objective, Entropy) and objective._common_weight() is not None


def scaling(oracle: Oracle, rows: Rows, start: Floats) -> Scaling | None:
    """None unless A's rows make margins, each with such steps."""
    if not isinstance(oracle, SparseOracle) or (margins := oracle.packed.margins) is None:
        return None
    return Scaling(oracle, rows, start, margins) if scalable(oracle.objective, rows) else None
