"""The closed classes of a chain, and what can be proved by returns to one state in each.

With z the ranks up to a factor and r = z @ (I - G), z differs from the multiple of the solution
that agrees with it at that state by at most ``hitting @ |r|`` in the 1-norm, where `hitting` is
the expected number of steps to reach the state.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Floats, Integers
from fastdual._models.pagerank.chain import EPS, Chain
from fastdual._models.pagerank.escape import Escape, product_and_slack


class Classes:
    """Arrays here run over `states`: the recurrent ones that a jump can lead to, in order.

    The last may be the jump state, which holds no rank.
    """

    def __init__(self, chain: Chain, tol: float, tick: Callable[[int], None]) -> None:
        self._chain, self._tol, self._tick = chain, tol, tick
        whole = _leaving(chain.with_jump_state())
        self.states, self.label, passing = _closed_classes(whole)
        self.count = int(self.label.max()) + 1
        self.ranked = self.states < chain.n
        self.generator = whole[self.states][:, self.states]
        self.share, self._share_error = np.ones(1), 0.0
        if self.count > 1:
            self._absorb(whole[passing], passing)

    def _absorb(self, rows: Any, passing: Integers) -> None:
        """The chance that a surfer who starts with a jump ends in each class."""
        escape, start = Escape(rows[:, passing], self._tick), 1.0 * (passing == self._chain.n)

        def error(visits: Floats) -> float:
            product, slack = product_and_slack(escape.transposed, visits)
            return float(np.abs(start - product).sum() + 2 * slack.sum())

        visits = escape.solve(start, lambda z: 20 * error(z) / self._tol, left=True)
        arrivals = -product_and_slack(rows[:, self.states].T.tocsr(), visits)[0].astype(float)
        self.share = np.maximum(np.bincount(self.label, arrivals), 1e-300)
        self._share_error = error(visits) + len(arrivals) * EPS

    def masses(self, z: Floats) -> Floats:
        return np.asarray(np.bincount(self.label, z * self.ranked, self.count), dtype=float)

    def ranks(self, z: Floats) -> Floats:
        """z over all the nodes, nonnegative, with each class's share."""
        z = np.where(z > 0, z, 0.0)
        z = np.where((self.masses(z) > 0)[self.label], z, 1.0)
        x = np.zeros(self._chain.n)
        x[self.states[self.ranked]] = (z * (self.share / self.masses(z))[self.label])[self.ranked]
        return x / x.sum()

    def on_states(self, x: Floats) -> Floats:
        return np.append(x, self._chain.jump @ x)[self.states]

    def estimate(self, steps: int) -> Floats:
        """A rough z, from steps of a lazy surfer."""
        z = self.on_states(self.ranks(np.ones(len(self.states))))
        for _ in range(steps):
            z -= 0.7 * (z @ self.generator)
        self._chain.count(steps)
        return z

    @cached_property
    def _inner(self) -> Any:
        """All states but each class's anchor: the one that seems to be entered most often."""
        order = np.lexsort((self.estimate(12) * self.generator.diagonal(), self.label))
        inner = np.ones(len(order), dtype=bool)
        inner[order[np.cumsum(np.bincount(self.label)) - 1]] = False
        return inner

    @cached_property
    def _escape(self) -> Escape:
        return Escape(self.generator[self._inner][:, self._inner], self._tick)

    def solve(self, shortfall: Callable[[Floats], float]) -> Floats:
        """The ranks, from the visits to each state between returns to its anchor."""

        def ranks(visits: Floats) -> Floats:
            z = np.ones(len(self.states))
            z[self._inner] = visits
            return self.ranks(z)

        leaving = -((1.0 * ~self._inner) @ self.generator)[self._inner]
        return ranks(self._escape.solve(leaving, lambda z: shortfall(ranks(z)), left=True))

    @cached_property
    def hitting(self) -> Floats:
        """An upper bound: the inverse of an M-matrix is nonnegative, so ``M h >= 1`` proves it."""

        def least(times: Floats) -> float:
            product, slack = product_and_slack(self._escape.matrix, times)
            return float((product - slack).min(initial=1.0))

        ones = np.ones(self._escape.matrix.shape[0])
        times = self._escape.solve(ones, lambda h: 4 * (1 - least(h)), left=False, digits=5)
        margin = least(times)
        return times / margin if margin > 0 else np.inf * ones

    @cached_property
    def _inner_columns(self) -> Any:
        return self.generator.T.tocsr()[self._inner]

    def error(self, x: Floats) -> float:
        """A bound on the 1-norm error of an x that is 0 outside the classes."""
        z = self.on_states(x)
        rows, slack = product_and_slack(self._inner_columns, z)
        within = 2 * float(self.hitting @ (np.abs(rows) + slack))
        masses = self.masses(z) if self.count > 1 else x.sum()
        between = float(np.abs(masses - self.share).sum()) + self._share_error
        return within + between + 32 * EPS if within < np.inf else np.inf

    def multipliers(self, x: Floats) -> tuple[Floats, float]:
        """The y of the nodes' rows and of each class's sum, and ``norm(x + A.T @ y)**2``.

        The problem is the one on the classes: other nodes have no column, and a multiplier of 0.
        """
        z = self.on_states(x) * self.ranked
        sums = -self.masses(z * z) / np.maximum(self.masses(z), 1e-300)
        wanted = z + sums[self.label] * self.ranked
        y = np.zeros(self._chain.n + 1)

        def mismatch(inner: Floats) -> float:
            u = np.zeros(len(z))
            u[self._inner] = inner
            y[self.states] = u
            u[~self.ranked] = self._chain.landing @ y[:-1]
            return float(np.square(self.generator @ u - wanted)[self.ranked].sum())

        def shortfall(inner: Floats) -> float:
            return mismatch(inner) / (0.5 * self._tol * float(x @ x))

        inner = self._escape.solve(wanted[self._inner], shortfall, left=False, digits=6)
        left = mismatch(inner)
        return np.append(y[:-1], sums), left


def _leaving(chain: Any) -> Any:
    """``I - chain``. The diagonal is summed from the rest, as ``1 - chain[i, i]`` may cancel."""
    moves = chain - sp.diags_array(chain.diagonal())
    moves.eliminate_zeros()
    sums = (moves @ np.ones(chain.shape[0], dtype=np.longdouble)).astype(float)
    return sp.csr_array(sp.diags_array(sums) - moves)


def _closed_classes(whole: Any) -> tuple[Integers, Integers, Integers]:
    """The recurrent states that the last one leads to, their classes, and the transient ones."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    pattern = abs(whole)
    count, label = connected_components(pattern, connection="strong")
    sources = np.repeat(label, np.diff(whole.indptr))
    closed = np.ones(count, dtype=bool)
    closed[sources[sources != label[whole.indices]]] = False
    reached = np.sort(breadth_first_order(pattern, len(label) - 1, return_predecessors=False))
    recurrent = closed[label[reached]]
    states = reached[recurrent]
    return states, np.unique(label[states], return_inverse=True)[1], reached[~recurrent]
