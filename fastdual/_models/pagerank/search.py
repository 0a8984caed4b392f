"""The search for ranks: each candidate is measured, and the best is kept."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from fastdual._arrays import Floats
from fastdual._models.pagerank.chain import Balance, Chain
from fastdual._models.pagerank.classes import Classes
from fastdual._models.pagerank.multipliers import Multipliers
from fastdual._solver.monitor import Monitor
from fastdual._solver.result import Status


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
    def __init__(self, chain: Chain, monitor: Monitor, threads: int) -> None:
        self.chain, self.monitor, self.tol = chain, monitor, monitor.options.tol
        self.sweeps = Multipliers(chain, self.tol, threads)
        self.finishing = False  # x is final, so only the clock may end the work on y
        # The present iterate, which may not be the best, and its residual.
        self.current: Callable[[], Floats] = lambda: chain.landing
        self.residual = 1.0

    @property
    def best(self) -> Candidate | None:
        return cast(Candidate | None, self.monitor.best)

    @cached_property
    def classes(self) -> Classes:
        return Classes(self.chain, self.tol, self.tick)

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
            bounded = self.best is not None and self.best.error < np.inf
            error = self.classes.error(x) if bound or bounded else np.inf
        ranks = Candidate(x, balance, error, max(error, balance.residual) / self.tol)
        self.monitor.offer(ranks, (ranks.shortfall, balance.norm))
        return ranks

    def tick(self, passes: int = 0) -> None:
        """Count an iteration."""
        monitor = self.monitor
        monitor.count(passes)
        limit = monitor.limit()
        if limit == Status.TIME_LIMIT or (limit and not self.finishing):
            raise Interrupted(limit)
        if self.finishing:
            return
        if monitor.report(self.residual, lambda: distribution(self.current())):
            raise Interrupted(Status.STOPPED)
