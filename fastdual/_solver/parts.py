"""The duality gap of each independent part, which in the whole gap a far larger part would hide."""

from functools import cached_property

import numpy as np

from fastdual._arrays import Flags, Floats, Integers
from fastdual._kernels.arithmetic import ABSOLUTE
from fastdual._oracles.base import Primal
from fastdual._oracles.floors import survey
from fastdual._oracles.sparse import SparseOracle
from fastdual._problem.rows import ROUNDING, Rows

_LEEWAY = 10.0  # over the tolerance, so that parts of like size pass when the whole does


class Parts:
    def __init__(self, oracle: SparseOracle, rows: Rows, tol: float) -> None:
        self._oracle, self._rows, self._tol = oracle, rows, tol

    @cached_property
    def _labels(self) -> tuple[Integers, Integers, Flags]:
        """Each row's part; each column's, or m if it is fixed or in no row; and the latter."""
        oracle, view = self._oracle, self._oracle.columns()
        moving, packed = view.low < view.high, oracle.packed
        of_row, found = survey(oracle, self._rows, moving).part, np.full(packed.n, 1.0 * packed.m)
        for columns, piece in packed.pieces():
            A = piece.tocoo()
            joins = (A.data != 0) & ~self._rows.absent[A.row]
            found[columns][A.col[joins]] = of_row[A.row[joins]]
        of_column = np.where(moving, packed.to_user(found), oracle.size).astype(np.int64)
        return of_row, of_column, moving & (of_column == oracle.size)

    def lagging(self, y: Floats, primal: Primal, response: Floats) -> Flags:
        """The columns of the parts that are short of their own optimum. `response` is x(y)."""
        oracle, x, tol, m = self._oracle, primal.x, self._tol, self._oracle.size
        of_row, of_column, alone = self._labels
        row_gaps, penalties = (np.bincount(of_row, terms, m) for terms in self._by_row(y, primal))
        slopes, own = oracle.slopes(oracle.multipliers(y)), oracle.objective._derivatives(x)[0]
        # By convexity the first is at least a column's share of the gap. The second is what the
        # column has at stake, which a y that has drifted cannot raise.
        terms = (
            np.where(x == response, 0.0, (own + slopes) * (x - response)),
            np.fmin(np.abs(own), np.abs(slopes)) * np.abs(x),
        )
        bounds, stakes = (oracle.team.sum(np.bincount(of_column, t, m + 1)[:m]) for t in terms)
        allowed, lags = _LEEWAY * tol * (stakes + penalties), np.zeros(m + 1, dtype=bool)
        order = np.argsort(of_column, kind="stable")
        starts = np.searchsorted(of_column[order], np.arange(m + 1))
        for part in np.flatnonzero(~(row_gaps + bounds <= allowed)):
            j = order[starts[part] : starts[part + 1]]
            objective = oracle.objective._restricted(j)
            (value, magnitude), least = objective._value(x[j]), objective._value(response[j])[0]
            excess = value - least + slopes[j] @ (x[j] - response[j])
            value, magnitude, excess = oracle.team.sum((value, magnitude, excess))
            room = _LEEWAY * max(tol * abs(value), max(1e-6 * tol, 1e-14) * magnitude)
            lags[part] = not row_gaps[part] + excess <= allowed[part] + room
        return lags[of_column] | (alone & (np.abs(x - response) > tol * np.abs(response)))

    def misplaced(self, y: Floats, primal: Primal) -> float:
        """The largest share of any row's size that lies between x and x(y).

        A column counts only as far as its slopes fail to cancel, as x(y) may be mostly rounding.
        """
        oracle, x = self._oracle, primal.x
        slopes, own = oracle.slopes(oracle.multipliers(y)), oracle.objective._derivatives(x)[0]
        left = np.abs(own + slopes) - ROUNDING * np.max(np.abs(y) * oracle.largest, initial=0.0)
        unmet = np.fmin(left / (np.abs(own) + np.abs(slopes)), 1.0).clip(0.0)
        apart = oracle.product(unmet * np.fmin(np.abs(x - oracle.primal(y)), np.abs(x)), ABSOLUTE)
        shares = apart / self._rows.scales(y, primal.sizes)
        return float(shares.max(initial=0.0, where=(apart > 0) & ~self._rows.absent))

    def _by_row(self, y: Floats, primal: Primal) -> tuple[Floats, Floats]:
        """Each row's share of the gap, or 0 if it meets its optimality condition; its penalty."""
        rows, product = self._rows, primal.product
        slope, miss = rows.slope(y, -product), product - np.clip(product, rows.lower, rows.upper)
        penalties = np.where(rows.variance > 0, 0.5 * miss**2 / rows.variance, 0.0)
        unmet = rows.even_out(np.abs(slope) - self._tol * rows.scales(y, primal.sizes)) > 0
        gaps = y * (slope - 0.5 * rows.variance * y) + penalties
        return np.where(unmet, gaps, 0.0), penalties
