"""The simple term h of `minimize`: nothing, a box, a simplex, or a user's own."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastdual._arrays import Floats, number, real_array, require
from fastdual._oracles.function import returned_scalar, returned_vector


class SimpleTerm(NamedTuple):
    prox: Callable[[Floats, float], Floats] | None = None  # None where h is 0
    value: Callable[[Floats], float] = lambda x: 0.0
    box: tuple[Floats, Floats] | None = None


def stated_term(
    x0: Floats, bounds: Any, total: float | None, prox: Any, penalty: Any
) -> SimpleTerm:
    """Check a user's arguments."""
    if prox is not None:
        if bounds is not None or total is not None:
            raise ValueError("prox cannot be combined with bounds or total: apply them in prox")
        return _own_term(x0, prox, penalty)
    if penalty is not None:
        raise ValueError("penalty needs its prox; without one, add it to fun")
    if total is not None:
        total = number("total", total)
        low, high = _box((0, None) if bounds is None else bounds, x0.shape)
        if not low.sum() * (1 - 1e-12) <= total <= high.sum() * (1 + 1e-12):
            raise ValueError(
                f"total is {total}, but the bounds allow only {low.sum()} to {high.sum()}"
            )
        return SimpleTerm(lambda v, _: project_on_total(v, low, high, total), box=(low, high))
    if bounds is None:
        return SimpleTerm()
    low, high = _box(bounds, x0.shape)
    return SimpleTerm(lambda v, _: np.clip(v, low, high), box=(low, high))


def _box(bounds: Any, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    n = math.prod(shape)
    if hasattr(bounds, "lb"):
        sides = [np.ravel(bounds.lb), np.ravel(bounds.ub)]
    else:
        pairs = np.array(bounds, dtype=object)
        if pairs.shape[-1:] != (2,) or pairs.ndim > 2 or any(map(np.ndim, pairs.flat)):
            raise ValueError(
                "bounds must be one (low, high) pair of numbers, a pair for each variable, or "
                "scipy.optimize.Bounds(lows, highs)"
            )
        sides = [
            np.array([missing if v is None else v for v in side], dtype=object)
            for side, missing in zip(pairs.reshape(-1, 2).T, (-np.inf, np.inf), strict=True)
        ]
    if any(len(side) not in (1, n) for side in sides):
        raise ValueError(f"bounds has {len(sides[0])} pairs, but x0 has {n} entries")
    low, high = (np.full(n, real_array("bounds", side)) for side in sides)
    ordered = (low <= high) & (low < np.inf) & (high > -np.inf)
    require("bounds", ordered, "must have low <= high and hold a finite number")
    return low, high


def project_on_total(v: Floats, low: Floats, high: Floats, total: float) -> Floats:
    """The nearest point of the box with that sum: ``clip(v - t)``, piecewise linear in t."""
    if not np.isfinite(v).all():
        return v
    # The second round mends what is lost to rounding when v is far larger than the answer.
    for _ in range(2):
        kinks = np.concatenate([v - high, v - low])
        kinks = np.concatenate([[-np.inf], np.sort(kinks[np.isfinite(kinks)]), [np.inf]])
        left, right = 0, len(kinks) - 1
        while right - left > 1:
            middle = (left + right) // 2
            if np.clip(v - kinks[middle], low, high).sum() >= total:
                left = middle
            else:
                right = middle
        free = (v - high <= kinks[left]) & (v - low >= kinks[right])
        t = np.clip(0.0, kinks[left], kinks[right])
        t += (np.clip(v - t, low, high).sum() - total) / max(1, np.count_nonzero(free))
        v = v - t
        x = np.clip(v, low, high)
        if abs(x.sum() - total) <= 1e-14 * total:
            break
    return x


def _own_term(x0: Floats, prox: Any, penalty: Any) -> SimpleTerm:
    for name, function in ("prox", prox), ("penalty", penalty):
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function, not {type(function).__name__}")

    def step(v: Floats, length: float) -> Floats:
        if not np.isfinite(v).all():
            return v
        return returned_vector(
            "the value of prox", prox(v.reshape(x0.shape).copy(), length), len(v)
        )

    def value(x: Floats) -> float:
        return returned_scalar("penalty", penalty(x.reshape(x0.shape).copy()))

    if penalty is not None:
        return SimpleTerm(step, value)
    trial = x0.ravel() + np.cos(np.arange(x0.size))
    if not np.allclose(step(trial, 1.0), step(trial, 1e3), rtol=1e-7, atol=1e-12):
        raise ValueError("prox depends on its step, so it is no projection: give penalty= as well")
    return SimpleTerm(step)
