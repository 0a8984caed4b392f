"""A user's own scalar function."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdual._arrays import Floats, require, vector
from fastdual._problem.objectives.base import Bounds, Objective, interval


class Separable(Objective):
    """``sum(value(x[j], *parameters[j]))``, for a strictly convex scalar function.

    numba compiles the functions into the fused pass, once in each process. They take and return
    floats, and may use `math` and NumPy's scalar functions. Variables that they capture are
    frozen when they are compiled; pass what changes as `parameters`.

    Parameters
    ----------
    value, derivative : callable
        ``value(x, *parameters)`` and its derivative in x. At a bound the derivative may be
        infinite.
    inverse : callable, optional
        ``inverse(slope, *parameters)``: the x at which the derivative equals `slope`. Without it,
        a safeguarded root search finds that x, which is several times slower.
    parameters : sequence of floats or arrays of length n
    bounds : (low, high), optional
        Give them wherever the function is not defined on the whole line.
    strong_convexity : float or array of length n
        A lower bound on the second derivative. Only methods with a constant L need it.

    Examples
    --------
    >>> import fastdual as fd
    >>> quartic = fd.Separable(
    ...     lambda x, c: (x - c) ** 4 + (x - c) ** 2,
    ...     lambda x, c: 4 * (x - c) ** 3 + 2 * (x - c),
    ...     parameters=[[1.0, 2.0]],
    ... )
    >>> fd.solve(quartic, [[1, 1]], [5]).x.round(3)
    array([2., 3.])
    """

    def __init__(
        self,
        value: Callable[..., float],
        derivative: Callable[..., float],
        *,
        inverse: Callable[..., float] | None = None,
        parameters: Sequence[ArrayLike] = (),
        bounds: Bounds | None = None,
        strong_convexity: ArrayLike = 0.0,
    ) -> None:
        self._functions = value, derivative, inverse
        for name, function in zip(("value", "derivative", "inverse"), self._functions, strict=True):
            if not callable(function) and (name != "inverse" or function is not None):
                raise TypeError(f"{name} must be a function, not {type(function).__name__}")
        if not isinstance(parameters, list | tuple):
            raise TypeError("parameters must be a list or tuple, with one entry a parameter")
        self._parameters = [vector(f"parameters[{k}]", p) for k, p in enumerate(parameters)]
        self._low, self._high = interval(bounds)
        self._modulus = vector("strong_convexity", strong_convexity)
        require("strong_convexity", self._modulus >= 0, "must be nonnegative", self._modulus)
        self._check_agreement()
        self._compiled()

    def _compiled(self) -> tuple[Any, Any, Any, Any]:
        from fastdual._kernels.separable import compile_functions

        return compile_functions(*self._functions, len(self._parameters))

    def _arguments(self) -> dict[str, Floats]:
        named = {f"parameters[{k}]": array for k, array in enumerate(self._parameters)}
        return {**named, **super()._arguments(), "strong_convexity": self._modulus}

    def _program(self, temperature: float) -> tuple[Any, list[Floats]]:
        return self._compiled()[0], [self._low, self._high, *self._parameters]

    def _by_column(self, n: int) -> Floats:
        table = np.empty((n, len(self._parameters)))
        for k, array in enumerate(self._parameters):
            table[:, k] = array
        return table

    def _value(self, x: Floats) -> tuple[float, float]:
        terms, sizes = self._compiled()[1](x, self._by_column(len(x)))
        return float(terms.sum()), float(sizes.sum())

    def _derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        slope, table = self._compiled()[2], self._by_column(len(x))
        step = 1e-5 * (np.abs(x) + 1e-3)
        left = x - np.minimum(step, 1e-2 * (x - self._low))
        right = x + np.minimum(step, 1e-2 * (self._high - x))
        return slope(x, table), (slope(right, table) - slope(left, table)) / (right - left)

    def _typical(self, n: int) -> Floats:
        """The minimiser; where that is 0 or infinite, the length of Newton's step from near 0."""
        low, high = (np.full(n, side) for side in self._domain())
        (_, _, slopes, minimisers), table = self._compiled(), self._by_column(n)
        sizes = minimisers(low, high, table)
        # A slope that is still 0 twice as far out has only underflowed.
        flat = slopes(np.clip(2 * sizes, low, high), table) == 0
        if (unknown := flat | (sizes == 0) | ~np.isfinite(sizes)).any():
            sizes = np.where(unknown, np.divide(*self._derivatives(np.clip(0.0, low, high))), sizes)
        return np.where(np.isfinite(sizes), np.abs(sizes), 0.0)

    def _convexity(self) -> Floats:
        return self._modulus
