"""Deciding which iterate is the answer, and checking it on its own x."""

import math
from typing import NamedTuple, cast

import numpy as np

from fastdual._arrays import Floats
from fastdual._oracles.base import Oracle, Primal
from fastdual._oracles.sparse import SparseOracle
from fastdual._problem.rows import Rows
from fastdual._solver.monitor import Monitor
from fastdual._solver.parts import Parts
from fastdual._solver.stopping import Figures, estimate, succeeds, verify
from fastdual.methods._base import Average, Method, Step

_NEARLY, _FAR = 30.0, 0.9


class Answer(NamedTuple):
    y: Floats
    primal: Primal
    figures: Figures
    success: bool
    unsettled: float = 0.0  # the worst error in a row's optimality condition, where that is known


class Judge:
    def __init__(self, oracle: Oracle, rows: Rows, method: Method, monitor: Monitor) -> None:
        self._oracle, self._rows, self._method = oracle, rows, method
        self._monitor, self._tol = monitor, monitor.options.tol
        self._next_check = 0  # checks that an estimate cannot predict are spaced out
        self._magnitude = self._constant = 0.0  # of the objective, at the last check
        self._passing: Step | None = None  # the most settled whose estimate meets the tolerance
        self._latest: Step | None = None
        self._polish_until = self._unsettled = math.inf  # the latter is its stationarity
        self._feasible: tuple[Step, Figures] | None = None
        self._largest_mean = 0.0
        by_parts = isinstance(oracle, SparseOracle) and method.eps is None
        self._parts = Parts(cast(SparseOracle, oracle), rows, self._tol) if by_parts else None

    def estimate(self, step: Step) -> Figures:
        point, oracle, self._latest = step.point, self._oracle, step
        if step.average:
            point = point._replace(y=step.average.y, gradient=-step.average.product)
            sizes = oracle.sizes(step.point)  # of x(y), which may have overflowed
            sizes = np.maximum(np.where(sizes < np.inf, sizes, 0.0), np.abs(point.gradient))
            own = estimate(self._rows, step.point, sizes, oracle.offset)
            return estimate(self._rows, point, sizes, 0.0)._replace(fun=own.fun)
        return estimate(self._rows, point, oracle.sizes(point), oracle.offset, self._constant)

    def accept(self, nit: int, step: Step, figures: Figures) -> Answer | None:
        """The answer, if this step gives one that needs no more work."""
        if step.average:  # A later average is the better one.
            self._monitor.best = None
        self._monitor.offer(step, self._shortfall(step, figures))
        if self._method.eps_tilde is not None:
            candidate = step if self._violation(step) <= self._method.eps_tilde else None
        elif figures.residual <= self._tol:
            candidate = self._candidate(nit, step, figures)
        else:
            candidate = self._origin(step) if nit >= self._next_check else None
        if candidate is None and self._polished(nit):
            candidate = self._passing
        if candidate is None:
            return None
        answer = self.check(candidate)
        self._magnitude, self._next_check = answer.primal.magnitude, nit + 1 + nit // 30
        self._constant = answer.primal.constant
        if candidate is self._passing:
            # The estimate's sizes may have been out of date.
            if not candidate.average:
                self._unsettled = answer.figures.stationarity
            if answer.success and self._unsettled > _NEARLY * self._tol and not self._polished(nit):
                return None
            answer = answer._replace(unsettled=self._unsettled)
            self._passing, self._polish_until = None, math.inf
        elif answer.success and candidate.average and candidate.committed and self._parts:
            # The central path reaches the small rows last, and the gap does not show them.
            error = max(answer.figures.stationarity, self._parts.misplaced(answer.y, answer.primal))
            if error > math.sqrt(self._tol):
                self._hold(nit, candidate, error)
                return None
        return answer if answer.success else None

    def _shortfall(self, step: Step, figures: Figures) -> tuple[float, float]:
        """A relative error stops near 1 however far off x is, so F ranks the steps that are far."""
        error = max(figures.residual, figures.stationarity, 0.1 * self._tol)
        if error < _FAR:
            return error, 0.0
        value = step.point.value + self._rows.value(step.point.y)
        return _FAR, value if math.isfinite(value) else math.inf

    def _hold(self, nit: int, step: Step, error: float) -> None:
        """Keep a step that passes, in case none that is more settled comes in time."""
        if self._passing is None or error <= max(self._unsettled, self._tol):
            self._passing, self._unsettled = step, error
        self._polish_until = min(self._polish_until, 1.5 * nit + 10)

    def _polished(self, nit: int) -> bool:
        """A large part of the problem hides a small part's gap, so rows far out get longer."""
        near = self._unsettled <= _NEARLY * self._tol
        return nit >= (self._polish_until if near else 3 * self._polish_until + 200)

    def _candidate(self, nit: int, step: Step, figures: Figures) -> Step | None:
        """For a step that meets the rows: one that is worth the passes of a check."""
        due = nit >= self._next_check
        if step.average:
            return step if due else None
        if succeeds(figures, self._tol, self._magnitude):
            # A small gap leaves x good only to its square root, so soft and slack rows get some
            # more steps to settle.
            self._hold(nit, step, figures.stationarity)
            return step if figures.stationarity <= self._tol and due else None
        if figures.stationarity > self._tol or not due:
            return None
        return self._undrifted(step, figures) or (
            step if self._gap_may_be_rounding(step, figures) else None
        )

    def _undrifted(self, step: Step, figures: Figures) -> Step | None:
        """Where dependent rows disagree by less than tol, y drifts, which moves the gap but not x.

        The y on that line at which the gap vanishes certifies the same x.
        """
        earlier, self._feasible = self._feasible, (step, figures)
        if earlier is None:
            return None
        y, change = earlier[0].point.y, figures.gap - earlier[1].gap
        if not abs(figures.fun - earlier[1].fun) < 0.01 * abs(change):
            return None
        self._feasible = earlier
        y = self._rows.admit(y - earlier[1].gap / change * (step.point.y - y))
        return Step(self._oracle.evaluate(y))

    def _origin(self, step: Step) -> Step | None:
        """x = 0, once x(y) has all but vanished: noise around 0 meets no relative rule."""
        point = step.point
        if point.mean < math.inf:
            self._largest_mean = max(self._largest_mean, point.mean)
        if point.mean >= self._tol * self._largest_mean or self._rows.violation(0 * point.y).any():
            return None
        return Step(
            point, Average(0 * point.y, lambda: 0 * self._oracle.recover(point.y).x, point.y)
        )

    def _gap_may_be_rounding(self, step: Step, figures: Figures) -> bool:
        guess = 1e3 * (abs(step.point.value) + abs(self._oracle.offset))
        return figures.stationarity < 1e-12 or (
            not self._magnitude and succeeds(figures, self._tol, guess)
        )

    def _violation(self, step: Step) -> float:
        product = step.average.product if step.average else -step.point.gradient
        return float(np.linalg.norm(self._rows.violation(product)))

    def check(self, step: Step) -> Answer:
        """Success needs the whole to pass, and each independent part by itself."""
        answer, parts, anyone = self._check_whole(step), self._parts, self._oracle.team.max
        settled = not step.average and answer.figures.stationarity <= self._tol
        if settled or not answer.success or parts is None:
            return answer
        y, x = answer.y, answer.primal.x
        response = self._oracle.recover(y).x if step.average else x
        lagging = parts.lagging(y, answer.primal, response)
        if not anyone(lagging.any()):
            return answer
        if step.average:  # x(y) may serve those parts, though it does not serve the others.
            average = step.average._replace(x=lambda: np.where(lagging, response, x))
            mixed = self._check_whole(step._replace(average=average))
            if mixed.success and not anyone(parts.lagging(y, mixed.primal, response).any()):
                return mixed
        return answer._replace(success=False)

    def _check_whole(self, step: Step) -> Answer:
        oracle, rows, method = self._oracle, self._rows, self._method
        if step.average:
            y, primal = step.average.y, oracle.assess(step.average.x())
            dual = oracle.evaluate(y).value + oracle.offset + rows.value(y)
            figures = verify(rows, y, primal, dual)
            varying = abs(figures.fun + figures.constant + oracle.offset)
            figures = figures._replace(varying=varying if primal.product.any() else 0.0)
            excess = figures.gap
        else:
            y, primal = step.point.y, oracle.recover(step.point.y)
            figures = verify(rows, y, primal)
        if method.eps is None or method.eps_tilde is None:
            success = succeeds(figures, self._tol, primal.magnitude)
            return Answer(y, primal, figures, success, 0 if step.average else figures.stationarity)
        if not step.average:
            slope = np.linalg.norm(rows.slope(y, -primal.product))
            excess = max(float(np.linalg.norm(y) * slope), figures.gap)
        feasible = np.linalg.norm(rows.violation(primal.product)) <= method.eps_tilde
        return Answer(y, primal, figures, bool(feasible and excess <= method.eps))

    def conclusion(self, resumable: bool) -> Answer:
        """The best step so far, checked.

        A run that will be resumed must not end where it began, so it then gives its latest y.
        """
        if self._passing and (answer := self.check(self._passing)).success:
            return answer._replace(unsettled=self._unsettled)
        best, latest = self._monitor.best, self._latest
        answer = self.check(best)
        if answer.success or not resumable or best.iterations or latest is None or latest is best:
            return answer
        later = self.check(Step(latest.point._replace(y=self._rows.admit(latest.point.y))))
        if math.isfinite(later.figures.fun):
            return later
        return answer._replace(y=later.y, figures=answer.figures._replace(gap=math.inf))
