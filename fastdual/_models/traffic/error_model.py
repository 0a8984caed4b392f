"""Judge from the counts how much of a misfit is their own error, and how much is the prior's.

The logarithm of a cell of the prior is taken to be off by the sum of four errors: one of the whole
table, one of its origin, one of its destination, and one of its own. The last three are about as
large as each other. Counts are linear in small errors, so the likelihood of their misfit is that of
a mixed linear model, in which one ratio is unknown: the counts' variance over the prior's.
"""

from typing import Any, NamedTuple

import numpy as np

from fastdual._arrays import Floats

_RATIOS = np.geomspace(1e-4, 1e4, 81)
# A few counts cannot tell their errors from the prior's. The ratio then stays near this, at which
# they are met closely, within a factor of about e ** _DOUBT.
_USUAL_RATIO, _DOUBT = 3e-3, 1.0
# They may as well be off by a few percent, as at this ratio. It is taken instead for every count
# that is still met within this GEH, which leaves room below the customary limit of 5.
_CAUTIOUS_RATIO, _CLOSE_GEH = 3e-2, 3.5
_MOST_REFITS = 20
_USUAL_PRIOR_VARIANCE, _PRIOR_DOUBT = 0.1, 2.5
_SCALE_VARIANCE = 10.0  # relative to a zone's
# A count's standard error is in proportion to its size plus this share of the mean count.
_SMALL_COUNT = 0.15
# The work is cubic in the number of counts, so above this a sample of them is judged.
_MOST_COUNTS = 1500


class Errors(NamedTuple):
    """`scale` and `zones` are logarithms of the factors that correct the prior."""

    scale: float
    zones: Floats
    sigma: Floats  # the counts' standard errors
    softness: Floats  # as `solve` takes sigma, beside the entropy of the cells


def judge_errors(
    slopes: Any,
    x: Floats,
    zones: Any,
    misfit: Floats,
    size: Floats,
    sigma: Floats,
    free_scale: bool,
) -> Errors:
    """The likeliest errors, or larger ones in the counts where these cannot rule them out.

    Parameters
    ----------
    slopes : sparse array or array, counts by cells
        The change of each count's flow for a trip more in each cell.
    x : ndarray
        The trips of the cells that may change, and 0 for the others.
    zones : sparse array, cells by origins and then destinations
    misfit : ndarray
        Each count less the prior's flow, as `slopes` predict it. NaN for a band with no count.
    size, sigma : ndarray
        The size of each count, and its standard error or NaN.
    """
    shape = size + _SMALL_COUNT * (size.mean() or 1.0)
    spread, level = _relative_errors(sigma, shape)
    through = abs(slopes) @ x
    rows = np.flatnonzero((through > 0) & ~np.isnan(misfit))
    rows = rows[:: -(-len(rows) // _MOST_COUNTS) or 1]
    if not len(rows):
        rough = spread * np.sqrt(_USUAL_RATIO)
        cell = x @ x / x.sum() if x.any() else 1.0
        return Errors(0.0, np.zeros(zones.shape[1]), rough * 0.3, rough / np.sqrt(cell))

    slopes = slopes[rows] * (1 / spread[rows, None])
    by_cell = slopes * x
    own, by_zone, whole = _dense(by_cell @ slopes.T), _dense(by_cell @ zones), by_cell.sum(axis=1)
    # Entropy gives a cell a variance in proportion to its trips. At this many it is a zone's.
    cell = float((by_cell * by_cell).sum() / own.trace())
    scale_variance = _SCALE_VARIANCE * free_scale
    covariance = cell * own + by_zone @ by_zone.T + scale_variance * np.outer(whole, whole)
    values, vectors = np.linalg.eigh(covariance)
    misfit = misfit[rows] / spread[rows]
    values, parts = np.maximum(values, 0.0), vectors.T @ misfit

    if level is None:
        least, most = (_likely_ratio(values, parts, u) for u in (_USUAL_RATIO, _CAUTIOUS_RATIO))
        close, ratios = _CLOSE_GEH * np.sqrt(size) / spread, np.full(len(size), least)
        ratios[rows], weights = _cautious_fit(covariance, misfit, close[rows], least, most)
        sigma = spread * np.sqrt(ratios * abs(misfit @ weights) / len(rows))
    else:
        ratio = _likely_ratio(values, parts, level / _USUAL_PRIOR_VARIANCE, level)
        ratios, weights = np.full(len(size), ratio), vectors @ (parts / (values + ratio))
        sigma = spread * np.sqrt(level)
    scale, softness = scale_variance * float(whole @ weights), spread * np.sqrt(ratios / cell)
    return Errors(scale, weights @ by_zone, sigma, softness)


def _cautious_fit(
    covariance: Floats, misfit: Floats, close: Floats, least: float, most: float
) -> tuple[Floats, Floats]:
    """Each count's largest ratio, from `least` to `most`, at which it is missed by at most `close`.

    Also the weights of that fit. A count is missed by its ratio times its weight.
    """
    wanted = np.full(len(misfit), most)
    for _ in range(_MOST_REFITS):
        ratios, weights = wanted, np.linalg.solve(covariance + np.diag(wanted), misfit)
        wanted = np.clip(close / np.maximum(np.abs(weights), 1e-100), least, most)
        if np.allclose(wanted, ratios, rtol=0.02, atol=0):
            break
    return ratios, np.asarray(weights, float)


def _dense(matrix: Any) -> Floats:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)


def _relative_errors(sigma: Floats, shape: Floats) -> tuple[Floats, float | None]:
    """Standard errors as ``spread * sqrt(level)``. The level is None if no `sigma` gives it."""
    if np.isnan(sigma).all():
        return shape, None
    stated = sigma > 0
    unit = float(np.median(sigma[stated] / shape[stated])) if stated.any() else 1e-8
    return np.where(np.isnan(sigma), shape, np.maximum(sigma / unit, 1e-2 * shape)), unit**2


def _likely_ratio(values: Floats, parts: Floats, usual: float, level: float | None = None) -> float:
    """The geometric mean of the ratio's posterior. `parts` are the misfit along eigenvectors."""
    precision = 1 / (values + _RATIOS[:, None])
    squares, belief = precision @ parts**2, np.log(precision).sum(axis=1)
    if level is None:
        belief -= len(parts) * np.log(squares + 1e-300)
        doubt = _DOUBT
    else:
        belief += len(parts) * np.log(_RATIOS) - _RATIOS * squares / level
        doubt = _PRIOR_DOUBT
    belief -= (np.log(_RATIOS / usual) / doubt) ** 2
    return float(np.exp(np.average(np.log(_RATIOS), weights=np.exp((belief - belief.max()) / 2))))
