"""A response built from a user's scalar functions."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import carray, float64, int64, types
from numba.extending import intrinsic

from fastdual._kernels.arithmetic import clip, from_bits, to_bits
from fastdual._kernels.compiler import callback, inline, uncached
from fastdual._kernels.response import SIGNATURE, parameter

Scalar = Callable[..., float]
_BOUNDS = 2  # the user's parameters follow the two bounds in the table


@inline
def _halfway(a: float, b: float) -> float:
    """The middle of the floats between a and b, so that 64 halvings find a root of any size."""
    if a < 0 < b:
        return 0.0
    middle = from_bits((to_bits(abs(a)) >> 1) + (to_bits(abs(b)) >> 1))
    return -middle if a < 0 else middle


def _root_finder(derivative: Any) -> Any:
    @uncached
    def solve(target: float, low: float, high: float, given: Any) -> float:
        """The x in [low, high] where the increasing `derivative` is nearest to `target`."""
        if low == high:
            return low
        if np.isfinite(low) and np.isfinite(high):
            x = 0.5 * (low + high)
        else:
            x = clip(0.0, low + max(1.0, 1e-8 * abs(low)) if low > -np.inf else low, np.inf)
            x = clip(x, -np.inf, high - max(1.0, 1e-8 * abs(high)) if high < np.inf else high)
        miss = derivative(x, *given) - target
        if not (miss < 0 or miss > 0):
            return x + miss
        # Walk downhill in growing steps until the sign changes or a bound is met.
        sign, step = (1.0 if miss < 0 else -1.0), max(1.0, abs(x))
        while True:
            beyond = clip(x + sign * step, low, high)
            if not np.isfinite(beyond):
                return beyond
            other = derivative(beyond, *given) - target
            if not sign * other < 0:
                break
            if beyond in (low, high):
                return beyond
            x, miss, step = beyond, other, step * max(4.0, np.sqrt(step))
        # False position with the Illinois rule; every third step halves the bracket.
        kept = 0
        for turn in range(200):
            a, b = min(x, beyond), max(x, beyond)
            trial = x - miss * (beyond - x) / (other - miss)
            if turn % 3 == 2 or not a < trial < b:
                trial = _halfway(a, b)
            if not a < trial < b:
                break
            found = derivative(trial, *given) - target
            if abs(found) <= 2e-16 * abs(target):
                return trial
            if sign * found < 0:
                x, miss, other, kept = trial, found, other * (0.5 if kept > 0 else 1.0), 1
            else:
                beyond, other, miss, kept = trial, found, miss * (0.5 if kept < 0 else 1.0), -1
        return beyond if other == 0 else x

    return solve


def _column_reader(count: int) -> Any:
    @intrinsic
    def read(_context: Any, table: Any, slots: Any, column: Any, within: Any) -> Any:
        """The user's parameters for one column, as a tuple."""
        result = types.UniTuple(float64, count) if count else types.Tuple(())

        def build(target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            data, places, first, offset = arguments
            values = []
            for k in range(_BOUNDS, _BOUNDS + count):
                start, varies = (
                    builder.load(builder.gep(places, [first.type(2 * k + half)])) for half in (0, 1)
                )
                position = builder.add(builder.add(start, builder.mul(varies, first)), offset)
                values.append(builder.load(builder.gep(data, [position])))
            return target.make_tuple(builder, result, values)

        return result(table, slots, int64, int64), build

    return read


def _compiled(name: str, function: Scalar, count: int) -> Any:
    try:
        compiled = uncached(getattr(function, "py_func", function))
        compiled.compile(float64(*[float64] * (count + 1)))
        compiled.disable_compile()
        return compiled
    except Exception as error:
        raise TypeError(
            f"{name} must be a function of x and {count} parameter(s), all floats, "
            f"that numba can compile: {error}"
        ) from None


@functools.lru_cache(maxsize=64)
def compile_functions(
    value: Scalar, derivative: Scalar, inverse: Scalar | None, count: int
) -> tuple[Any, Any, Any, Any]:
    """The response, and functions of the parameters by row: g's terms, slopes and minimisers."""
    g, slope = _compiled("value", value, count), _compiled("derivative", derivative, count)
    read = _column_reader(count)
    if inverse is None:
        solve = _root_finder(slope)
    else:
        closed_form = _compiled("inverse", inverse, count)

        @uncached
        def solve(target: float, low: float, high: float, given: Any) -> float:
            # The bounds come first: a formula need not hold for slopes that g never has.
            if low > -np.inf and slope(low, *given) >= target:
                return low
            if high < np.inf and slope(high, *given) <= target:
                return high
            return clip(closed_form(target, *given), low, high)

    def separable(
        block: Any, size: int, table: Any, slots: Any, first: int, at_bound: float
    ) -> float:
        s = carray(block, size)
        lows = parameter(table, slots, 0, first, size)
        highs = parameter(table, slots, 1, first, size)
        total = 0.0
        for j in range(size):
            given, low, high = read(table, slots, first, j), lows[j], highs[j]
            x = solve(-s[j], low, high, given)
            if at_bound < 0:
                total -= s[j] * x + g(x, *given) if np.isfinite(x) else -np.inf
                s[j] = x
                continue
            # Curvature from a difference of the derivative, over a step that stays in bounds.
            room = min(x - low, high - x)
            step = 1e-5 * (abs(x) + 1e-3)
            step = min(step, 1e-2 * room) if room > 0 else step
            left, right = max(x - step, low), min(x + step, high)
            curvature = (right - left) / (slope(right, *given) - slope(left, *given))
            s[j] = curvature * (1.0 if room > 0 else at_bound) if 0 < curvature < np.inf else 0.0
        return total

    @uncached
    def terms(x: Any, parameters: Any) -> Any:
        out, sizes = np.empty_like(x), np.empty_like(x)
        for j in range(len(x)):
            given = row(parameters[j])
            out[j] = g(x[j], *given)
            # How much g changes over a move of x's own size, where that can be evaluated.
            change = abs(g(0.5 * x[j], *given) - out[j])
            # A steep g is vast that far off, which would excuse any gap: a parabola caps it.
            change = min(change, 500.0**2 * abs(g(0.999 * x[j], *given) - out[j]))
            sizes[j] = abs(out[j]) + (change if change < np.inf else 0.0)
        return out, sizes

    @uncached
    def slopes(x: Any, parameters: Any) -> Any:
        out = np.empty_like(x)
        for j in range(len(x)):
            out[j] = slope(x[j], *row(parameters[j]))
        return out

    @uncached
    def minimisers(low: Any, high: Any, parameters: Any) -> Any:
        out = low.copy()
        for j in range(len(out)):
            out[j] = solve(0.0, low[j], high[j], row(parameters[j]))
        return out

    row = _row_reader(count)
    return callback(separable, SIGNATURE, cache=False), terms, slopes, minimisers


def _row_reader(count: int) -> Any:
    from numba.np.unsafe.ndarray import to_fixed_tuple

    if count == 0:
        return uncached(lambda values: ())
    return uncached(lambda values: to_fixed_tuple(values, count))
