"""The responses of the built-in objectives, and of a Hessian."""

from typing import Any

from numba import carray

from fastdual._kernels.arithmetic import add, clip, exp, log1p
from fastdual._kernels.response import parameter, response


@response
def entropy(block: Any, count: int, table: Any, slots: Any, first: int, at_bound: float) -> float:
    s = carray(block, count)
    base = parameter(table, slots, 0, first, count)
    rate = parameter(table, slots, 1, first, count)
    weight = parameter(table, slots, 2, first, count)
    value = 0.0
    for j in range(count):
        x = exp(base[j] - s[j] * rate[j])
        value = add(value, weight[j] * x)
        s[j] = x if at_bound < 0 else x * rate[j]
    return value


@response
def bounded_entropy(
    block: Any, count: int, table: Any, slots: Any, first: int, at_bound: float
) -> float:
    s = carray(block, count)
    base = parameter(table, slots, 0, first, count)
    rate = parameter(table, slots, 1, first, count)
    weight = parameter(table, slots, 2, first, count)
    log_low = parameter(table, slots, 3, first, count)
    log_high = parameter(table, slots, 4, first, count)
    value = 0.0
    for j in range(count):
        free = base[j] - s[j] * rate[j]
        held = clip(free, log_low[j], log_high[j])
        x = exp(held)
        excess = free - held if x > 0 else 0.0
        value = add(value, weight[j] * x * (1.0 + excess))
        s[j] = x if at_bound < 0 else x * rate[j] * (1.0 if excess == 0 else at_bound)
    return value


@response
def quadratic(block: Any, count: int, table: Any, slots: Any, first: int, at_bound: float) -> float:
    s = carray(block, count)
    center = parameter(table, slots, 0, first, count)
    cost = parameter(table, slots, 1, first, count)
    rate = parameter(table, slots, 2, first, count)
    weight = parameter(table, slots, 3, first, count)
    low = parameter(table, slots, 4, first, count)
    high = parameter(table, slots, 5, first, count)
    value = 0.0
    for j in range(count):
        slope = s[j] + cost[j]
        free = center[j] - slope * rate[j]
        x = clip(free, low[j], high[j])
        move = x - center[j]
        value = add(value, -(slope * x + 0.5 * weight[j] * move * move))
        s[j] = x if at_bound < 0 else rate[j] * (1.0 if x == free else at_bound)
    return value


@response
def logit(block: Any, count: int, table: Any, slots: Any, first: int, at_bound: float) -> float:
    s = carray(block, count)
    base = parameter(table, slots, 0, first, count)
    rate = parameter(table, slots, 1, first, count)
    weight = parameter(table, slots, 2, first, count)
    low = parameter(table, slots, 3, first, count)
    span = parameter(table, slots, 4, first, count)
    value = 0.0
    for j in range(count):
        u = base[j] - s[j] * rate[j]
        e = exp(-abs(u))
        larger = 1.0 / (1.0 + e)
        smaller = e * larger
        softplus = (u if u > 0 else 0.0) + log1p(e)
        value = add(value, weight[j] * span[j] * softplus - s[j] * low[j])
        x = low[j] + span[j] * (larger if u > 0 else smaller)
        s[j] = x if at_bound < 0 else span[j] * rate[j] * (larger * smaller + 1e-3 * at_bound)
    return value


@response
def scaled_slopes(block: Any, count: int, table: Any, slots: Any, first: int, _: float) -> float:
    """Turns the pass into a product with ``A diag(weights) A.T``."""
    s, weights = carray(block, count), parameter(table, slots, 0, first, count)
    for j in range(count):
        s[j] *= weights[j]
    return 0.0
