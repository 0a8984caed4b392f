"""The gravity model as a two-way table problem: its checks, its wording and its result."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdual._arrays import Floats, number
from fastdual._models.tables.margins import Block, Settings, line_totals, naming, warm_multipliers
from fastdual._models.tables.power_search import matching_power
from fastdual._models.tables.trip_ends import SIDES, agreeing
from fastdual._models.tables.two_way import TwoWay
from fastdual._oracles.cells import Cells, require_cells
from fastdual._problem.labels import Axis, align
from fastdual._solver.problem import Wording
from fastdual._solver.result import Result, extended

DETERRENCES = ("exponential", "power", "combined")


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


def _signed(name: str, value: Any) -> float:
    if isinstance(value, numbers.Real) and not math.isfinite(value):
        raise ValueError(f"{name} must be finite, but is {value}")
    negative = isinstance(value, numbers.Real) and float(value) < 0
    return -number(name, -value) if negative else number(name, value, zero=True)


@dataclass
class GravityModel:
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
    zones: list[Axis]

    def __post_init__(self) -> None:
        if self.productions is None and self.attractions is None:
            raise ValueError("give productions, attractions or both")
        self.lines = 0
        for name, lines, axis in zip(SIDES, ("rows", "columns"), self.zones, strict=True):
            if (given := align(name, getattr(self, name), axis)) is not None:
                setattr(self, name, line_totals(name, given, axis.size, f"{lines} in cost"))
                self.lines += axis.size
        self._check_deterrence()

    def _check_deterrence(self) -> None:
        if self.deterrence not in DETERRENCES:
            raise ValueError(f"deterrence must be one of {DETERRENCES}, not {self.deterrence!r}")
        if (self.beta is None) == (self.mean_cost is None):
            raise ValueError("give either beta, or the mean_cost to find it from")
        if self.beta is not None:
            self.beta = number("beta", self.beta, zero=True)
        else:
            self.mean_cost = _signed("mean_cost", self.mean_cost)
        if (self.deterrence == "combined") != (self.alpha is not None):
            raise ValueError('alpha goes with `deterrence="combined"`: give both or neither')
        if self.alpha is not None:
            self.alpha = _signed("alpha", self.alpha)
        if self.deterrence != "exponential" and self.cells.extremes[0] < 0:
            rule = f"must be nonnegative for {self.deterrence} deterrence"
            require_cells("cost", self.cells.values, lambda v: v >= 0, rule)

    def totals(self, tol: float) -> tuple[Any, Any, float]:
        """Productions and attractions that agree, and how far rounding had them apart."""
        return agreeing(self.productions, self.attractions, self.rescale, tol)

    def start(self, warm_start: Any) -> Floats:
        """A run with `beta` may start from one with `mean_cost`, and the reverse."""
        size = self.lines + (self.mean_cost is not None)
        y = np.ravel(warm_start.y) if isinstance(warm_start, Result) else warm_start
        if np.ndim(y) == 1 and len(y) in (self.lines, self.lines + 1):
            y = np.append(y, getattr(warm_start, "beta", 0.0))[:size]
        return warm_multipliers(y, size)

    def _wording(self) -> Wording:
        sides = ("production", self.productions), ("attraction", self.attractions)
        blocks = [
            Block(
                z.size, f"the {word} of zone {{}}", f"the {word}s of zones {{}}", z.ids.__getitem__
            )
            for (word, totals), z in zip(sides, self.zones, strict=True)
            if totals is not None
        ]
        advice = "Correct those totals, or give a finite cost to more of those zones' pairs."
        if self.mean_cost is not None:
            blocks.append(Block(1, f"the mean cost of {self.mean_cost:g}"))
            advice = "Check those figures, and that `mean_cost` is in the units of cost."
        return Wording(naming(blocks), advice, "the pairs that have a finite cost")

    def solve(self, settings: Settings, memory: dict[str, Any]) -> GravityResult:
        productions, attractions, mismatch = self.totals(settings.options.tol)
        settings = settings.tightened(mismatch)
        if settings.warm_start is not None:
            settings = settings._replace(warm_start=self.start(settings.warm_start))
        trips = float((attractions if productions is None else productions).sum())
        if self.mean_cost is not None and trips == 0:
            raise ValueError("mean_cost cannot be met by zones that have no trips")
        beta, by_power = self.beta or 0.0, self.deterrence == "power"
        power, slope = (-beta, 0.0) if by_power else (self.alpha or 0.0, beta)
        cells = replace(self.cells, power=power, slope=slope)
        total = None if self.mean_cost is None else self.mean_cost * trips
        wording = self._wording()
        table = TwoWay(cells, productions, attractions, wording, self.finish, total, memory=memory)
        searching = by_power and self.beta is None
        result, cost = matching_power(table, settings) if searching else table.solve(settings)
        if not self.cells.dense:
            trips = float(result.x.sum())
        return extended(
            result,
            GravityResult,
            residual=result.residual + mismatch,
            beta=float(result.y[-1]) if self.beta is None else self.beta,
            mean_cost=cost / trips if trips else math.nan,
        )
