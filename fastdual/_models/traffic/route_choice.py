"""Logit choice among given routes, and Newton's method on the link costs at which it is made.

With a cost t on each link, a pair's trips split as ``softmax(-theta * L.T @ t)``. If links have
increasing cost functions, the t at which those give back the same flows maximises a concave dual.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Flags, Floats, dot, real_array, require
from fastdual._kernels import scan
from fastdual._network.rerouting import after_rerouting
from fastdual._problem.labels import align, axes_of, labels_of, positions
from fastdual._problem.matrix import checked_matrix
from fastdual._solver.monitor import Monitor

_MOST_HALVINGS = 40


class Costs(Protocol):
    """The links' costs as functions of their flows above `origin`, down to `least_flow`."""

    @property
    def origin(self) -> Any: ...

    @property
    def least_flow(self) -> float: ...
    def cost(self, flow: Floats) -> Floats: ...
    def slope(self, flow: Floats) -> Floats: ...
    def conjugate(self, flow: Floats) -> float: ...


class Split(NamedTuple):
    """The choice at the costs of the flows `assumed`. `x` is on the routes that have a rival."""

    assumed: Floats
    cost: Floats
    x: Floats
    flow: Floats
    excess: Floats  # of `flow` above what was assumed
    value: float  # the dual, negated and up to a constant
    size: float  # of the terms in `value`


class RouteChoice:
    """Checked routes. Each is kept as its difference from the first of its pair."""

    def __init__(self, L: Any, pair: Any, demand: Any, closed: Flags | None = None) -> None:
        checked = checked_matrix(L, name="L")
        if checked.summary[scan.NEGATIVE_SUM].any():
            raise ValueError("L must be nonnegative")
        self.L, (links, routes) = sp.csc_array(checked.to_scipy()), checked.shape
        self.link_axis, route_axis = axes_of(L, checked.shape)
        if closed is not None and len(closed) != links:
            raise ValueError(f"L has {links} rows, but the network has {len(closed)} links")
        self.demand = real_array("demand", demand).copy()
        require("demand", np.isfinite(self.demand), "must be finite", self.demand)
        require("demand", self.demand >= 0, "must be nonnegative", self.demand)
        self.pair = _positions(align("pair", pair, route_axis), demand, routes, self.demand.size)
        trips = self.demand.ravel()
        usable = trips[self.pair] > 0
        if closed is not None:
            usable &= self.L.T @ (closed * 1.0) == 0
        rivals = np.bincount(self.pair[usable], minlength=len(trips))
        served = (rivals > 0) | (trips == 0)
        require(
            "demand",
            served.reshape(self.demand.shape),
            "needs an open route for each pair with trips",
            self.demand,
        )

        order = np.flatnonzero(usable)[np.argsort(self.pair[usable], kind="stable")]
        first = order[np.flatnonzero(np.diff(self.pair[order], prepend=-1))]
        self._alone = np.zeros(routes)
        self._alone[first] = trips[self.pair[first]]
        self._base = self.L @ self._alone
        self._routes = order[rivals[self.pair[order]] > 1]
        opens = np.diff(self.pair[self._routes], prepend=-1) != 0
        self._starts, self._group = np.flatnonzero(opens), np.cumsum(opens) - 1
        leaders = self._routes[self._starts]
        self._trips = trips[self.pair[leaders]]
        self._detours = self.L[:, self._routes] - self.L[:, leaders[self._group]]
        self.varies = abs(self._detours).sum(axis=1) > 0

    def on_all_routes(self, x: Floats) -> Floats:
        flows = self._alone.copy()
        flows[self._routes] = x
        return flows

    def at_cost(self, cost: Floats) -> tuple[Floats, Floats, Floats]:
        """The rival routes' flows, the links' flows, and each pair's trips times its log-sum."""
        if not len(self._routes):
            return np.zeros(0), self._base, np.zeros(0)
        utility = -(self._detours.T @ np.where(self.varies, cost, 0.0))
        best = np.maximum.reduceat(utility, self._starts)
        weights = np.exp(utility - best[self._group])
        sums = np.add.reduceat(weights, self._starts)
        x = weights * (self._trips / sums)[self._group]
        flow = np.maximum(self._base + self._detours @ x, 0.0)
        return x, flow, self._trips * (best + np.log(sums))

    def apart(self, x: Floats, other: Floats) -> float:
        """The largest difference on a route, as a share of its pair's trips."""
        return float((np.abs(x - other) / self._trips[self._group]).max(initial=0.0))

    def _split(self, costs: Costs, theta: float, assumed: Floats) -> Split:
        base = self._base - costs.origin
        assumed = np.where(self.varies, np.maximum(assumed, costs.least_flow), base)
        cost = costs.cost(assumed)
        x, flow, sums = self.at_cost(theta * cost)
        paid = np.where(self.varies, cost, 0.0) * base
        conjugate = costs.conjugate(assumed)
        value = sums.sum() / theta - paid.sum() + conjugate
        size = np.abs(sums).sum() / theta + np.abs(paid).sum() + abs(conjugate)
        return Split(assumed, cost, x, flow, flow - costs.origin - assumed, value, size)

    def _covariance(self, x: Floats) -> Any:
        weighted = self._detours * x
        columns = np.arange(len(x)), self._group
        means = weighted @ sp.csc_array((self._trips[self._group] ** -0.5, columns))
        return weighted @ self._detours.T - means @ means.T

    def _overshoots(self, now: Split, trial: Split) -> bool:
        """By the dual's slopes, which show small pairs that its value loses beside large ones."""
        change = trial.cost[self.varies] - now.cost[self.varies]
        before, after, flow = (v[self.varies] for v in (now.excess, trial.excess, trial.flow))
        return -dot(change, after) > 0.5 * abs(dot(change, before)) + 1e-14 * dot(abs(change), flow)

    def newton(self, costs: Costs, theta: float, start: Floats, call: Monitor) -> Iterator[Split]:
        """The choice at `start`, and after each step. It ends when no step gains."""
        now = self._split(costs, theta, start)
        call.count(1)
        while True:
            yield now
            if not len(now.x):
                return
            slopes, short = costs.slope(now.assumed), now.excess
            step = after_rerouting(theta * self._covariance(now.x), slopes, short)
            gain, length = dot(slopes * short, step), 1.0
            for _ in range(_MOST_HALVINGS):
                trial = self._split(costs, theta, now.assumed + length * step)
                call.count(1)
                rise, rounding = trial.value - now.value, 1e-14 * now.size
                if abs(rise) <= rounding and self._overshoots(now, trial):
                    length /= 2
                    continue
                if rise <= rounding - 1e-4 * length * gain:
                    break
                # The least of the parabola through what is known, within reason.
                length *= np.clip(0.5 * length * gain / (rise + length * gain), 0.1, 0.5)
            else:
                return
            now = trial


def _positions(pair: Any, demand: Any, routes: int, pairs: int) -> Any:
    """Each route's position in `demand`. If that has labels, `pair` holds those."""
    if (labels := labels_of(demand, 1)[0]) is not None:
        found = positions(pair, labels)
        require("pair", found >= 0, "must hold labels of demand", np.asarray(pair))
        pair = found
    pair = real_array("pair", pair)
    if pair.shape != (routes,):
        raise ValueError(f"pair has shape {pair.shape}, but L has {routes} columns")
    valid = (pair >= 0) & (pair < pairs) & (pair == np.floor(pair))
    require("pair", valid, f"must hold positions in demand, from 0 to {pairs - 1}", pair)
    return pair.astype(np.int64)
