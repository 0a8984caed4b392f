"""A problem whose disjoint equalities are solved for in each pass."""

from typing import Any, cast

import numpy as np

from fastdual._arrays import Flags, Floats
from fastdual._linalg.disjoint import ReducedMatrix, disjoint_rows, least_lengths, most_disjoint
from fastdual._linalg.hessian import SchurComplement
from fastdual._linalg.metrics.choice import Metrics
from fastdual._oracles.base import Oracle, Point, Primal, PrimalView
from fastdual._oracles.grouped import Roots, Softmax, live, scales_alike
from fastdual._oracles.sparse import SparseOracle
from fastdual._problem.objectives.entropy import Entropy
from fastdual._problem.objectives.spread import WIDE
from fastdual._problem.rows import Rows

# Elimination packs A a second time, and a softmax suits Newton's model less well than an
# exponential does. It pays where it takes away most of the rows, and they are too many to factor.
_LEAST_SHARE, _LEAST_ROWS = 0.6, 1000


class _WithMoreRows(Metrics):
    """Prices a Schur complement's factor as an exact one of the whole matrix."""

    def __init__(self, whole: Metrics, more: int) -> None:
        self._whole, self._more = whole, more

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    def cost(self, rows: int, spent: float, rough: bool = False) -> float:
        return self._whole.cost(rows + self._more, spent)

    def offers_rough(self, rows: int) -> bool:
        return self._whole.offers_rough(rows + self._more)


class EliminatedOracle(Oracle):
    """Its y is that of the kept rows. Its products lack a constant, which `rows` takes off too."""

    # A softmax has no exponential wall. Without this one, a line search on rows that conflict would
    # go so far that no x could be recovered.
    radius = np.inf

    def __init__(self, whole: SparseOracle, rows: Rows, matrix: ReducedMatrix, reuse: Any) -> None:
        self._whole, self._matrix, kept = whole, matrix, matrix.kept
        own, closed = matrix.groups.rows, scales_alike(whole.objective)
        self._grouped = grouped = (Softmax if closed else Roots)(whole, matrix, rows.lower[own])
        self._totals = grouped.totals
        if reuse:
            reuse.adopt(grouped.objective())
        self.inner = inner = reuse or SparseOracle(matrix.packed, grouped.objective())
        self.size, self.largest = len(kept), whole.largest[kept]
        self.pass_work = inner.pass_work + grouped.column_work * inner.packed.n / inner.packed.lanes
        self.rate, self.spread, self.signed = inner.rate, inner.spread, inner.signed
        self.overlap, self._plain = inner.overlap, closed and rows.smooth and self.spread < WIDE
        self.metrics = _WithMoreRows(inner.metrics, len(matrix.chosen))
        self._constant = whole.product(matrix.constant_part(self._totals, whole.packed.n))[kept]
        # A row far smaller than its constant is lost to rounding here, and left to the whole.
        self._least_sizes = self._resolution = 1e-7 * np.abs(self._constant)
        lower, upper = rows.lower[kept] - self._constant, rows.upper[kept] - self._constant
        self._rows = Rows(lower, upper, rows.variance[kept])
        self._hard_rates = np.where(self._rows.variance > 0, 0.0, self.rate * self.largest)

    def rows(self, tol: float) -> Rows:
        """What is asked of the kept rows, less those that the groups' sums settle.

        If the sums break some, only the shortest is asked for, so that y runs off along a conflict
        of few rows.
        """
        rows, allowed = self._rows, tol * np.abs(self._constant)
        settled = (self.inner.largest[: self.size] == 0) & (rows.variance == 0)
        broken = np.flatnonzero(settled & (rows.demand > 4 * allowed))
        if len(broken):
            lengths = least_lengths(self._whole.packed)[self._matrix.kept]
            return rows.without(np.arange(self.size) != broken[lengths[broken].argmin()])
        return rows.without(settled & (rows.demand <= allowed))

    def with_sums_as_rows(self, rows: Rows) -> tuple[Oracle, Rows]:
        """The same matrix as a plain problem, which takes this oracle's place from then on."""
        self.inner.adopt(self._grouped.plain)
        return self.inner, rows.with_equality(self._matrix.sums(self._totals))

    def columns(self) -> PrimalView | None:
        """Those of `with_sums_as_rows`, unless descent is quicker: on a softmax's equalities."""
        return None if self._plain else self.inner.columns()

    @property
    def passes(self) -> int:  # type: ignore[override]
        return self.inner.passes

    def padded(self, y: Floats) -> Floats:
        return np.append(y, np.zeros(self.inner.size - self.size))

    def extent(self, y: Floats) -> float:
        """The most that a hard row's multiplier moves an exponent."""
        return float(np.abs(y * self._hard_rates).max(initial=0.0))

    def evaluate(self, y: Floats) -> Point:
        if self.extent(y) > self.radius:
            return Point(y, np.inf, np.full(self.size, np.nan), np.inf)
        point = self.inner.evaluate(self.padded(y))
        return point._replace(y=y, gradient=point.gradient[: self.size])

    def hessian(self, y: Floats, at_bound: float = 1.0) -> SchurComplement:
        return SchurComplement(self.inner.hessian(self.padded(y), at_bound), self.size)

    def set_temperature(self, factor: float) -> None:
        self.inner.set_temperature(factor)

    def recover(self, y: Floats) -> Primal:
        raise NotImplementedError("x is recovered, and judged, on all the rows")

    def sizes(self, point: Point) -> Floats:
        return np.maximum(np.abs(self._constant - point.gradient), self._least_sizes)

    def measure_like(self, point: Point) -> None:
        """Take the sizes that a product does not show from this point of the whole problem."""
        sizes = self._whole.sizes(point)
        hidden = np.where(sizes > np.abs(point.gradient), sizes, 0.0)[self._matrix.kept]
        self._least_sizes = np.maximum(hidden, self._resolution)

    def restrict(self, y: Floats) -> Floats:
        return y[self._matrix.kept]

    def lift(self, y: Floats) -> Floats:
        """All the multipliers: y, and those at which the eliminated rows hold."""
        whole, lifted = self._whole, np.zeros(self._whole.size)
        lifted[self._matrix.kept] = y
        slopes = whole.slopes(lifted if whole.bias is None else lifted + whole.bias)
        shifts = self._grouped.shifts(slopes, self.padded(y))
        lifted[self._matrix.groups.rows] = shifts / self._grouped.entries
        return lifted

    def lift_primal(self, x: Floats) -> Primal | None:
        """The whole problem's x for one of `with_sums_as_rows`, unless groups were merged."""
        if self._matrix.merged:
            return None
        lifted, (_, starts, members, _) = np.zeros(self._whole.packed.n + 1), self._matrix.groups
        lifted[members[starts[:-1]]] = self._totals  # which stands only where a group is one column
        lifted[self._matrix.columns] = x
        return self._whole.assess(lifted[:-1])


def eliminated(oracle: Oracle, rows: Rows, memory: dict[str, Any]) -> EliminatedOracle | None:
    """None unless it pays. `memory` keeps the analysis while the same rows are equalities."""
    if oracle.size < _LEAST_ROWS or rows.cones or oracle.team.size > 1:
        return None
    if not isinstance(whole := oracle, SparseOracle):
        return None
    packed, closed = whole.packed, scales_alike(whole.objective)
    eligible = (rows.lower == rows.upper) & (rows.variance == 0) & (whole.largest > 0)
    eligible &= (packed.negative == 0) | (packed.positive == 0)
    if whole.rate:  # An exponential reaches 0 only in the limit.
        eligible &= rows.lower * np.sign(packed.positive + packed.negative) > 0
    needed = max(1, _LEAST_SHARE * np.count_nonzero(~rows.absent))
    if most_disjoint(packed, eligible) < needed:
        return None
    # A softmax takes columns that are fixed at 0, and multipliers that are held, as costs.
    used = np.array(True) if closed else live(whole)
    if not closed and whole.bias is not None and whole.slopes(whole.bias)[used].any():
        return None
    kinds = np.append(eligible + 2 * rows.absent, used)
    known = np.array_equal(kinds, memory.get("kinds", ()))
    if known and memory["matrix"] and memory["matrix"].merged:
        known = np.array_equal(_exponents(whole), memory["matrix"].exponents)
    if not known:
        memory.clear()
        memory.update(kinds=kinds, matrix=_reduced(whole, eligible, ~rows.absent, used, needed))
    if memory["matrix"] is None:
        return None
    reduced = EliminatedOracle(whole, rows, memory["matrix"], memory.get("inner"))
    memory["inner"] = reduced.inner
    return reduced


def _exponents(whole: SparseOracle) -> Floats:
    """Of x at y = 0, in packed order."""
    objective, out = cast(Entropy, whole.objective), np.empty(whole.packed.n)
    exponents = objective._exponent
    if whole.bias is not None:
        exponents = exponents - whole.slopes(whole.bias) * whole.rate
        exponents[whole.columns().high == 0] = -np.inf
    whole.packed.to_packed(exponents, out)
    return out


def _reduced(
    whole: SparseOracle, eligible: Flags, asked: Flags, used: Flags, needed: float
) -> ReducedMatrix | None:
    packed, A = whole.packed, whole.packed.unpacked()
    groups = disjoint_rows(packed, A, eligible)
    if not used.all():
        packed.to_packed(1.0 * used, flags := np.empty(packed.n))
        groups = groups.among(flags > 0)
    if len(groups.rows) < needed:
        return None
    asked[groups.rows] = False
    exponents = _exponents(whole) if scales_alike(whole.objective) else None
    return ReducedMatrix(packed, A, groups, np.flatnonzero(asked), exponents)
