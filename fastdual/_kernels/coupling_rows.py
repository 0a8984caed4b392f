"""The fast gradient method's work on m-vectors, fused with the merge of a pass's lanes.

Rows go a block at a time, so each vector is read from memory once. Sums are kept for each block,
so they do not depend on how many lanes share the work.
"""

from typing import Any

import numpy as np
from numba import prange

from fastdual._kernels.arithmetic import add
from fastdual._kernels.compiler import inline, jit, parallel
from fastdual._kernels.steps import _prox

ROWS_BLOCK = 256

# The vectors of a run. Y and Z are pairs: the one at `side`, and the other for a trial step.
# NEWTON is the factor's inverse times F's gradient, on the rows where METRIC is 0.
X, AT_X, AT_Y, METRIC, NEWTON, CENTER, PRODUCT, Y_SUM, Y, _, Z, _, VECTORS = range(13)
# A block's sums. With the move from x to y: its squared norm, and that in the variances of the
# factored rows; its products with the gradient at x, the last move, and the gradient's change.
SQUARED, SOFT, TANGENT, ONWARD, BEND, SIZE, SUMS = range(7)
COUPLE, DESCEND, COMPARE = range(3)

# The scalars of a run. `methods._coupling.Run` has their meanings.
STATE = np.dtype(
    [(name, float) for name in ("L", "weights", "growth", "mu", "alpha", "tau")]
    + [(name, float) for name in ("x_value", "x_mean", "y_value", "y_mean")]
    + [(name, np.int64) for name in ("steps", "uphill", "trials", "side")]
    + [(name, bool) for name in ("exact", "backtracks", "centered", "factored", "averages")],
    align=True,
)


@inline
def _merge(partials: Any, scale: float, first: int, gradient: Any) -> None:
    for lane in range(len(partials)):
        part = partials[lane, first : first + len(gradient)]
        for i in range(len(gradient)):
            gradient[i] = gradient[i] + part[i] if lane else part[i]
    for i in range(len(gradient)):
        gradient[i] *= -scale


@jit
def _step(v: Any, anchor: Any, length: float, mu: float, at: Any, out: Any) -> None:
    """A proximal step from v, drawn to `anchor` with the weight mu."""
    gradient, metric, newton, lower, upper, variance, factored = at
    length /= 1 + length * mu
    for i in range(len(out)):
        step, moved = length / metric[i], v[i] + length * mu * (anchor[i] - v[i])
        out[i] = _prox(moved - step * gradient[i], step, lower[i], upper[i], variance[i])
    for i in range(len(out) if factored else 0):
        if metric[i] == 0:
            out[i] = v[i] + length * (mu * (anchor[i] - v[i]) - newton[i])


@inline
def _measure(x: Any, y: Any, trial: Any, L: float, at: Any, sums: Any) -> None:
    gradient, metric, _, lower, _, variance, _ = at
    squared = soft = tangent = onward = size = 0.0
    for i in range(len(x)):
        move, slope, factored = trial[i] - x[i], gradient[i] + lower[i], metric[i] == 0
        image = (slope + variance[i] * x[i]) * (-1 / L) if factored else metric[i] * move
        squared, onward = add(squared, image * move), add(onward, image * (trial[i] - y[i]))
        soft = add(soft, variance[i] * move * move if factored else 0.0)
        tangent, size = add(tangent, gradient[i] * move), add(size, abs(gradient[i] * x[i]))
    sums[SQUARED], sums[SOFT], sums[TANGENT] = squared, soft, tangent
    sums[ONWARD], sums[SIZE] = onward, size


@jit
def update_lane(lane: int, lanes: int, phase: int, run: Any, partials: Any, scale: float) -> None:
    """One phase on a lane's rows. `run` is (state, vectors, the rows' bounds, sums).

    DESCEND and COMPARE follow the passes at x and at the trial y, whose ``A x(y)`` is `scale`
    times the sum of `partials`. With no partials, the gradient is already in place.
    """
    state, vectors, bounds, sums = run
    s = state[0]
    for block in range(len(sums) * lane // lanes, len(sums) * (lane + 1) // lanes):
        a = block * ROWS_BLOCK
        b = min(a + ROWS_BLOCK, bounds.shape[1])
        x, y, z = vectors[X, a:b], vectors[Y + s.side, a:b], vectors[Z + s.side, a:b]
        gradient, trial = vectors[AT_X, a:b], vectors[Y + 1 - s.side, a:b]
        if phase == COUPLE:
            tau = s.tau
            for i in range(len(x)):
                x[i] = tau * z[i] + (1 - tau) * y[i]
            continue
        merged = gradient if phase == DESCEND else vectors[AT_Y, a:b]
        if len(partials):
            _merge(partials, scale, a, merged)
        if phase == COMPARE:
            bend = 0.0
            for i in range(len(x)):
                bend = add(bend, (merged[i] - gradient[i]) * (trial[i] - x[i]))
            sums[block, BEND] = bend
            continue
        rows = bounds[0, a:b], bounds[1, a:b], bounds[2, a:b]
        at = gradient, vectors[METRIC, a:b], vectors[NEWTON, a:b], *rows, s.factored
        anchor = vectors[CENTER, a:b] if s.centered else x
        _step(x, anchor, 1 / s.L, s.mu if s.centered else 0.0, at, trial)
        _step(z, anchor, s.alpha, s.mu, at, vectors[Z + 1 - s.side, a:b])
        if s.backtracks:
            _measure(x, y, trial, s.L, at, sums[block])
        if s.averages:
            product, alpha = vectors[PRODUCT, a:b], s.alpha
            for i in range(len(x)):
                product[i] -= alpha * gradient[i]
        if s.steps and not s.exact:
            total = vectors[Y_SUM, a:b]
            for i in range(len(x)):
                total[i] += y[i]


@parallel
def update(lanes: int, phase: int, run: Any, partials: Any, scale: float) -> None:
    for lane in prange(lanes):
        update_lane(np.int64(lane), lanes, phase, run, partials, scale)
