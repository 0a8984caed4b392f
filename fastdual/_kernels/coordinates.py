"""Accelerated coordinate steps, on the rows' multipliers or on x.

Both keep Fercoq and Richtarik's two vectors: the gradient is taken at ``theta**2 * u + z``, and a
step changes one entry of each, and of their images under A. No step touches a whole vector.

`lines` is (starts, indices, values): A's rows for dual steps, and its columns for primal ones.
`state` has (z, u) for each line, and `images` has them for each index, side by side so that an
entry of A costs one cache line.
"""

import math
from typing import Any

import numpy as np

from fastdual._kernels.compiler import inline, jit
from fastdual._kernels.intrinsics import prefetch
from fastdual._kernels.response import BLOCK, PRIMAL, respond
from fastdual._kernels.steps import _prox


@inline
def _next_theta(theta: float) -> float:
    return 0.5 * theta * (math.sqrt(theta * theta + 4) - theta)


@inline
def _take(lines: Any, state: Any, images: Any, line: int, move: float, theta: float) -> None:
    starts, indices, values = lines
    drag = move * (len(state) * theta - 1) / (theta * theta)
    state[line, 0] += move
    state[line, 1] += drag
    for p in range(starts[line], starts[line + 1]):
        images[indices[p], 0] += move * values[p]
        images[indices[p], 1] += drag * values[p]


@inline
def _look_ahead(lines: Any, vectors: Any, tables: Any, order: Any, k: int) -> None:
    """Fetch for later steps, in three stages, as each address is found in what the last fetched.

    `tables` is (one with a row for each line, one with a row for each index, which may be empty).
    """
    starts, indices, values = lines
    state, images = vectors
    if k + 6 >= len(order) or len(values) < 50_000:
        return
    far, middle, near = order[k + 6], order[k + 4], order[k + 2]
    prefetch(starts, far)
    prefetch(state, 2 * far)
    prefetch(tables[0], tables[0].shape[1] * far)
    for end in np.int64(starts[middle]), np.int64(starts[middle + 1]) - 1:
        prefetch(indices, end)
        prefetch(values, end)
    for p in range(
        np.int64(starts[near]), min(np.int64(starts[near + 1]), np.int64(starts[near]) + 16)
    ):
        prefetch(images, 2 * np.int64(indices[p]))
        if len(tables[1]):
            prefetch(tables[1], tables[1].shape[1] * np.int64(indices[p]))
            prefetch(tables[1], tables[1].shape[1] * np.int64(indices[p] + 1) - 1)


@inline
def _row_product(
    lines: Any, images: Any, program: Any, block: Any, row: int, at: tuple[float, float]
) -> float:
    """``A[row] @ x(y)``, where `at` is (the weight of u, a move of this row's multiplier)."""
    starts, indices, values = lines
    address, table, slots = program
    product = 0.0
    for first in range(np.int64(starts[row]), np.int64(starts[row + 1]), BLOCK):
        size = min(BLOCK, int(starts[row + 1]) - first)
        for k in range(size):
            j = indices[first + k]
            block[k] = images[j, 0] + at[0] * images[j, 1] + at[1] * values[first + k]
        respond(address, (block, size, table, slots, first, PRIMAL))
        for k in range(size):
            product += values[first + k] * block[k]
    return product


@jit
def dual_steps(
    lines: Any, vectors: Any, program: Any, rows: Any, order: Any, theta: float, check: bool
) -> tuple[float, float]:
    """A step on each row in `order`. Returns the last theta used, and the next.

    `program` has its parameters in the order of A's entries, so a row is one block to it. `rows`
    has (lower, upper, variance, L) for each. With `check`, L grows until it bounds the change of
    the gradient over the step.
    """
    state, images = vectors
    block, used = np.empty(BLOCK), theta
    nothing = np.empty((0, 0))
    for k, i in enumerate(order):
        _look_ahead(lines, vectors, (rows, nothing), order, k)
        lower, upper, variance, z = rows[i, 0], rows[i, 1], rows[i, 2], state[i, 0]
        reach, weight = len(state) * theta, theta * theta
        product = _row_product(lines, images, program, block, i, (weight, 0.0))
        if not math.isfinite(product):
            return math.nan, math.nan
        move = 0.0
        for trial in range(100):
            step = 1 / (reach * rows[i, 3])
            move = _prox(z + step * product, step, lower, upper, variance) - z
            if not check or move == 0:
                break
            after = _row_product(lines, images, program, block, i, (weight, reach * move))
            if abs(after - product) <= 1.25 * rows[i, 3] * abs(reach * move) + 1e-14 * abs(product):
                break
            rows[i, 3] *= 1.5 if trial < 4 else 8.0
            move = 0.0
        if move != 0:
            _take(lines, state, images, i, move, theta)
        used, theta = theta, _next_theta(theta)
    return used, theta


@inline
def _response(program: Any, block: Any, column: int, slope: float, at_bound: float) -> float:
    address, table, slots = program
    block[0] = slope
    respond(address, (block, 1, table, slots, column, at_bound))
    return float(block[0])


@jit
def proximal(
    program: Any, block: Any, column: int, model: tuple[float, float, float], slope: float
) -> tuple[float, float]:
    """The x that minimises ``g(x) + gradient * x + stiffness * (x - z)**2 / 2``, and its slope.

    That slope s is the root of ``s - gradient - stiffness * (x(s) - z)``, which rises at least as
    fast as s. So the response of any objective serves, and `slope` is the first guess.
    """
    gradient, stiffness, z = model
    low, high, first, last, x = -math.inf, math.inf, 0.0, math.inf, z
    for trial in range(200):
        x = _response(program, block, column, slope, PRIMAL)
        miss = slope - gradient - stiffness * (x - z)
        first = abs(miss) if trial == 0 else first
        rounding = 4e-16 * (abs(slope) + abs(gradient) + stiffness * abs(z))
        if not abs(miss) > rounding or (abs(miss) < 1e-4 * min(first, stiffness * abs(x - z))):
            break
        if miss > 0:
            low, high = max(low, slope - miss), slope
        else:
            low, high = slope, min(high, slope - miss, gradient + stiffness * (x - z))
        guess = slope - miss / (1 + stiffness * _response(program, block, column, slope, 0.0))
        if not low <= guess <= high or abs(miss) > 0.3 * last:
            # The bracket can span hundreds of orders of magnitude, beside an exponential.
            guess = math.sinh(0.5 * (math.asinh(max(low, -1e300)) + math.asinh(min(high, 1e300))))
            guess = guess if low < guess < high else 0.5 * (low + high)
        if guess == slope:
            break
        slope, last = guess, abs(miss)
    return x, slope


@jit
def primal_steps(
    lines: Any, vectors: Any, program: Any, terms: Any, order: Any, theta: float
) -> tuple[float, float]:
    """A step on each column in `order`, on the augmented Lagrangian. Returns as `dual_steps` does.

    `terms` is (rows, columns). A row has (lower, upper, variance, rho, y), and a column has (L, a
    fixed part of its slope, the slope at which x is z).
    """
    starts, indices, values = lines
    state, images = vectors
    rows, columns = terms
    block, used = np.empty(1), theta
    for k, j in enumerate(order):
        _look_ahead(lines, vectors, (columns, rows), order, k)
        gradient = columns[j, 1]
        for p in range(starts[j], starts[j + 1]):
            i = indices[p]
            pushed = rows[i, 4] + rows[i, 3] * (images[i, 0] + theta * theta * images[i, 1])
            gradient += values[p] * _prox(pushed, rows[i, 3], rows[i, 0], rows[i, 1], rows[i, 2])
        model = gradient, len(state) * theta * columns[j, 0], state[j, 0]
        x, columns[j, 2] = proximal(program, block, np.int64(j), model, columns[j, 2])
        if x != state[j, 0]:
            _take(lines, state, images, j, x - state[j, 0], theta)
        used, theta = theta, _next_theta(theta)
    return used, theta
