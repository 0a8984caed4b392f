"""The oracle of entropy on a dense table with given row sums, which never forms A.

The rows' multipliers have a closed form, so y holds only the columns' (if they have totals) and
then the total cost's (if it is given). The exponentials are taken once, with the multipliers of
the moment absorbed. Later passes only scale the columns, until the multipliers drift too far.
"""

from typing import Any, NamedTuple

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels import table
from fastdual._kernels.threads import lanes_for, launch
from fastdual._oracles.base import Factor, Oracle, Point, Primal, Request, Shares
from fastdual._oracles.cells import Cells, read_only
from fastdual._oracles.table_factor import Root, factor_work, table_factor

# How far exponents may move before they are absorbed: well within `table.FLUSH`.
_DRIFT = 100.0
# A cell this far below its row's best is taken for a stand-in for infinity, not a scale to anneal.
_PROHIBITIVE = 1e7
# The most that one step of scaling moves an exponent.
_STRIDE = 50.0
_NOTHING = np.empty((0, 0))


class Totals(NamedTuple):
    rows: Floats
    columns: Floats | None
    cost: float | None = None  # of `values * x`


class TableOracle(Oracle):
    """``g(x) = weight * sum(x log(x / cell) - x) + constant``, for the table that `cells` gives."""

    def __init__(
        self, cells: Cells, totals: Totals, weight: float, constant: float, threads: int
    ) -> None:
        self.cells, self.totals, self.weight, self.offset = cells, totals, weight, -constant
        m, n = self.shape = cells.values.shape
        self.width = 0 if totals.columns is None else n  # of the columns' part of y
        self.priced = totals.cost is not None
        self.size, self.rate = self.width + self.priced, 1 / weight
        self.open = np.ones(n, dtype=bool) if totals.columns is None else totals.columns > 0
        self._log_totals = np.zeros(n)
        if totals.columns is not None:
            np.log(totals.columns, out=self._log_totals, where=self.open)
        self.lanes = lanes = min(m, lanes_for(0.2 * m * n, threads))
        self.pass_work = 15_000 + (1.6 if self.priced else 0.25) * m * n / lanes + 10 * (m + n)
        self._state = table.State(
            np.arange(lanes + 1) * m // lanes,
            np.array(totals.rows),
            np.ones(n),
            np.zeros(m),
            np.ones(m),
            np.zeros((2, m)),
            np.zeros((lanes, 2, n)),
        )
        self.spread, typical_cost = self._sample()
        self.floor = np.append(np.ones(self.width), [typical_cost] * self.priced)
        self.mass = float(totals.rows.sum())
        self._heat, self._sum = 1.0, _NOTHING
        self._source = table.Source(
            cells.values, cells.barred, 0.0, 0.0, np.zeros(n), *cells.stand_ins, self.priced
        )
        self._kernel, self._at = _NOTHING, None  # `_at` is the y of the last pass
        self._absorbed: tuple[float, float] | None = None  # the kernel's power and slope
        self.measured = np.zeros(m), 0.0  # the row sums and the cost of the last x recovered
        least, most = cells.extremes[2], cells.extremes[1]
        if (cells.power, cells.slope, cells.barred) == (1, 0, 0) and 1e-40 < least <= most < 1e40:
            self._kernel, self._absorbed = cells.values, (1.0, 0.0)

    def _sample(self) -> tuple[float, float]:
        """The spread of the exponents, and a typical cost. Medians ignore stand-ins for infinity."""
        cells, (m, n) = self.cells, self.shape
        i, j = np.arange(0, m, 1 + m // 24)[:, None], np.arange(0, n, 1 + n // 200)
        values = cells.values[i, j]
        allowed = values != cells.barred
        values = np.where(allowed, values, 1.0)
        exponents = -cells.slope * values
        if cells.power:
            exponents += cells.power * cells.logs(i, j, values)
        gaps = np.max(exponents, axis=1, where=allowed, initial=-np.inf, keepdims=True) - exponents
        gaps = gaps[allowed & (gaps > 0) & (gaps < _PROHIBITIVE)]
        sizes = np.abs(values[allowed & (values != 0)]) if self.priced else gaps[:0]
        typical = float(np.median(sizes)) if sizes.size else 1.0
        spread = 3 * float(np.median(gaps)) if gaps.size and self.width else 0.0
        return spread, min(
            typical, abs(self.totals.cost or 0) / (self.totals.rows.sum() or 1) or typical
        )

    def heat(self, factor: float) -> None:
        self._heat, self._at = factor, None

    def _exponents(self, y: Floats) -> tuple[float, float, Floats]:
        """Heat draws the table towards the columns' totals, so y need not change with it."""
        heat = self._heat
        slope = self.cells.slope + (y[-1] / self.weight if self.priced else 0.0)
        offsets = y[: self.width] / (-heat * self.weight) if self.width else np.zeros(self.shape[1])
        if heat != 1:
            offsets += (1 - 1 / heat) * self._log_totals
        return self.cells.power / heat, float(slope / heat), offsets

    def _visit(self, task: int, out: Floats = _NOTHING, priced: bool = False) -> None:
        source = self._source._replace(priced=True) if priced else self._source
        arguments = task, source, read_only(self._kernel), out, self._state
        launch(table.visit, table.visit_lane, self.lanes, self.pass_work, *arguments)
        self.passes += 1

    def _own_table(self) -> Floats:
        return (
            self._kernel
            if self._kernel.size and self._kernel.flags.writeable
            else np.empty(self.shape)
        )

    def _pass(self, y: Floats) -> None:
        power, slope, offsets = self._exponents(y)
        state = self._state
        drift = np.where(self.open, offsets - self._source.offsets, 0.0)
        if self._absorbed == (power, slope) and np.abs(drift).max() < _DRIFT and not self.priced:
            np.multiply(np.exp(drift), self.open, out=state.scales)
            self._visit(table.SWEEP)
        else:
            offsets[~self.open] = -np.inf
            self._source = self._source._replace(power=power, slope=slope, offsets=offsets)
            self._kernel, self._absorbed = self._own_table(), (power, slope)
            state.scales[:] = 1.0
            self._visit(table.EXPONENTIATE, self._kernel)
        self._at = y.copy()
        used = (state.totals > 0) & (state.sums != 0)
        logs = np.log(state.sums) - np.log(state.totals) + state.shifts
        self._row_multipliers = self._heat * self.weight * np.where(used, logs, 0.0)

    def _move_to(self, y: Floats, kernel: bool = True) -> None:
        here = self._at is not None and np.array_equal(y, self._at)
        if not here or (kernel and self._absorbed is None):
            self._pass(y)

    def _product(self) -> Floats:
        columns = self._state.columns[:, 0, : self.width].sum(axis=0)
        return np.append(columns, self._state.rows[0].sum()) if self.priced else columns

    def evaluate(self, y: Floats) -> Point:
        self._pass(y)
        value = self.totals.rows @ self._row_multipliers + self._heat * self.weight * self.mass
        return Point(y, float(value), -self._product(), self.mass / self.cells.values.size)

    def first_guess(self) -> Floats:
        """One scaling of the columns, which takes out the units of the seed and the totals."""
        y = np.zeros(self.size)
        if self.width:
            if self.cells.barred:
                y[: self.width] = -self.weight * self._log_totals
            sums = -self.evaluate(y).gradient[: self.width]
            step = np.maximum(np.log(sums) - self._log_totals, table.FLUSH)
            y[: self.width] += self.weight * np.where(self.open, step, 0.0)
        return y

    def curvature(self, y: Floats, leak: float = 1.0) -> Floats:
        self._move_to(y)
        self._visit(table.MOMENTS)
        state, weight = self._state, self._heat * self.weight
        diagonal, mixed = state.columns[:, :, : self.width].sum(axis=0) / weight
        self._mixed = mixed if self.priced else None
        return np.append(diagonal, state.rows[1].sum() / weight) if self.priced else diagonal

    def scaling_diagonal(self, point: Point) -> Floats | None:
        """The logarithmic mean of each column's sum and total: a step is then ``log(sum / total)``."""
        if self.priced or self.totals.columns is None:
            return None
        totals = np.where(self.open, self.totals.columns, 1.0)
        logs = np.maximum(np.log(-point.gradient / totals), -_STRIDE)
        means = np.where(np.abs(logs) > 1e-9, totals * np.expm1(logs) / logs, totals)
        return means / (self._heat * self.weight)

    def factor_work(self, rows: int, spent: float) -> float:
        # Without the columns' totals there is one multiplier at most, and the diagonal is exact.
        return factor_work(*self.shape, self.lanes) if self.width else 0.0

    def factor(self, request: Request) -> Factor | None:
        if not (self.width and request.free.any()):
            return None
        state = self._state
        scales = np.sqrt(state.totals / (self._heat * self.weight)) / state.sums
        scales[state.sums == 0] = 0.0
        root = Root(read_only(self._kernel), scales, state.scales, self._mixed)
        return table_factor(root, request, self.lanes)

    def recover(self, y: Floats) -> Primal:
        """x takes the kernel's memory, so a solve that ends here has used one table."""
        self._move_to(y)
        x = self._own_table()
        self._visit(table.WRITE, x, priced=self.cells.barred != 0)
        if x is self._kernel:
            self._kernel, self._absorbed = _NOTHING, None
        state, product, u = self._state, self._product(), self._row_multipliers
        self.measured = state.rows[1].copy(), float(state.rows[0].sum())
        # log(x / cell) is minus the sum of the cell's multipliers, so margins give the objective.
        terms = np.concatenate(
            [u * state.rows[1], y * product, [self.weight * state.rows[1].sum()]]
        )
        value, magnitude = -terms.sum() - self.offset, np.abs(terms).sum() + abs(self.offset)
        return self._primal(x, product, value, magnitude)

    def _primal(self, x: Floats, product: Floats, value: Any, magnitude: Any) -> Primal:
        sizes = np.maximum(np.abs(product), self.floor * self.mass / x.size)
        return Primal(x, product, sizes, float(value), float(magnitude))

    def multipliers(self, y: Floats) -> Floats:
        """Rows, then y. Where a total is 0 the multiplier is so large that x underflows to 0."""
        self._move_to(y, kernel=False)
        full = np.concatenate([self._row_multipliers, y])
        closed = np.flatnonzero(np.append(self.totals.rows == 0, ~self.open))
        if len(closed):
            cheapest = min(self.cells.extremes[0], 0.0) * self._exponents(y)[1]
            steepest = 750 * abs(self.cells.power) + abs(cheapest) + 1e4
            full[closed] = 2 * np.abs(full).max() + self.weight * steepest
        return full

    def lipschitz(self, p: int | None) -> float:
        """Each row's Hessian is its total times a covariance, which the ranges bound."""
        bound = 0.5 * bool(self.width)
        if self.priced:
            values = self.cells.values
            most = np.max(values, where=values < np.inf, initial=self.cells.extremes[0])
            bound += (most - self.cells.extremes[0]) ** 2 / 4
        return float(self.mass * bound / self.weight)

    def _blocks(self) -> list[slice]:
        """Ranges of rows that keep NumPy's temporaries small."""
        step = 1 + 2**18 // self.shape[1]
        return [slice(first, first + step) for first in range(0, self.shape[0], step)]

    def shares(self, y: Floats, weight: float) -> Shares:
        point, state = self.evaluate(y), self._state
        factors = weight * np.where(state.sums > 0, state.totals / state.sums, 0.0)
        for rows in self._blocks():
            self._sum[rows] += factors[rows, None] * (self._kernel[rows] * state.scales)
        return Shares(-point.gradient[None], 1.0, point.value, point.mean)

    def running_sum(self) -> Floats:
        return self._sum

    def clear_sum(self) -> None:
        self._sum = np.zeros(self.shape)

    def assess(self, x: Floats) -> Primal:
        cells, value, magnitude, cost = self.cells, 0.0, 0.0, 0.0
        for rows in self._blocks():
            i, j = np.nonzero(x[rows])
            part, values = x[rows][i, j], cells.values[rows][i, j]
            terms = np.log(part) - 1 + cells.slope * values
            if cells.power:
                terms -= cells.power * cells.logs(i + rows.start, j, values)
            value, magnitude = value + part @ terms, magnitude + part @ np.abs(terms)
            cost += float(part @ values)
        self.measured = x.sum(axis=1), cost
        product = np.append(x.sum(axis=0)[: self.width], [cost] * self.priced)
        value, magnitude = self.weight * value, self.weight * magnitude
        return self._primal(x, product, value - self.offset, magnitude + abs(self.offset))
