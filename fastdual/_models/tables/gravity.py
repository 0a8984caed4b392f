"""Trip distribution by the gravity model."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdual._models.tables.gravity_model import GravityModel, GravityResult
from fastdual._models.tables.margins import in_format_of, settings_for
from fastdual._models.tables.trip_ends import SIDES, zone_axes
from fastdual._oracles.cells import Cells, checked_cells, read_only
from fastdual._problem.labels import align
from fastdual._solver.result import Status, warn_unless_solved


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
        Those of `solve`, from `method` to `progress`.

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
    settings = settings_for("gravity", options)
    cells = checked_cells("cost", cost, np.inf, settings.threads)
    zones = zone_axes(zones, cost, cells.values.shape)
    given = productions, attractions, beta, mean_cost, deterrence, alpha, rescale, zones
    result = GravityModel(cells, in_format_of(cost), *given).solve(settings, {})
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
        self._settings = settings_for("Gravity", options)
        cells = self._own(cost)
        zones = zone_axes(zones, cost, cells.values.shape)
        given = productions, attractions, beta, mean_cost, deterrence, alpha, rescale, zones
        self._model = GravityModel(cells, in_format_of(cost), *given)
        self._model.totals(self._settings.options.tol)
        start = self._settings.warm_start
        self._y = None if start is None else self._model.start(start)
        self._memory: dict[str, Any] = {}

    def _own(self, cost: Any) -> Cells:
        cells = checked_cells("cost", cost, np.inf, self._settings.threads)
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
            old, sides = self._model, zip(SIDES, (productions, attractions), strict=True)
            changes: dict[str, Any] = {name: side for name, side in sides if side is not None}
            if cost is not None:
                cells, shape = self._own(cost), old.cells.values.shape
                if cells.values.shape != shape:
                    raise ValueError(f"cost must keep its shape {shape}, not {cells.values.shape}")
                if align("cost", cost, *old.zones) is not cost:
                    raise ValueError("cost must keep the order of its zones")
                changes |= {"cells": cells, "finish": in_format_of(cost)}
            if beta is not None or mean_cost is not None:
                changes |= {"beta": beta, "mean_cost": mean_cost}
            model = replace(old, **changes)
            model.totals(self._settings.options.tol)
            if model.lines != old.lines:
                self._y = None
            elif self._y is not None and len(self._y) == old.lines and mean_cost is not None:
                self._y = np.append(self._y, old.beta or 0.0)
            self._model = model

    def solve(self, *, warm_start: Any = None, **options: Any) -> GravityResult:
        """Solve, from `warm_start` or else from the last solution.

        `options` replace the model's for this call alone.
        """
        with self._lock:
            start = {"warm_start": self._y if warm_start is None else warm_start}
            settings = settings_for("solve", self._options | options | start)
            result = self._model.solve(settings, self._memory)
            if result.status in (Status.INFEASIBLE, Status.STALLED):
                self._memory.clear()
            else:
                self._y = result.y.copy()
        warn_unless_solved(result)
        return result
