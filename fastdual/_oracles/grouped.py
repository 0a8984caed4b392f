"""The objective of a reduced matrix, whose response keeps each group's sum fixed."""

import copy
from abc import ABC, abstractmethod
from typing import Any, cast

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels import roots
from fastdual._kernels.softmax import softmax
from fastdual._linalg.disjoint import ReducedMatrix
from fastdual._oracles.sparse import SparseOracle
from fastdual._problem.objectives.base import Objective
from fastdual._problem.objectives.entropy import Entropy


def scales_alike(objective: Objective) -> bool:
    """Whether a multiplier scales all of its row's x by one factor."""
    return isinstance(objective, Entropy) and objective._common_weight() is not None


class Grouped(ABC):
    """`plain` is the objective on the matrix's columns, and `totals` are the groups' sums."""

    column_work = 0.0  # nanoseconds, beyond a plain pass's

    def __init__(self, whole: SparseOracle, matrix: ReducedMatrix, targets: Floats) -> None:
        self._whole, self._matrix, packed = whole, matrix, whole.packed
        entries = np.copysign(packed.largest, packed.positive + packed.negative)
        self.entries = entries[matrix.groups.rows]
        self.totals = self._within_reach(targets / self.entries)
        self._groups = [matrix.numbers, np.append(matrix.sums(self.totals), 0)[matrix.owners]]
        self.plain = self._restricted()

    def _within_reach(self, totals: Floats) -> Floats:
        return totals

    def objective(self) -> Objective:
        """`plain` with the groups' sums fixed. Its value lacks a constant for each."""
        objective = copy.copy(self.plain)
        vars(objective)["_program"] = self._program
        return objective

    @abstractmethod
    def _restricted(self) -> Objective: ...

    @abstractmethod
    def _program(self, temperature: float) -> tuple[Any, list[Floats]]: ...

    @abstractmethod
    def shifts(self, slopes: Floats, y: Floats) -> Floats:
        """What each group must add to the whole problem's `slopes` at the matrix's y."""


class Softmax(Grouped):
    """For an objective that `scales_alike`, in closed form."""

    def _restricted(self) -> Objective:
        whole, objective = self._whole, cast(Entropy, self._whole.objective)
        self._weight = cast(float, objective._common_weight())
        held = 0.0 if whole.bias is None else whole.slopes(whole.bias)
        prior, cost = (
            np.append(np.broadcast_to(values, whole.packed.n), 0.0)[self._matrix.columns]
            for values in (objective._prior * (whole.columns().high > 0), objective._cost + held)
        )
        return Entropy(prior, cost=cost, weight=self._weight)

    def _program(self, temperature: float) -> tuple[Any, list[Floats]]:
        return softmax(), self.plain._program(temperature)[1] + self._groups

    def shifts(self, slopes: Floats, y: Floats) -> Floats:
        objective, (_, starts, members, _) = self._whole.objective, self._matrix.groups
        exponents = (cast(Entropy, objective)._exponent - slopes / self._weight)[members]
        tops = np.maximum.reduceat(exponents, starts[:-1])
        sums = np.add.reduceat(np.exp(exponents - np.repeat(tops, np.diff(starts))), starts[:-1])
        return self._weight * (tops + np.log(sums / self.totals))


class Roots(Grouped):
    """For any objective, by a search in each pass. No groups may have been merged."""

    column_work = 40.0

    def _within_reach(self, totals: Floats) -> Floats:
        """Rounding may put a sum just past what its columns' bounds allow."""
        whole, own = self._whole, self._matrix.groups.rows
        least, most = (whole.product(side)[own] / self.entries for side in whole.columns()[:2])
        self._sides = 1.0 * (totals <= least) - (totals >= most)
        return np.fmin(np.fmax(totals, least), most)

    def _restricted(self) -> Objective:
        whole, columns, groups = self._whole, self._matrix.columns, self._matrix.groups
        self._single = single = np.diff(groups.starts) == 1
        alone = whole.objective._restricted(groups.members[groups.starts[:-1][single]])
        self._single_shifts = -alone._derivatives(self.totals[single])[0]
        # Padding is in no row, so it takes the terms of the column whose x is then the least.
        least = np.abs(whole.primal(np.zeros(whole.size))) + np.where(live(whole), 0, np.inf)
        return whole.objective._restricted(np.where(columns < len(least), columns, least.argmin()))

    def _program(self, temperature: float) -> tuple[Any, list[Floats]]:
        self._response, own = self.plain._program(temperature)
        settings = float(self._response.address), self.plain._rate() / temperature
        shifts = np.zeros(len(self._matrix.columns))
        return roots.roots(), [*self._groups, shifts, *map(np.array, settings), *own]

    def shifts(self, slopes: Floats, y: Floats) -> Floats:
        matrix, shifts = self._matrix, np.empty(len(self.totals))
        # A callback asks for this pass, so it must leave the steps' own roots alone.
        oracle, grouped = SparseOracle(matrix.packed, self.objective()), matrix.owners >= 0
        oracle.evaluate(y)
        found = oracle._program.table[oracle._program.slots[2 * roots.SHIFT] :][: len(grouped)]
        shifts[matrix.chosen[matrix.owners[grouped]]] = matrix.packed.to_user(found)[grouped]
        shifts[self._single] = self._single_shifts
        shifts -= matrix.left_out(slopes)
        # A sum that holds all its columns at their bounds goes a little past its root.
        sizes = np.maximum.reduceat(
            np.abs(slopes)[matrix.groups.members], matrix.groups.starts[:-1]
        )
        return shifts + 1e-10 * self._sides * (np.abs(shifts) + sizes)


def live(oracle: SparseOracle) -> Any:
    """The columns that are not fixed at 0."""
    view = oracle.columns()
    return (view.low != 0) | (view.high != 0)
