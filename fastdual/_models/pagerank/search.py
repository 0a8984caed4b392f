"""The best ranks so far, and the limits and reports of the search for better ones."""

import time
from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from fastdual._arrays import Floats
from fastdual._models.pagerank.chain import Balance, Chain
from fastdual._models.pagerank.classes import Classes
from fastdual._models.pagerank.multipliers import Multipliers
from fastdual._problem.team import SOLO
from fastdual._solver.options import Options
from fastdual._solver.reporting import Reporter
from fastdual._solver.result import Status
from fastdual._solver.stopping import Figures


class Interrupted(Exception):
    """A limit or the callback has ended the search. The argument is the status."""


class Candidate(NamedTuple):
    x: Floats
    balance: Balance
    error: float  # a bound, in the 1-norm
    shortfall: float  # at most 1 for a success


def distribution(z: Floats) -> Floats:
    x = np.fmax(z, 0.0)
    total = x.sum()
    return x / total if 0 < total < np.inf else np.full(len(x), 1 / len(x))


class Search:
    def __init__(self, chain: Chain, options: Options, began: float, threads: int) -> None:
        self.chain, self.tol, self._options, self._began = chain, options.tol, options, began
        self.sweeps = Multipliers(chain, options.tol, threads)
        self.nit = 0
        self.finishing = False  # x is final, so only the clock may end the work on y
        self.best: Candidate | None = None
        # The present iterate, which may not be the best, and its residual.
        self.current: Callable[[], Floats] = lambda: chain.landing
        self.residual = 1.0
        reported: Any = SimpleNamespace(team=SOLO, multipliers=np.copy)
        self._reporter = Reporter(reported, options)

    def close(self) -> None:
        self._reporter.close()
        self.sweeps.close()

    @cached_property
    def classes(self) -> Classes:
        return Classes(self.chain, self.tol, self.tick)

    @property
    def classified(self) -> bool:
        return "classes" in vars(self)

    @property
    def solved(self) -> bool:
        return self.best is not None and self.best.shortfall <= 1

    def offer(self, z: Floats, *, bound: bool = True) -> Candidate:
        """Measure z afresh, and keep it if it is the best.

        Without `bound`, no work is spent on the bound at damping 1.
        """
        chain, x = self.chain, distribution(z)
        balance = chain.balance(x)
        if chain.damping < 1:
            error = chain.error(balance.norm)
        else:
            error = self.classes.error(x) if bound or self._bounded() else np.inf
        ranks = Candidate(x, balance, error, max(error, balance.residual) / self.tol)
        best = self.best
        if best is None or (ranks.shortfall, balance.norm) <= (best.shortfall, best.balance.norm):
            self.best = ranks
        return ranks

    def _bounded(self) -> bool:
        return self.best is not None and self.best.error < np.inf

    def tick(self, passes: int = 0) -> None:
        """Count an iteration."""
        options, elapsed = self._options, time.perf_counter() - self._began
        self.chain.passes += passes
        if not self.finishing:
            self._count(elapsed)
        if options.time_limit is not None and elapsed >= options.time_limit:
            raise Interrupted(Status.TIME_LIMIT)

    def _count(self, elapsed: float) -> None:
        options = self._options
        if options.max_iter is not None and self.nit >= options.max_iter:
            raise Interrupted(Status.ITERATION_LIMIT)
        self.nit += 1
        if options.callback is not None or options.progress:
            answer = SimpleNamespace(x=lambda: distribution(self.current()), y=np.zeros(0))
            step: Any = SimpleNamespace(average=answer)
            figures = Figures(self.residual, 0.0, np.nan, np.nan)
            if self._reporter.report(self.nit, self.chain.passes, elapsed, step, figures):
                raise Interrupted(Status.STOPPED)
