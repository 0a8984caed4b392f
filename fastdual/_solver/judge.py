"""Deciding which iterate is the answer, and checking it on its own x."""

import math
from typing import NamedTuple

import numpy as np

from fastdual._arrays import Floats
from fastdual._oracles.base import Oracle, Primal
from fastdual._rows import Rows
from fastdual._solver.stopping import Figures, estimate, succeeds, verify
from fastdual.methods._base import Method, Step


class Answer(NamedTuple):
    y: Floats
    primal: Primal
    figures: Figures
    success: bool


class Judge:
    def __init__(self, oracle: Oracle, rows: Rows, method: Method, tol: float) -> None:
        self._oracle, self._rows, self._method, self._tol = oracle, rows, method, tol
        self._best: Step | None = None
        self._least = math.inf
        self._next_check = 0  # checks that an estimate cannot predict are spaced out
        self._magnitude = 0.0
        self._polish_until = math.inf

    def estimate(self, step: Step) -> Figures:
        point, oracle = step.point, self._oracle
        if step.average:
            point = point._replace(y=step.average.y, gradient=-step.average.product)
            sizes = np.maximum(oracle.sizes(step.point), np.abs(point.gradient))
            own = estimate(self._rows, step.point, sizes, oracle.offset)
            return estimate(self._rows, point, sizes, 0.0)._replace(fun=own.fun)
        return estimate(self._rows, point, oracle.sizes(point), oracle.offset)

    def accept(self, nit: int, step: Step, figures: Figures) -> Answer | None:
        """The answer, if this step gives one that needs no more work."""
        tol, shortfall = self._tol, max(figures.residual, figures.stationarity)
        if self._best is None or step.average or shortfall <= max(self._least, 0.1 * tol):
            self._best, self._least = step, shortfall
        if self._method.eps is not None:
            answer = self.check(step) if self._violation(step) <= self._method.eps_tilde else None  # type: ignore[operator]
            return answer if answer and answer.success else None
        if nit >= self._polish_until:
            answer = self.conclusion()
            return answer if answer.success else None
        if not figures.residual <= tol:
            return None
        # A small gap leaves x good only to its square root, so soft and slack rows get some
        # more steps to settle.
        settled = figures.stationarity <= tol or step.average is not None
        expected = not step.average and succeeds(figures, tol, self._magnitude)
        if expected and not settled:
            self._polish_until = min(self._polish_until, 1.5 * nit + 10)
        elif (expected or settled) and nit >= self._next_check or (expected and nit < 200):
            if expected or step.average or self._gap_may_be_rounding(step, figures):
                answer = self.check(step)
                self._magnitude, self._next_check = answer.primal.magnitude, nit + 1 + nit // 30
                return answer if answer.success else None
        return None

    def _gap_may_be_rounding(self, step: Step, figures: Figures) -> bool:
        guess = 1e3 * (abs(step.point.value) + abs(self._oracle.offset))
        return figures.stationarity < 1e-12 or (
            not self._magnitude and succeeds(figures, self._tol, guess)
        )

    def _violation(self, step: Step) -> float:
        product = step.average.product if step.average else -step.point.gradient
        return float(np.linalg.norm(self._rows.violation(product)))

    def check(self, step: Step) -> Answer:
        oracle, rows, method = self._oracle, self._rows, self._method
        if step.average:
            y, primal = step.average.y, oracle.assess(step.average.x())
            dual = oracle.evaluate(y).value + oracle.offset + rows.value(y)
            figures = verify(rows, y, primal, dual)
            excess = figures.gap
        else:
            y, primal = step.point.y, oracle.recover(step.point.y)
            figures = verify(rows, y, primal)
        if method.eps is None or method.eps_tilde is None:
            return Answer(y, primal, figures, succeeds(figures, self._tol, primal.magnitude))
        if not step.average:
            slope = np.linalg.norm(rows.slope(y, -primal.product))
            excess = max(float(np.linalg.norm(y) * slope), figures.gap)
        feasible = np.linalg.norm(rows.violation(primal.product)) <= method.eps_tilde
        return Answer(y, primal, figures, bool(feasible and excess <= method.eps))

    def conclusion(self) -> Answer:
        """The best step so far, checked."""
        assert self._best
        self._polish_until = math.inf
        return self.check(self._best)
