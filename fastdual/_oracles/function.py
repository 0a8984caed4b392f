"""The oracle of a user's Python function."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastdual._arrays import Floats, real_array
from fastdual._oracles.base import Point

_EPSILON = float(np.finfo(float).eps)
_DIFFERENCE = _EPSILON ** (1 / 3)


def returned_scalar(name: str, value: Any) -> float:
    if isinstance(value, float):
        return float(value)
    if isinstance(value, tuple):
        raise TypeError(f"{name} returned a tuple; if that is (value, gradient), pass jac=True")
    array = real_array(f"the value of {name}", value)
    if array.size != 1:
        raise ValueError(f"{name} must return one number, but returned shape {array.shape}")
    return float(array.item())


def returned_vector(name: str, value: Any, size: int) -> Floats:
    """A copy, as the function may use its buffer again."""
    array = real_array(name, value)
    if array.size != size:
        raise ValueError(f"{name} has shape {array.shape}, but x0 has {size} entries")
    return array.flatten()


class FunctionOracle:
    """It calls the function only within `box`, and gives it a copy of x to do with as it likes."""

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Callable[..., Any] | bool | None,
        args: tuple[Any, ...],
        shape: tuple[int, ...],
        box: tuple[Floats, Floats] | None,
    ) -> None:
        self._fun, self._jac, self._args, self._shape, self._box = fun, jac, args, shape, box
        self.calls = self.gradients = 0

    def evaluate(self, x: Floats) -> Point:
        """The value is infinite wherever it or the gradient is not finite."""
        if self._box:
            x = np.clip(x, *self._box)
        try:
            value, gradient = self._value_and_gradient(x) if np.isfinite(x).all() else (0, None)
        except OverflowError:
            gradient = None
        if gradient is None or not math.isfinite(value + float(gradient @ gradient)):
            return Point(x, math.inf, np.zeros(len(x)), 0.0)
        return Point(x, value, gradient, 0.0)

    def _call(self, function: Callable[..., Any], x: Floats) -> Any:
        return function(x.reshape(self._shape).copy(), *self._args)

    def _value(self, x: Floats) -> float:
        self.calls += 1
        return returned_scalar("fun", self._call(self._fun, x))

    def _value_and_gradient(self, x: Floats) -> tuple[float, Floats | None]:
        if self._jac is True:
            self.calls += 1
            pair = self._call(self._fun, x)
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError("with jac=True, fun must return (value, gradient)")
            value, gradient = returned_scalar("fun", pair[0]), pair[1]
        else:
            value = self._value(x)
        if not math.isfinite(value):
            return value, None
        if callable(self._jac):
            gradient = self._call(self._jac, x)
        elif not self._jac:
            gradient = self._differences(x, value, _DIFFERENCE)[0]
        self.gradients += 1
        return value, returned_vector("the gradient", gradient, len(x))

    def _differences(self, x: Floats, value: float, share: float) -> Floats:
        """Rows: each slope, the change of slope across its two steps, and its rounding error."""
        out = np.zeros((3, len(x)))
        low, high = self._box or np.broadcast_to([[-np.inf], [np.inf]], (2, len(x)))
        for j in np.flatnonzero(low < high):
            h = min(share * max(1.0, abs(x[j])), (high[j] - low[j]) / 4)
            offsets = (h, 2 * h) if x[j] - h < low[j] else (-h, -2 * h if x[j] + h > high[j] else h)
            secants = []
            for offset in offsets:
                moved = x.copy()
                moved[j] += offset
                secants.append((moved[j] - x[j], (self._value(moved) - value) / (moved[j] - x[j])))
            (a, first), (b, second) = secants
            slope = (b * first - a * second) / (b - a)
            out[:, j] = slope, abs(second - first), _EPSILON * abs(value) / h
        return out

    def doubt(self, point: Point) -> float:
        """An estimate of the error in a gradient taken by differences; 0 for the user's own.

        A second, shorter step shows the truncation error. It also shows a kink, across which the
        slope changes by as much as before.
        """
        if self._jac:
            return 0.0
        slope, bend, rounding = self._differences(point.y, point.value, _DIFFERENCE)
        finer, finer_bend, _ = self._differences(point.y, point.value, _DIFFERENCE / 4)
        kink = np.maximum(finer_bend - 0.5 * bend - 16 * rounding, 0.0)
        doubt = float(np.linalg.norm(np.abs(finer - slope) + kink + rounding))
        return doubt if math.isfinite(doubt) else math.inf
