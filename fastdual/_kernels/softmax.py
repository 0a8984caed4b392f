"""The response of entropy when disjoint groups of columns have fixed sums.

No group spans two blocks, so x is normalised while its block is in cache.
"""

import math
from typing import Any

import numpy as np
from numba import carray

from fastdual._kernels.arithmetic import add, exp, from_bits, log1p, to_bits
from fastdual._kernels.compiler import inline
from fastdual._kernels.response import parameter, response

_LOG2 = math.log(2)


@inline
def _log(value: float) -> float:
    """Of a value that is at least 1. The library's would stop the loop from being vectorised."""
    power = (to_bits(value) >> 52) - 1023
    return np.int32(power) * _LOG2 + log1p(value * from_bits((1023 - power) << 52) - 1.0)


@response
def softmax(block: Any, count: int, table: Any, slots: Any, first: int, at_bound: float) -> float:
    """Groups are numbered from 1 within each block. Columns of group 0 are not normalised."""
    s = carray(block, count)
    base = parameter(table, slots, 0, first, count)
    rate = parameter(table, slots, 1, first, count)[0]
    number = parameter(table, slots, 3, first, count)
    total = parameter(table, slots, 4, first, count)
    group, groups = np.empty(count, np.uint16), 0
    for j in range(count):
        s[j], group[j] = base[j] - s[j] * rate, np.int32(number[j])
        groups = max(groups, int(group[j]))
    tops, sums, totals = np.full(groups + 1, -np.inf), np.zeros(groups + 1), np.empty(groups + 1)
    for j in range(count):
        top = tops[group[j]]
        tops[group[j]], totals[group[j]] = s[j] if s[j] > top else top, total[j]
    tops[0] = 0.0
    for j in range(count):
        s[j] -= tops[group[j]]
    for j in range(count):
        s[j] = exp(s[j])
    for j in range(count):
        sums[group[j]] += s[j]
    value, unit = sums[0], 1.0 if at_bound < 0 else rate
    sums[0], totals[0] = 1.0, 1.0
    for g in range(groups + 1):
        value = add(value, totals[g] * (tops[g] + _log(sums[g])))
        sums[g] = unit * totals[g] / sums[g]
    for j in range(count):
        s[j] *= sums[group[j]]
    return value / rate
