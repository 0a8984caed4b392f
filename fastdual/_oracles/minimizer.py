"""The oracle of a problem that is known only through a user's minimiser."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Floats, real_array, require, vector
from fastdual._linalg.hessian import Hessian
from fastdual._oracles.base import Oracle, Point, Primal, Shares

Minimizer = Callable[[Floats], tuple[Any, Any, float]]


class MinimizerOracle(Oracle):
    """Without A there is no ``|A| |x|``, so a row's size is ``|A x|``, kept from `least` to `most`.

    Where `least` is 0, the largest value that the row has had takes its place.
    """

    pass_work = 0.0

    def __init__(self, minimizer: Minimizer, least: Floats, most: Floats) -> None:
        self._minimizer, self._host_errors = minimizer, np.geterr()
        self.size, self.largest = len(most), most
        self._least, self._seen = least, np.full(len(most), 1e-300)
        self._first_value: float | None = None
        self._largest_value = 0.0
        self._mixtures: list[Primal] = []
        self.clear_sum()

    def recover(self, y: Floats) -> Primal:
        self.passes += 1
        with np.errstate(**self._host_errors):
            reply = self._minimizer(y.copy())
        if not isinstance(reply, tuple | list) or len(reply) != 3:
            raise TypeError(f"oracle must return (x, A @ x, g(x)), but returned {reply!r:.60}")
        # A copy, as the function may use its arrays again.
        x: Any = (
            reply[0].copy()
            if sp.issparse(reply[0])
            else np.array(real_array("oracle's x", reply[0]))
        )
        entries = x.tocoo().data if sp.issparse(x) else x
        require("oracle's x", np.isfinite(entries), "must be finite", entries)
        product, value = vector("oracle's A @ x", reply[1]), vector("oracle's g(x)", reply[2])
        if product.size != self.size:
            raise ValueError(
                f"oracle's A @ x has length {product.size}, but there are {self.size} rows"
            )
        if value.size != 1:
            raise ValueError(f"oracle's g(x) must be a number, but has length {value.size}")
        if self._first_value is None:
            self._first_value = abs(value.item())
        magnitude = abs(value.item()) + self._first_value
        product = product.flatten()
        return Primal(x, product, self._sizes(product), value.item(), magnitude)

    def _sizes(self, product: Floats) -> Floats:
        least = np.where(self._least > 0, self._least, self._seen)
        return np.minimum(np.maximum(np.abs(product), least), self.largest)

    def evaluate(self, y: Floats) -> Point:
        primal = self.recover(y)
        self._largest_value = max(self._largest_value, abs(primal.value))
        self._seen = np.maximum(self._seen, np.abs(primal.product))
        return Point(y, -float(y @ primal.product) - primal.value, -primal.product, 1.0)

    def extreme(self, y: Floats) -> Floats | None:
        """``A x`` at y times the size of g; or None if the user's function cannot go that far."""
        try:
            with warnings.catch_warnings(action="ignore"):
                return self.recover(y * (self._largest_value or 1.0)).product
        except Exception:
            return None

    def sizes(self, point: Point) -> Floats:
        return self._sizes(point.gradient)

    def hessian(self, y: Floats, at_bound: float = 1.0) -> Hessian:
        """A guess, at which a row's move by its own size is worth as much as g."""
        return Hessian(self.largest**2 / (self._first_value or 1.0), self.metrics)

    def clear_sum(self) -> None:
        self._sum: list[Any] | None = None

    def shares(self, y: Floats, weight: float) -> Shares:
        x, product, _, value, magnitude, *_ = self.recover(y)
        terms = [weight * x, weight * product, weight * value, weight * magnitude]
        if self._sum is not None and self._sum[0].shape != x.shape:
            raise ValueError(f"oracle's x has shape {x.shape}, but had {self._sum[0].shape} before")
        self._sum = [a + b for a, b in zip(self._sum, terms, strict=True)] if self._sum else terms
        return Shares(product[None], 1.0, -float(y @ product) - value, 1.0)

    def running_sum(self) -> Floats:
        assert self._sum
        x, product, value, magnitude = self._sum
        mixture = Primal(x, product, self._sizes(product), value, magnitude)
        self._mixtures = [*self._mixtures[-1:], mixture]
        return self._mixtures[-1].x

    def assess(self, x: Floats) -> Primal:
        """Of one of the last two sums. The average of g bounds g at the average, as g is convex."""
        return next(primal for primal in self._mixtures if primal.x is x)
