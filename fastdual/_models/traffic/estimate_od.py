"""A trip table from a prior and link counts."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from fastdual._arrays import Floats, Integers, real_array, require
from fastdual._models.tables.margins import (
    in_format_of,
    line_totals,
    settings_for,
    warm_multipliers,
)
from fastdual._models.tables.trip_ends import agreeing, zone_axes
from fastdual._models.traffic.od_report import ODResult, RowNames
from fastdual._models.traffic.od_rows import checked_shares, restricted, with_zone_rows
from fastdual._network.counts import Counts
from fastdual._problem.labels import align, checked_labels
from fastdual._problem.matrix import checked_matrix
from fastdual._problem.objectives.entropy import Entropy
from fastdual._solver.api import Solver
from fastdual._solver.result import Status, extended, warn_unless_solved

_SIDES = "productions", "attractions"


def estimate_od(
    prior: Any,
    incidence: Any,
    counts: ArrayLike | Counts | None = None,
    *,
    sigma: ArrayLike | None = None,
    productions: ArrayLike | None = None,
    attractions: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    rescale: bool | str = False,
    zones: Any = None,
    labels: Any = None,
    **options: Any,
) -> ODResult:
    """The trip table nearest to `prior`, in relative entropy, that fits link counts.

    It minimises ``sum(x log(x / prior) - x + prior)`` subject to
    ``incidence @ x.ravel() == counts`` and to any zone totals.

    Parameters
    ----------
    prior : array or sparse array, origins by destinations
        Nonnegative. A pair with no trips here gets none.
    incidence : sparse array or array, counts by pairs
        Column ``o * zones + d`` holds the share of that pair's trips on each counted link.
    counts : array or Counts
        `Counts` bring their labels, bands and sigmas. `sigma` is then for those that have none.
    sigma : float or array, optional
        A count with ``sigma > 0`` is soft: missing it by e adds ``e**2 / (2 * sigma**2)``. At
        ``sigma = sqrt(count)`` a count weighs about as much as the prior.
    productions, attractions : array, optional
        The sums of the rows and of the columns, to be met exactly.
    lower, upper : float or array, optional
        A band for each flow, open at an end that is not given. `counts` is then used only to
        report the fit, and may be left out or hold NaN.
    rescale : bool, "attractions" or "productions"
        The side to scale to the other's total; True is "attractions". Without it the two must
        agree to ``tol / 2``.
    zones : sequence, or a pair of them for origins and destinations, optional
        The ids that messages use in place of positions.
    labels : sequence, optional
        The same for the counted links.
    **options
        `tol`, `warm_start` and the other options of `solve`.

    Returns
    -------
    ODResult
        `x` is shaped like `prior`, and sparse if that is.

    Warns
    -----
    UserWarning
        If a soft count is on a link that no trips use. An exact one makes the problem infeasible.

    Examples
    --------
    Of two zones' trips, those from the first to the second cross a counted link:

    >>> import fastdual as fd
    >>> prior, incidence = [[10, 100], [50, 20]], [[0, 1, 0, 0]]
    >>> fd.estimate_od(prior, incidence, [150], productions=[180, 140]).x.round(1)
    array([[ 30., 150.],
           [100.,  40.]])
    """
    settings = settings_for("estimate_od", options)
    table = _PriorCells.of(prior)
    shares = checked_shares(incidence, table.shape, settings.threads)
    pathless = np.logical_not(shares.summary.sum(axis=0))
    if isinstance(counts, Counts):
        own = counts.relaxed(sigma)
        counts, sigma, labels = own.values, own.sigma, own.labels if labels is None else labels
        lower, upper = own.lower if lower is None else lower, own.upper if upper is None else upper
    targets = _targets(len(pathless), counts, lower, upper, sigma)
    ids = zone_axes(zones, prior, table.shape)
    given = align("productions", productions, ids[0]), align("attractions", attractions, ids[1])
    totals, mismatch = _totals(table.shape, given, rescale, settings.options.tol)
    if table.cells is not None:
        shares = restricted(shares, table.cells, settings.threads)
    prior_flow = shares.to_scipy() @ table.values
    labels = checked_labels("labels", labels, len(pathless))
    names = RowNames(labels, {axis: ids[axis].ids for axis in totals}, pathless, prior_flow == 0)

    shares = with_zone_rows(shares, table.shape, table.cells, list(totals))
    keywords = settings.tightened(mismatch).showing(table.shaped).keywords()
    if settings.warm_start is not None:
        keywords["warm_start"] = warm_multipliers(settings.warm_start, shares.shape[0])
    monitor = keywords.pop("monitor")
    solver = Solver(Entropy(table.values), shares, **_bounds(targets, totals), **keywords)
    del shares  # The solver has packed its own copy, and its peak of memory is still to come.
    solver._wording = names.wording(targets)
    result = solver._solve(monitor)

    flow, unused = solver._sparse.product(result.x)[: len(pathless)], names.unused(targets)
    estimate = extended(
        result,
        ODResult,
        x=table.shaped(result.x),
        residual=result.residual + mismatch,
        message=f"{result.message} {unused}".rstrip(),
        flow=flow,
        prior_flow=prior_flow,
        geh=targets.geh(flow),
        prior_geh=targets.geh(prior_flow),
        unused=np.flatnonzero(names.tripless),
    )
    if unused and result.status in (Status.OPTIMAL, Status.STOPPED):
        warnings.warn(unused, stacklevel=2)
    warn_unless_solved(estimate)
    return estimate


@dataclass(frozen=True)
class _PriorCells:
    """The prior as the solver's variables: every pair, or only `cells`."""

    given: Any
    shape: tuple[int, int]
    values: Floats
    cells: Integers | None

    @classmethod
    def of(cls, prior: Any) -> "_PriorCells":
        given = prior if sp.issparse(prior) else real_array("prior", prior)
        side = math.isqrt(math.prod(given.shape))
        if not side or not (given.ndim == 2 or given.shape == (side * side,)):
            raise ValueError(
                f"prior must be a table of zones by zones, but has shape {given.shape}"
            )
        if sp.issparse(prior):
            return cls._of_sparse(prior)
        if not 0 <= given.min() <= given.max() < np.inf:
            require("prior", np.isfinite(given), "must be finite", given)
            require("prior", given >= 0, "must be nonnegative", given)
        shape = (len(given), given.shape[1]) if given.ndim == 2 else (side, side)
        values = given.ravel()
        # Dropping columns costs a few passes, and pays where it halves every one of them.
        if 0 < np.count_nonzero(values) <= 0.5 * len(values):
            cells = np.flatnonzero(values)
            return cls(given, shape, values[cells], cells)
        return cls(given, shape, values, None)

    @classmethod
    def _of_sparse(cls, prior: Any) -> "_PriorCells":
        matrix = checked_matrix(prior, name="prior")
        origins = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.starts))
        if (matrix.data < 0).any():
            at = np.argmax(matrix.data < 0)
            entry = f"prior[{origins[at]}, {matrix.indices[at]}]"
            raise ValueError(f"prior must be nonnegative, but {entry} is {matrix.data[at]}")
        if not len(origins):  # The solver needs a column.
            return cls(prior, matrix.shape, np.zeros(1), np.zeros(1, int))
        return cls(prior, matrix.shape, matrix.data, origins * matrix.shape[1] + matrix.indices)

    def shaped(self, x: Floats) -> Any:
        if self.cells is None:
            return x.reshape(self.given.shape)
        if not sp.issparse(self.given):
            table = np.zeros(self.given.shape)
            table.reshape(-1)[self.cells] = x
            return table
        entries = sp.csr_array((x, np.divmod(self.cells, self.shape[1])), shape=self.shape)
        return in_format_of(self.given)(entries)


def _per_count(name: str, value: ArrayLike, m: int) -> Floats:
    array = real_array(name, value)
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.shape not in ((), (m,)):
        raise ValueError(f"{name} has shape {array.shape}, but incidence has {m} rows")
    return np.full(m, array)


def _targets(m: int, counts: Any, lower: Any, upper: Any, sigma: Any) -> Counts:
    banded = lower is not None or upper is not None
    if counts is None and not banded:
        raise ValueError("give counts, or at least one of lower and upper")
    values = _per_count("counts", np.nan if counts is None else counts, m)
    require("counts", np.isfinite(values) | (banded & np.isnan(values)), "must be finite", values)
    require("counts", ~(values < 0), "must be nonnegative", values)
    deviation = _per_count("sigma", 0.0 if sigma is None else sigma, m)
    if not banded:
        return Counts(values, None, [], deviation, values, values)
    low = _per_count("lower", -np.inf if lower is None else lower, m)
    high = _per_count("upper", np.inf if upper is None else upper, m)
    require("upper", high >= 0, "must be nonnegative", high)
    return Counts(values, None, [], deviation, low, high)


def _totals(
    shape: tuple[int, int], given: tuple[Any, Any], rescale: bool | str, tol: float
) -> tuple[dict[int, Floats], float]:
    """The zone totals by the axis that they keep, and how far rounding had their sums apart."""
    productions, attractions = (
        None if side is None else line_totals(name, side, size, f"{lines} in prior")
        for name, side, size, lines in zip(_SIDES, given, shape, ("rows", "columns"), strict=True)
    )
    *sides, mismatch = agreeing(productions, attractions, rescale, tol)
    return {axis: side for axis, side in enumerate(sides) if side is not None}, mismatch


def _bounds(targets: Counts, totals: dict[int, Floats]) -> dict[str, Any]:
    sums = np.concatenate([[], *totals.values()])
    below = {"lower": sums, "upper": sums, "sigma": 0 * sums}
    return {name: np.append(getattr(targets, name), rest) for name, rest in below.items()}
