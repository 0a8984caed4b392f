"""The one loop: it runs a method's steps, and owns stopping, limits and reporting."""

import contextlib
import itertools
import logging
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels.threads import one_blas_thread
from fastdual._solver.infeasibility.watch import Watch
from fastdual._solver.judge import Answer, Judge
from fastdual._solver.options import Options
from fastdual._solver.problem import Certificate, Problem
from fastdual._solver.reporting import Reporter
from fastdual._solver.result import Result, Status
from fastdual.methods._base import Context, Step

logger = logging.getLogger("fastdual")

_ADVICE = {
    Status.ITERATION_LIMIT: "Reached `max_iter` with {}. Raise it, or go on with `warm_start`.",
    Status.TIME_LIMIT: "Reached `time_limit` with {}. Raise it, or go on with `warm_start`.",
    Status.STALLED: (
        "Made no more progress at {}. Rounding may limit the accuracy: loosen `tol`, or give "
        "nearly conflicting rows a sigma."
    ),
    Status.STOPPED: "The callback stopped the solve at {}.",
    Status.OPTIMAL: "Solved, with {}.",
}


def drive(
    problem: Problem, options: Options, y: Floats, memory: dict[str, Any], began: float
) -> Result:
    """Solve from `y`. `began` is the `time.perf_counter()` from which the time limit runs."""
    run = _Run(problem, options, began)
    with contextlib.ExitStack() as stack:
        stack.callback(run.reporter.close)
        stack.enter_context(np.errstate(all="ignore"))
        if problem.oracle.pass_work > 30_000 or problem.oracle.size > 60:
            stack.enter_context(one_blas_thread())
        result = run.solve(problem.working.admit(y), memory)
    logger.info("%s (%d iterations, %d passes)", result.message, result.nit, result.nfev)
    return result


class _Run:
    def __init__(self, problem: Problem, options: Options, began: float) -> None:
        self._problem, self._options, self._began = problem, options, began
        oracle = self._oracle = problem.oracle
        self._method, self._passes_before, self._nit = options.chosen_method(), oracle.passes, 0
        self._judge = Judge(oracle, problem.rows, self._method, options.tol)
        self.reporter = Reporter(oracle, options)
        # Clocks and callbacks differ between ranks, so what they say is put to a vote.
        self._votes = oracle.team.max(
            options.callback is not None or options.time_limit is not None
        )

    def solve(self, y: Floats, memory: dict[str, Any]) -> Result:
        problem, oracle = self._problem, self._oracle
        context = Context(oracle, problem.working, oracle.evaluate(y), self._options.tol, memory)
        self._method._check(context)
        if problem.proof:
            return self._result(
                Status.INFEASIBLE, self._judge.check(Step(context.start)), problem.proof
            )
        watch = Watch(problem, context.start, self._options.tol, self._method._slow)
        with contextlib.closing(self._method._steps(context)) as steps:  # type: ignore[type-var]
            status, answer, proof = self._iterate(
                itertools.chain([Step(context.start)], steps), watch
            )
        answer = answer or self._judge.conclusion()
        if answer.success and status != Status.STOPPED and not proof:
            return self._result(Status.OPTIMAL, answer)
        if status in (Status.STALLED, Status.ITERATION_LIMIT):
            proof = watch.last_look(status == Status.STALLED, self._search_time())
        return self._result(Status.INFEASIBLE if proof else status, answer, proof)

    def _iterate(
        self, steps: Iterator[Step], watch: Watch
    ) -> tuple[Status, Answer | None, Certificate | None]:
        for self._nit, step in enumerate(steps):
            figures = self._judge.estimate(step)
            interruption = self._interruption(step, figures)
            if interruption == Status.STOPPED and self._nit:
                return interruption, None, None
            if step.exact and (answer := self._judge.accept(self._nit, step, figures)):
                return Status.OPTIMAL, answer, None
            if interruption:
                return interruption, None, None
            if proof := watch.observe(self._nit, step.point, figures.residual, self._search_time()):
                return Status.INFEASIBLE, None, proof
        return Status.STALLED, None, None

    def _interruption(self, step: Step, figures: Any) -> Status | None:
        options, team = self._options, self._oracle.team
        if self._votes or options.progress:
            elapsed, passes = time.perf_counter() - self._began, self._passes()
            with team.together() if self._votes else contextlib.nullcontext():
                stop = self.reporter.report(self._nit, passes, elapsed, step, figures)
            late = options.time_limit is not None and elapsed >= options.time_limit
            stop, late = team.max((stop, late)) if self._votes else (False, False)
            if stop or late:
                return Status.STOPPED if stop else Status.TIME_LIMIT
        if options.max_iter is not None and self._nit >= options.max_iter:
            return Status.ITERATION_LIMIT
        return None

    def _passes(self) -> int:
        return self._oracle.passes - self._passes_before

    def _search_time(self) -> float:
        """A search for a conflict may take about as long again as the solve has."""
        elapsed, limit = time.perf_counter() - self._began, self._options.time_limit
        return min(2 + elapsed, np.inf if limit is None else max(limit - elapsed, 0.1))

    def _result(self, status: Status, answer: Answer, proof: Certificate | None = None) -> Result:
        figures, conflict = answer.figures, None
        if proof:
            conflict, wording = np.flatnonzero(proof.y), self._problem.wording
            met = "be met" if len(conflict) == 1 else "all be met"
            message = (
                f"Infeasible: {wording.names(conflict)} cannot {met} within {wording.domain}. "
                f"{wording.advice}"
            )
            if proof.margin < 1e-5:
                message += (
                    f" They are only {proof.margin:.0e} apart: if that is rounding, raise tol."
                )
        else:
            message = _ADVICE[status].format(
                f"residual {figures.residual:.1e} and gap {figures.gap:.1e}"
            )
        return Result(
            x=answer.primal.x,
            y=self._oracle.multipliers(answer.y),
            fun=figures.fun,
            gap=figures.gap,
            residual=figures.residual,
            success=status == Status.OPTIMAL,
            status=status,
            message=message,
            nit=self._nit,
            nfev=self._passes(),
            certificate=proof.y if proof else None,
            conflict=conflict,
        )
