"""Iterative proportional fitting with Anderson's acceleration, for as long as it is fast."""

import logging
import math
from collections.abc import Generator

import numpy as np

from fastdual._arrays import Floats
from fastdual._oracles.base import Point
from fastdual._oracles.margins import scaling
from fastdual.methods._auto.annealing import WIDE
from fastdual.methods._auto.line_search import ROUNDING
from fastdual.methods._auto.reports import Reports
from fastdual.methods._base import Context, Step

logger = logging.getLogger("fastdual")

_MEMORY = 8
_PATIENCE = 15  # sweeps, in which the error must fall to a quarter


class Anderson:
    """Extrapolates a fixed-point iteration to where its recent weighted residuals cancel best."""

    def __init__(self, weights: Floats, memory: int = _MEMORY) -> None:
        self._weights, self._gram = weights, np.empty((memory, memory))
        self._images, self._residuals = np.empty((2, memory, len(weights)))
        self.count = 0

    def next(self, image: Floats, residual: Floats) -> Floats:
        slot, used = self.count % len(self._gram), min(self.count + 1, len(self._gram))
        self.count += 1
        self._images[slot] = image
        np.multiply(self._weights, residual, out=self._residuals[slot])
        gram = self._gram[:used, :used]
        gram[slot] = gram[:, slot] = self._residuals[:used] @ self._residuals[slot]
        ridge = np.diag(1e-10 * gram.diagonal() + 1e-300)
        shares = np.linalg.solve(gram + ridge, np.full(used, gram[slot, slot] + 1e-300))
        return shares / shares.sum() @ self._images[:used]


def by_scaling(context: Context) -> Generator[Step, None, Point]:
    """Returns the point at which the sweeps slowed down, or the start if they do not apply."""
    oracle, start = context.oracle, context.start
    table = scaling(oracle, context.rows, start.y) if oracle.spread < WIDE else None
    if table is None:
        return start
    logger.debug("fitting the margins in turn")
    carried, reports = table.carried, Reports(context, 2 * oracle.pass_work + 20 * oracle.size)
    anderson = Anderson(np.sqrt(table.targets[carried] / (table.targets.max() or 1.0)))
    best, least, record, idle = table.logs.copy(), math.inf, math.inf, 0
    mass = table.targets.sum()
    while idle < _PATIENCE:
        value, change = table.sweep()
        error = float(max(change.max(), -change.min()))
        rounding = ROUNDING * (mass + table.targets @ np.abs(best)) if value > least else 0.0
        if error < math.inf and -math.inf < value <= least + rounding:
            best[:], least = table.logs, value
            table.move(anderson.next(best[carried], change))
        elif anderson.count > 1:
            anderson.count, error = 0, math.inf
            table.go_to(best)
        else:
            break
        record, idle = (error, 0) if error < record / 4 else (record, idle + 1)
        # The next sweep's change is this one's residual, and is about as large.
        if reports.due(table.sweep_work, 0.9 * error) or reports.demanded:
            yield reports.step(table.multipliers(best))
    reports.unseen = max(reports.unseen, 1)
    yield (report := reports.step(table.multipliers(best)))
    return report.point
