"""The floor under the size of a row whose target is 0, as all its terms may vanish together.

It is the row's largest entry times the level of x in the row's own part of the problem: the rows
that it is joined to by columns which are not fixed at 0. That level is the mean of |x| there, and
no more than the size of any row there that must be nonzero. A row whose prior is small for its
part has a floor that is smaller in proportion.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastdual._arrays import Flags, Floats, Integers
from fastdual._kernels import components
from fastdual._oracles.sparse import SparseOracle
from fastdual._problem.rows import ROUNDING, Rows
from fastdual._problem.scale import RowScale

# Where a whole part vanishes, these shares of the prior's size stand in for its level. x(y) is
# exact to the last digit if it is an exponential, and otherwise only to the prior's last digit.
_NEGLIGIBLE_EXPONENTIAL, _NEGLIGIBLE = 1e-12, 1e-8


class Survey(NamedTuple):
    """Of each row, over the columns that are not fixed at 0."""

    part: Integers
    largest: Floats
    reach: Floats  # |A| @ 1
    typical: Floats  # |A| @ the objective's typical x


def survey(oracle: SparseOracle, rows: Rows, columns: Flags | None = None) -> Survey:
    """Over `columns`, if given. A cone joins its rows too, and an absent row joins nothing."""
    packed, view, m = oracle.packed, oracle.columns(), oracle.size
    live, typical, out = np.empty(packed.n), np.empty(packed.n), np.zeros((3, m))
    columns = (view.low != 0) | (view.high != 0) if columns is None else columns
    packed.to_packed(1.0 * columns, live)
    packed.to_packed(oracle.objective._typical(), typical)
    A, part, everyone = packed.unpacked(), np.arange(m), np.arange(m)
    components.survey((A.indptr, A.indices, A.data), live, rows.absent, typical, part, out)
    first = everyone.copy()
    if cones := rows.cones:
        first[cones.rows] = cones.rows[np.unique(cones.group, return_index=True)[1]][cones.group]
    while True:
        components.join(part, everyone, first)
        first = (-oracle.team.max(-part)).astype(part.dtype)
        if not oracle.team.max((first != part).any()):
            return Survey(part, oracle.team.max(out[0]), *oracle.team.sum(out[1:]))


def row_scale(oracle: SparseOracle, rows: Rows) -> RowScale:
    packed, team = oracle.packed, oracle.team
    exponential = oracle.rate > 0 and not team.max(oracle.low.min(initial=0) < 0)
    typical = 0.0
    if oracle.signed and not exponential:
        most = team.max(oracle.objective._typical().max(initial=0.0))
        typical = most * (packed.positive - packed.negative)
    zero = _zero_targets(rows, bool(oracle.signed), typical)
    return RowScale(rows, _Floors(oracle, rows, zero, exponential) if zero.any() else None)


def _zero_targets(rows: Rows, signed: bool, typical: Floats | float) -> Flags:
    """A target counts as 0 if it is rounding both beside the others and beside its own terms."""
    sides = np.abs([rows.lower, rows.upper])
    largest = sides.max(initial=0.0, where=sides < np.inf) if np.any(typical) else 0.0
    rounding = np.minimum(ROUNDING * largest, 10 * ROUNDING * typical)
    zero = (sides[1] <= rounding) | (signed & (sides[0] <= rounding))
    if cones := rows.cones:
        zero[cones.rows] = (cones.norms(cones.center) == 0) & (cones.radius[cones.group] == 0)
    return zero


class _Floors:
    def __init__(self, oracle: SparseOracle, rows: Rows, zero: Flags, exponential: bool) -> None:
        self._oracle, self._rows, self._zero, self._exponential = oracle, rows, zero, exponential
        # No floor exceeds this times mean(|x|), so most problems never need the survey.
        self._ceiling = np.where(zero, oracle.largest, 0.0)

    @cached_property
    def _static(self) -> tuple[Integers, Flags, Floats, Floats, Floats, Floats, Floats]:
        rows, (part, largest, reach, typical) = self._rows, survey(self._oracle, self._rows)
        unit = np.divide(1.0, largest, out=np.zeros(len(part)), where=largest > 0)
        usual = reach * components.levels(part, typical * unit, 0 * unit > 0, reach * unit)
        typical = np.where(typical > 0, typical, usual)
        share = np.where(usual > 0, np.clip(typical / usual, _NEGLIGIBLE, 1.0), 1.0)
        least = typical * (_NEGLIGIBLE_EXPONENTIAL if self._exponential else _NEGLIGIBLE)
        anchored = (rows.variance == 0) & ~rows.in_cone & (largest > 0)
        anchored &= rows.demand > (0 if self._exponential else least)
        # A row's floor must not excuse it from its other bound.
        width = rows.upper - rows.lower
        zero = self._zero & _zero_targets(rows, True, typical)
        most = np.where(zero, np.where(width > 0, width, np.inf), 0.0)
        return part, anchored, unit, reach * unit, share * largest, least, most

    def __call__(self, sizes: Floats, mean: float) -> Floats:
        ceiling = self._ceiling * mean
        if not (sizes < ceiling).any():
            return sizes
        part, anchored, unit, columns, factor, least, most = self._static
        floor = np.maximum(factor * components.levels(part, sizes * unit, anchored, columns), least)
        return np.maximum(sizes, np.fmin(np.fmin(floor, ceiling), most))
