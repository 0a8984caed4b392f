"""The loop of `minimize`: limits, the callback, and the result."""

import contextlib
import inspect
import itertools
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fastdual._arrays import Floats
from fastdual._models.minimize.judge import Prover
from fastdual._oracles.base import Point
from fastdual._oracles.function import FunctionOracle
from fastdual._solver.options import Options
from fastdual._solver.result import Result, Status
from fastdual.methods._composite import Composite

logger = logging.getLogger("fastdual")

_ADVICE = {
    Status.OPTIMAL: "Solved, with {}.",
    Status.STOPPED: "The callback stopped the solve at {}.",
    Status.ITERATION_LIMIT: "Reached max_iter with {}. Raise it, or go on from this x.",
    Status.TIME_LIMIT: "Reached time_limit with {}. Raise it, or go on from this x.",
    Status.STALLED: (
        "Made no more progress at {}. Check that the function is convex and bounded below, that "
        "jac is its gradient, and that any L is large enough. Kinks need jac, and the method "
        '"auto" or "universal". Rounding or oracle_error may also call for a looser tol.'
    ),
}
_DOUBT = "Finite differences cannot confirm the minimum, leaving {}. Give jac, or loosen tol."


@dataclass(frozen=True, eq=False, kw_only=True)
class MinimizeResult(Result):
    """The `Result` of `minimize`. `y` is empty, and `residual` is 0, as x is always feasible.

    Attributes
    ----------
    fun : float
        The function at x, with any `penalty`.
    gap : float
        No point within ``max(1, norm(x))`` of x is lower than `fun` by more than this.
    jac : ndarray
        The function's gradient at x.
    nfev, njev : int
        Calls of the function, and gradients taken.

    Examples
    --------
    >>> import fastdual as fd
    >>> fd.minimize(lambda x: (x @ x, 2 * x), [3, 4], jac=True).gap <= 1e-6
    True
    """

    jac: Floats
    njev: int

    def _for_scipy(self) -> Any:
        from scipy.optimize import OptimizeResult

        entries = {field.name: getattr(self, field.name) for field in fields(self)}
        unused = "y", "residual", "certificate", "conflict"
        entries["status"] = list(_ADVICE).index(self.status)
        return OptimizeResult({name: entries[name] for name in entries if name not in unused})


def iterate(
    points: Iterator[Point],
    problem: Composite,
    judge: Prover,
    options: Options,
    shape: tuple[int, ...],
    began: float,
) -> tuple[Status, int]:
    """Why the iterations ended, and how many there were."""
    notify, nit = _notifier(options.callback, problem, shape), 0
    with _counter(options.progress) as count:
        for nit, point in enumerate(itertools.chain([judge.start], points)):
            count(judge.tightest.gap)
            if nit and notify(point, nit):
                return Status.STOPPED, nit
            if judge.done(nit):
                return Status.OPTIMAL, nit
            if options.max_iter is not None and nit >= options.max_iter:
                return Status.ITERATION_LIMIT, nit
            if options.time_limit is not None and time.perf_counter() - began >= options.time_limit:
                return Status.TIME_LIMIT, nit
            if judge.stalled(nit):
                break
    return Status.STALLED, nit


@contextlib.contextmanager
def _counter(shown: bool) -> Iterator[Callable[[float], Any]]:
    if not shown:
        yield lambda gap: None
        return
    from tqdm.auto import tqdm

    with tqdm(leave=False) as bar:
        yield lambda gap: (bar.set_postfix_str(f"gap {gap:.1e}", refresh=False), bar.update())


def _notifier(
    callback: Any, problem: Composite, shape: tuple[int, ...]
) -> Callable[[Point, int], bool]:
    """Calls `callback` as SciPy would, and says whether it asks to stop."""
    if callback is None:
        return lambda point, nit: False
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False

    def notify(point: Point, nit: int) -> bool:
        x = point.y.reshape(shape).copy()
        try:
            if wants_result:
                from scipy.optimize import OptimizeResult

                state = OptimizeResult(x=x, fun=problem.value(point), nit=nit)
                reply = callback(intermediate_result=state)
            else:
                reply = callback(x)
        except StopIteration:
            return True
        return reply is True or reply is np.True_

    return notify


def conclude(
    judge: Prover, oracle: FunctionOracle, status: Status, nit: int, shape: tuple[int, ...]
) -> MinimizeResult:
    proof, success, doubted = judge.conclusion(status == Status.STALLED)
    if status != Status.STOPPED and (success or doubted):
        status = Status.OPTIMAL if success else Status.STALLED
    advice = _DOUBT if doubted and status == Status.STALLED else _ADVICE[status]
    message = advice.format(f"gap {proof.gap:.1e}")
    logger.info("%s (%d iterations, %d calls)", message, nit, oracle.calls)
    return MinimizeResult(
        x=proof.point.y.reshape(shape).copy(),
        y=np.empty(0),
        fun=proof.value,
        gap=proof.gap,
        residual=0.0,
        success=status == Status.OPTIMAL,
        status=status,
        message=message,
        nit=nit,
        nfev=oracle.calls,
        jac=proof.point.gradient.reshape(shape),
        njev=oracle.gradients,
    )
