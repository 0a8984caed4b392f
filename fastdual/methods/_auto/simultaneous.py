"""Generalised iterative scaling with Anderson's acceleration, as a start from far away.

Small rows weigh next to nothing in the dual's value, so a line search lets them swing by orders of
magnitude. Here every row moves by the logarithm of its miss, and the misses judge the steps.
"""

import math
from collections.abc import Iterator

import numpy as np

from fastdual._oracles.base import Oracle, Point
from fastdual._problem.rows import Rows
from fastdual.methods._auto.scaling import Anderson

_REACH = 1.0  # the most that one row moves an exponent in a step
# Where entries differ, scaling uses a bound on the diagonal. That beats steps in the true one only
# with this much overlap, and if a factor that costs at most so many passes can follow.
_CROWDED, _SOON = 6.0, 200
_PATIENCE = 6  # steps, in which the misses must halve


def scaled(oracle: Oracle, rows: Rows, point: Point) -> Iterator[Point]:
    """Points, for as long as they improve quickly; none unless the rows fix sums of entropy's x."""
    asked = ~rows.absent
    targets = rows.lower[asked]
    if not rows.smooth or rows.variance.any() or not (targets > 0).all():
        return
    overlap = oracle.scaling_overlap()
    rough = overlap > _CROWDED and oracle.metrics.cost(len(targets), 0.0) < _SOON * oracle.pass_work
    if (curvature := oracle.free_curvature(point, rough)) is None:
        return
    start, rates = point.y, (curvature / -point.gradient)[asked]
    anderson = Anderson((targets / targets.max()) ** 0.25)
    moves, record, idle = np.zeros(len(targets)), math.inf, 0
    while idle < _PATIENCE:
        logs = np.log(-point.gradient[asked] / targets)
        miss = math.sqrt(logs @ logs)
        if not 0 < miss < 2 * record:
            return
        if anderson.count:
            yield point
        record, idle = (miss, 0) if miss < record / 2 else (record, idle + 1)
        step = anderson.next(moves + logs / overlap, logs) - moves
        moves += np.clip(step, -_REACH, _REACH)
        y = start.copy()
        y[asked] += moves / rates
        point = oracle.evaluate(y)
