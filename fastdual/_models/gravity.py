"""Trip distribution by the gravity model."""

import math
import numbers
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdual._arrays import Floats, number
from fastdual._models.listing import Solved
from fastdual._models.margins import (
    Block,
    Settings,
    checked_labels,
    in_format_of,
    line_totals,
    naming,
    reconciled,
    settings_for,
    warm_multipliers,
)
from fastdual._models.power_search import matching_power
from fastdual._models.two_way import TwoWay
from fastdual._oracles.cells import Cells, checked_cells, read_only, require_cells
from fastdual._solver.problem import Wording
from fastdual._solver.result import Result, Status, extended, warn_unless_solved

_DETERRENCES = ("exponential", "power", "combined")
_RESCALE = (
    "Pass rescale=True to scale the attractions to the productions' total, "
    'or rescale="productions" for the reverse.'
)


@dataclass(frozen=True, eq=False, kw_only=True)
class GravityResult(Result):
    """A `Result` whose `x` is the trip table.

    Attributes
    ----------
    beta : float
        As given, or as found for `mean_cost`.
    mean_cost : float
        Of the trips in `x`; NaN if there are none.
    y : ndarray
        The origins' multipliers, then the destinations', for the totals that were given:
        ``x[i, j] = f(cost[i, j]) * exp(-y[i] - y[m + j])`` for m origins. With `mean_cost`, beta
        follows them.

    Examples
    --------
    >>> import fastdual as fd
    >>> round(fd.gravity([[1, 3], [3, 1]], [5, 5], [5, 5], beta=0).mean_cost, 6)
    2.0
    """

    beta: float
    mean_cost: float


def gravity(
    cost: Any,
    productions: ArrayLike | None,
    attractions: ArrayLike | None,
    *,
    beta: float | None = None,
    mean_cost: float | None = None,
    deterrence: str = "exponential",
    alpha: float | None = None,
    rescale: bool | str = False,
    zones: Any = None,
    **options: Any,
) -> GravityResult:
    """Distribute trips as ``x[i, j] = A[i] * B[j] * f(cost[i, j])``, to meet the zones' totals.

    Parameters
    ----------
    cost : array or sparse matrix, origins by destinations
        A pair with an infinite cost, or that a sparse matrix does not list, gets no trips.
    productions, attractions : array or None
        With None for one of them, the model is singly constrained and that side's factors are 1.
    beta, mean_cost : float
        Give one. With `mean_cost`, beta is found such that the trips have that mean cost.
    deterrence : {"exponential", "power", "combined"}
        f is ``exp(-beta * cost)``, ``cost**-beta`` or ``cost**alpha * exp(-beta * cost)``. Raised
        to a power, a cost of 0 counts as half its origin's least positive cost.
    alpha : float
        For "combined" only.
    rescale : bool, "attractions" or "productions"
        The side to scale to the other's total; True is "attractions". Without it the totals must
        agree to ``tol / 2``.
    zones : sequence, or a pair of them for origins and destinations, optional
        The ids that messages use in place of positions.
    **options
        `method`, `tol`, `max_iter`, `time_limit`, `warm_start`, `threads`, `callback` and
        `progress`, as for `solve`.

    Returns
    -------
    GravityResult

    See Also
    --------
    Gravity : The same model, to be solved again as costs change.

    Examples
    --------
    >>> import fastdual as fd
    >>> result = fd.gravity([[2, 9], [7, 3]], [60, 40], [50, 50], mean_cost=4.4)
    >>> result.x.round(2)
    array([[38.18, 21.82],
           [11.82, 28.18]])
    >>> round(result.beta, 3)
    0.13
    """
    began, settings = time.perf_counter(), settings_for("gravity", options)
    cells = checked_cells("cost", cost, np.inf, settings.threads)
    given = productions, attractions, beta, mean_cost, deterrence, alpha, rescale, zones
    result = _Model(cells, in_format_of(cost), *given).solve(settings, {}, began)
    warn_unless_solved(result)
    return result


class Gravity:
    """A gravity model for a feedback loop: each solve starts from the last solution.

    It takes the arguments of `gravity`, and keeps its own copy of them. Calls on one model from
    several threads take turns.

    Examples
    --------
    >>> import fastdual as fd
    >>> model = fd.Gravity([[2, 9], [7, 3]], [60, 40], [50, 50], beta=0.2)
    >>> model.solve().x[0].round(1)
    array([41.9, 18.1])
    >>> model.update(cost=[[2, 14], [7, 3]])
    >>> model.solve().x[0].round(1)
    array([45.5, 14.5])
    """

    def __init__(
        self,
        cost: Any,
        productions: ArrayLike | None,
        attractions: ArrayLike | None,
        *,
        beta: float | None = None,
        mean_cost: float | None = None,
        deterrence: str = "exponential",
        alpha: float | None = None,
        rescale: bool | str = False,
        zones: Any = None,
        **options: Any,
    ) -> None:
        self._lock, self._options = threading.RLock(), options
        settings = settings_for("Gravity", options)
        given = productions, attractions, beta, mean_cost, deterrence, alpha, rescale, zones
        self._model = _Model(self._own(cost), in_format_of(cost), *given)
        self._model.totals(settings.options.tol)
        self._y: Floats | None = None
        if settings.warm_start is not None:
            self._y = self._model.start(settings.warm_start)
        self._memory: dict[str, Any] = {}

    def _own(self, cost: Any) -> Cells:
        cells = checked_cells("cost", cost, np.inf, settings_for("Gravity", self._options).threads)
        values = cells.values.copy()
        return replace(cells, values=read_only(values) if cells.dense else values)

    def update(
        self,
        *,
        cost: Any = None,
        productions: ArrayLike | None = None,
        attractions: ArrayLike | None = None,
        beta: float | None = None,
        mean_cost: float | None = None,
    ) -> None:
        """Change the data that are given, and keep the rest. After an error nothing has changed.

        `beta` and `mean_cost` replace each other. The zones stay the same.
        """
        with self._lock:
            old, changes = self._model, {"productions": productions, "attractions": attractions}
            changes = {name: value for name, value in changes.items() if value is not None}
            if cost is not None:
                cells, shape = self._own(cost), old.cells.values.shape
                if cells.values.shape != shape:
                    raise ValueError(f"cost must keep its shape {shape}, not {cells.values.shape}")
                changes |= {"cells": cells, "finish": in_format_of(cost)}  # type: ignore[dict-item]
            if beta is not None or mean_cost is not None:
                changes |= {"beta": beta, "mean_cost": mean_cost}
            model = replace(old, **changes)  # type: ignore[arg-type]
            model.totals(settings_for("Gravity", self._options).options.tol)
            if model.lines != old.lines:
                self._y = None
            elif self._y is not None and len(self._y) == old.lines and mean_cost is not None:
                self._y = np.append(self._y, old.beta or 0.0)
            self._model = model

    def solve(
        self, *, warm_start: Result | ArrayLike | None = None, **options: Any
    ) -> GravityResult:
        """Solve, from `warm_start` or else from the last solution.

        `options` replace the model's for this call alone.
        """
        began = time.perf_counter()
        with self._lock:
            start = {"warm_start": self._y if warm_start is None else warm_start}
            settings = settings_for("solve", self._options | options | start)
            result = self._model.solve(settings, self._memory, began)
            if result.status in (Status.INFEASIBLE, Status.STALLED):
                self._memory.clear()
            else:
                self._y = result.y.copy()
        warn_unless_solved(result)
        return result


def _signed(name: str, value: Any) -> float:
    if isinstance(value, numbers.Real) and not math.isfinite(value):
        raise ValueError(f"{name} must be finite, but is {value}")
    negative = isinstance(value, numbers.Real) and float(value) < 0
    return -number(name, -value) if negative else number(name, value, zero=True)


@dataclass
class _Model:
    """The arguments of `gravity`, checked."""

    cells: Cells
    finish: Any
    productions: Any
    attractions: Any
    beta: float | None
    mean_cost: float | None
    deterrence: str
    alpha: float | None
    rescale: bool | str
    zones: Any

    def __post_init__(self) -> None:
        m, n = self.cells.values.shape
        if self.productions is None and self.attractions is None:
            raise ValueError("give productions, attractions or both")
        if self.productions is not None:
            self.productions = line_totals("productions", self.productions, m, "rows in cost")
        if self.attractions is not None:
            self.attractions = line_totals("attractions", self.attractions, n, "columns in cost")
        self.lines = m * (self.productions is not None) + n * (self.attractions is not None)
        if self.rescale not in (False, True, "attractions", "productions"):
            raise ValueError(
                f'rescale must be True, False, "attractions" or "productions", not {self.rescale!r}'
            )
        self._check_deterrence()
        paired = isinstance(self.zones, tuple) and len(self.zones) == 2 and np.ndim(self.zones[0])
        origins, destinations = self.zones if paired else (self.zones, self.zones)
        if self.zones is not None:
            self.zones = (
                checked_labels("zones", origins, m),
                checked_labels("zones", destinations, n),
            )

    def _check_deterrence(self) -> None:
        if self.deterrence not in _DETERRENCES:
            raise ValueError(
                f'deterrence must be "exponential", "power" or "combined", not {self.deterrence!r}'
            )
        if (self.beta is None) == (self.mean_cost is None):
            raise ValueError("give either beta, or the mean_cost to find it from")
        if self.beta is not None:
            self.beta = number("beta", self.beta, zero=True)
        else:
            self.mean_cost = _signed("mean_cost", self.mean_cost)
        if (self.deterrence == "combined") != (self.alpha is not None):
            raise ValueError(
                'alpha goes with deterrence="combined", which is cost**alpha * exp(-beta * cost): '
                "give both or neither"
            )
        if self.alpha is not None:
            self.alpha = _signed("alpha", self.alpha)
        if self.deterrence != "exponential" and self.cells.extremes[0] < 0:
            rule = f"must be nonnegative for {self.deterrence} deterrence"
            require_cells("cost", self.cells.values, lambda v: v >= 0, rule)

    def totals(self, tol: float) -> tuple[Any, Any, float]:
        """Productions and attractions that agree, and how far rounding had them apart."""
        sides = {"productions": self.productions, "attractions": self.attractions}
        if self.productions is None or self.attractions is None:
            return self.productions, self.attractions, 0.0
        step = -1 if self.rescale == "productions" else 1
        ordered = dict(list(sides.items())[::step])
        scaled, mismatch = reconciled(ordered, tol, bool(self.rescale), _RESCALE)
        productions, attractions = scaled[::step]
        return productions, attractions, mismatch

    def start(self, warm_start: Any) -> Floats:
        """A run with `beta` may start from one with `mean_cost`, and the reverse."""
        size = self.lines + (self.mean_cost is not None)
        y = np.ravel(warm_start.y) if isinstance(warm_start, Result) else warm_start
        if np.ndim(y) == 1 and len(y) in (self.lines, self.lines + 1):
            y = np.append(y, getattr(warm_start, "beta", 0.0))[:size]
        return warm_multipliers(y, size)

    def _wording(self) -> Wording:
        shape = self.cells.values.shape
        ids: Sequence[Any] = self.zones or [range(size) for size in shape]
        sides = ("production", self.productions), ("attraction", self.attractions)
        blocks = [
            Block(
                size, f"the {word} of zone {{}}", f"the {word}s of zones {{}}", labels.__getitem__
            )
            for (word, totals), size, labels in zip(sides, shape, ids, strict=True)
            if totals is not None
        ]
        advice = "Correct those totals, or give a finite cost to more of those zones' pairs."
        if self.mean_cost is not None:
            blocks.append(Block(1, f"the mean cost of {self.mean_cost:g}"))
            advice = "Check those figures, and that mean_cost is in the units of cost."
        return Wording(naming(blocks), advice, "the pairs that have a finite cost")

    def solve(self, settings: Settings, memory: dict[str, Any], began: float) -> GravityResult:
        productions, attractions, mismatch = self.totals(settings.options.tol)
        settings = settings.tightened(mismatch)
        if settings.warm_start is not None:
            settings = settings._replace(warm_start=self.start(settings.warm_start))
        trips = float((attractions if productions is None else productions).sum())
        table = TwoWay(
            self.cells, productions, attractions, self._wording(), self.finish, memory=memory
        )
        if self.mean_cost is not None and trips == 0:
            raise ValueError("mean_cost cannot be met by zones that have no trips")
        result, cost = self._solve(table, trips, settings, began)
        if not self.cells.dense:
            trips = float(result.x.sum())
        return extended(
            result,
            GravityResult,
            residual=result.residual + mismatch,
            beta=float(result.y[-1]) if self.beta is None else self.beta,
            mean_cost=cost / trips if trips else math.nan,
        )

    def _solve(self, table: TwoWay, trips: float, settings: Settings, began: float) -> Solved:
        total_cost = None if self.mean_cost is None else self.mean_cost * trips
        if self.deterrence != "power":
            cells = replace(self.cells, power=self.alpha or 0.0, slope=self.beta or 0.0)
            return replace(table, cells=cells, total_cost=total_cost).solve(settings, began)
        if self.beta is not None:
            return replace(table, cells=replace(self.cells, power=-self.beta)).solve(
                settings, began
            )
        return matching_power(replace(table, total_cost=total_cost), settings, began)
