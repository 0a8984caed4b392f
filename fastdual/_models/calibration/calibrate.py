"""Survey calibration: the weights nearest to the design weights that meet known totals."""

import itertools
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from fastdual._arrays import Floats, Integers, dot, real_array, require, vector
from fastdual._models.calibration import totals as stated
from fastdual._models.calibration.distances import objective_for
from fastdual._models.calibration.sample import Sample, column_names, design
from fastdual._models.calibration.totals import KnownTotals, Name, shown
from fastdual._problem.by_columns import transposed
from fastdual._problem.dense import dense_matrix
from fastdual._problem.labels import Axis, align, labels_of
from fastdual._problem.matrix import checked_matrix
from fastdual._problem.objectives.base import Bounds
from fastdual._solver.api import solve_with_product, thread_count
from fastdual._solver.problem import Wording, listed
from fastdual._solver.result import Result, extended, warn_unless_solved


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationResult(Result):
    """A `Result` whose `x` is the calibrated weights. `y` and `conflict` follow the rows of `fit`.

    Attributes
    ----------
    fit : dict of columns, with one entry a total
        ``variable`` and ``level`` (None for a sum); ``total`` (NaN where only a band was given),
        ``lower`` and ``upper``; and the weighted sample's total ``before`` and ``after``.
        ``pandas.DataFrame(result.fit)`` shows it as a table.
    ratio_range : (float, float)
        The least and the largest ``x / weights``, over units with a positive design weight.
    effective_size : float
        Kish's effective sample size, ``sum(x)**2 / sum(x**2)``.

    Examples
    --------
    >>> import fastdual as fd
    >>> result = fd.calibrate({"sex": ["f", "f", "m"]}, {"sex": {"f": 4, "m": 4}})
    >>> result.fit["before"], round(result.effective_size, 2)
    (array([2., 1.]), 2.67)
    """

    fit: dict[str, Any]
    ratio_range: tuple[float, float]
    effective_size: float


def calibrate(
    X: Any,
    totals: Any,
    weights: ArrayLike | Hashable | None = None,
    *,
    distance: str = "raking",
    bounds: Bounds | None = None,
    lower: Any = None,
    upper: Any = None,
    sigma: Any = None,
    rescale: bool = False,
    tol: float = 1e-8,
    **options: Any,
) -> CalibrationResult:
    """Find the weights w nearest to `weights` for which ``X.T @ w == totals``.

    Parameters
    ----------
    X : array, sparse matrix, DataFrame or mapping of columns
        Units by variables. Redundant columns and margins do no harm.
    totals : array, mapping or DataFrame
        One entry for each column of X. Or, where X has named columns, ``{variable: {level:
        total}}`` for categorical variables and ``{variable: total}`` for numeric ones. A tuple of
        variables has tuples as levels, and ``"(Intercept)"`` is the population's size. A DataFrame
        has the columns variable, level and total, and optionally lower, upper and sigma.
    weights : array or the name of a column, optional
        The design weights; by default 1. A weight of 0 stays 0.
    distance : {"raking", "linear", "logit"}
        ``w / weights`` is then an exponential, linear or logistic function of a unit's variables.
        Linear weights can be negative unless bounded. ``"logit"`` needs `bounds`.
    bounds : (low, high), optional
        On ``w / weights``, held exactly. Each is a float, an array with one entry a unit, or None.
    lower, upper : shaped like `totals`, optional
        A band that replaces a total; an end that is not given is open. Mappings may name only
        some totals, and `totals` may be None.
    sigma : float, or shaped like `totals`, optional
        A total with ``sigma > 0`` is soft: it adds ``(miss / sigma)**2 / 2`` to the distance.
    rescale : bool
        Scale each categorical variable's totals to sum to ``"(Intercept)"``, or else to the first
        one's sum. They may then be shares, or come from sources that disagree.
    tol, **options
        As for `solve`.

    Returns
    -------
    CalibrationResult

    Examples
    --------
    >>> import fastdual as fd
    >>> sample = {"sex": ["f", "f", "m", "m"], "age": [20, 60, 30, 50]}
    >>> totals = {"sex": {"f": 60, "m": 40}, "age": 4000}
    >>> fd.calibrate(sample, totals, [10, 10, 20, 20]).x.round(2)
    array([30., 30., 20., 20.])
    """
    if totals is None and lower is None and upper is None:
        raise ValueError("give totals, or at least one of lower and upper")
    columns, threads = column_names(X), thread_count(options.get("threads"))
    sample = None if columns is None else Sample(X, columns)
    if sample and any(map(_has_labels, (totals, lower, upper))):
        targets = stated.named_targets(totals, lower, upper, sigma)
        matrix, margins = design(sample, targets)
    else:
        matrix, margins = _by_position(X, sample, totals), []
        names = [Name(name) for name in columns or map("column {}".format, range(matrix.shape[1]))]
        targets = stated.listed_targets(names, totals, lower, upper, sigma)
    start = _design_weights(weights, X, sample, matrix.shape[0])
    by_columns = sp.issparse(matrix) and matrix.format == "csc"
    A = dense_matrix(matrix, threads, "X", transpose=True) or (
        checked_matrix(matrix.T, threads, "X.T") if by_columns else transposed(matrix, threads, "X")
    )
    if rescale:
        targets = _rescaled(targets, margins)
    objective = objective_for(distance, start, bounds)
    wording = _wording(targets, distance, bounds is not None)
    rows = {"lower": targets.lower, "upper": targets.upper, "sigma": targets.sigma}
    solved, product = solve_with_product(wording, objective, A, None, tol=tol, **rows, **options)
    before, after = product(start), product(solved.x)
    if solved.conflict is not None:
        cause = _unsampled(targets, before, solved.conflict)
        cause = cause or _disagreement(targets, margins, solved.conflict)
        if cause:
            solved = replace(solved, message=solved.message.replace(wording.advice, cause))
    result = _reported(solved, targets, start, before, after)
    warn_unless_solved(result)
    return result


def _has_labels(totals: Any) -> bool:
    """A Series with pandas' default index is a plain vector."""
    positional = type(getattr(totals, "index", None)).__name__ == "RangeIndex" and totals.ndim == 1
    return hasattr(totals, "items") and not positional


def _by_position(X: Any, sample: Sample | None, totals: Any) -> Any:
    if sample:
        return np.array([sample.numbers(name) for name in sample.names]).T
    if isinstance(totals, dict):
        raise TypeError("totals are named, so X must be a DataFrame or a mapping of columns")
    values = X if sp.issparse(X) else real_array("X", X)
    if values.ndim not in (1, 2):
        raise ValueError(f"X must be units by variables, but has shape {values.shape}")
    return values.reshape(-1, 1) if values.ndim == 1 else values


def _design_weights(weights: Any, X: Any, sample: Sample | None, size: int) -> Floats:
    if size == 0:
        raise ValueError("X must have at least one row")
    if isinstance(weights, str):
        if sample is None:
            raise TypeError("weights names a column, but X has no named columns")
        weights = sample.numbers(weights)
    units = Axis(size, labels_of(X, 2)[0], numbers_are_ids=True)
    weights = align("weights", weights, units)
    start = vector("weights", 1.0 if weights is None else weights)
    if start.ndim and len(start) != size:
        raise ValueError(f"weights has length {len(start)}, but X has {size} rows")
    require("weights", start >= 0, "must be nonnegative", start)
    if not start.any():
        raise ValueError("weights must not all be 0")
    return start if start.ndim else np.full(size, start)


def _rescaled(targets: KnownTotals, margins: list[Integers]) -> KnownTotals:
    if not margins:
        raise ValueError("rescale needs totals for the levels of named, categorical variables")
    factors, whole = np.ones(len(targets.names)), np.concatenate(margins)
    for row, name in enumerate(targets.names):
        if name.level is not None and not np.isnan(targets.values[row]) and row not in whole:
            raise ValueError(f"rescale needs a total for each level of {shown(name.variable)}")
    for rows in margins:
        if not (size := targets.values[rows].sum()) > 0:
            variable = shown(targets.names[rows[0]].variable)
            raise ValueError(f"rescale needs a total for each level of {variable}, not all 0")
        factors[rows] = targets.values[margins[0]].sum() / size
    return targets.scaled(factors)


def _disagreement(targets: KnownTotals, margins: list[Integers], conflict: Integers) -> str | None:
    sums = {
        shown(targets.names[rows[0]].variable): targets.lower[rows].sum()
        for rows in margins
        if np.isin(rows, conflict).any()
        and (targets.lower[rows] == targets.upper[rows]).all()
        and not targets.sigma[rows].any()
    }
    if len(sums) < 2 or np.ptp(list(sums.values())) <= 1e-11 * max(sums.values()):
        return None
    sizes = listed([f"{variable} sums to {size:.12g}" for variable, size in sums.items()])
    return f"The margins disagree: {sizes}. Correct them, or scale them alike with `rescale`."


def _unsampled(targets: KnownTotals, before: Floats, conflict: Integers) -> str | None:
    empty = np.flatnonzero((before == 0) & (targets.lower > 0) & (targets.sigma == 0))
    levels = [k for k in empty if targets.names[k].level is not None]
    if not np.isin(conflict, levels).all():
        return None
    names = listed([str(targets.names[k]) for k in levels])
    return f"No unit with a positive weight has {names}. Merge levels, or check the labels."


def _wording(targets: KnownTotals, distance: str, bounded: bool) -> Wording:
    def names(rows: Integers) -> str:
        # One level of each variable comes first, so that a list cut short names them all.
        seen: dict[Hashable, Any] = defaultdict(itertools.count)
        ranks = [next(seen[targets.names[row].variable]) for row in rows]
        kept = np.sort(rows[np.argsort(ranks, kind="stable")[:12]])
        phrase = listed([str(targets.names[row]) for row in kept], len(rows))
        return f"the total{'s' * (len(rows) > 1)} of {phrase}"

    advice = "those totals, give them bands with lower and upper, or make them soft with sigma."
    if bounded:
        advice = f"Widen the `bounds`, correct {advice}"
        return Wording(names, advice, "the bounds on the weight ratio")
    kind = "any" if distance == "linear" else "nonnegative"
    return Wording(names, f"Correct {advice}", f"the reach of {kind} weights on this sample")


def _reported(
    solved: Result, targets: KnownTotals, start: Floats, before: Floats, after: Floats
) -> CalibrationResult:
    w = solved.x
    with np.errstate(all="ignore"):
        ratios = w / start if start.all() else w[start > 0] / start[start > 0]
        shares = w / max(w.max(), -w.min())
        size = shares.sum() ** 2 / dot(shares, shares) if w.any() else 0.0
    variables, levels = map(list, zip(*targets.names, strict=True))
    fit = {"variable": variables, "level": levels, "total": targets.values}
    fit |= {"lower": targets.lower, "upper": targets.upper, "before": before, "after": after}
    extremes = float(ratios.min()), float(ratios.max())
    return extended(
        solved, CalibrationResult, fit=fit, ratio_range=extremes, effective_size=float(size)
    )
