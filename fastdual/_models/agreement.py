"""Margins of one table or population, scaled so that the sums they share agree."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastdual._arrays import Floats, Integers

# How far apart sums of single-precision numbers can be through rounding alone.
_FLOAT32 = 4 * float(np.finfo(np.float32).eps)
_MOST_ROUNDS = 1000


class Margin(NamedTuple):
    name: str
    totals: Floats  # NaN where unknown
    levels: Mapping[Hashable, Any]  # for each variable or axis, an array of every total's level


class Agreement(NamedTuple):
    totals: list[Floats]
    mismatch: float  # how far, relatively, they moved without leave
    dispute: str | None = None  # words for shared sums that disagree, and were left so


class _SharedSums(NamedTuple):
    """What an earlier margin asks of a later one."""

    source: Margin
    levels: dict[Hashable, Any]  # of each group, for the variables that they share
    groups: Integers  # of the later margin's totals
    wanted: Floats  # for each group


def rounding_of(totals: Floats) -> float:
    """The relative error that totals may carry from single precision; 0 if they are exact."""
    known = totals[np.isfinite(totals)]
    with np.errstate(over="ignore"):
        single = np.array_equal(known.astype(np.float32), known)
    typed = ((known == np.round(known)) & (np.abs(known) < 2**23)).all()
    return _FLOAT32 if single and not typed else 0.0


def agreement(
    margins: Sequence[Margin],
    tol: float,
    rescale: bool,
    advice: str,
    where: Callable[[Any, Any], str] = "{}={}".format,
) -> Agreement:
    """Scale each margin to the earlier ones: within each level of the variables that they share.

    Without `rescale`, only a disagreement within `tol` or rounding is taken out. `where` has words
    for a variable's level.
    """
    with np.errstate(over="ignore"):
        for margin in margins:
            if np.nansum(np.abs(margin.totals)) == np.inf:
                raise ValueError(f"the sum of {margin.name} overflows")
    done: list[Margin] = []
    mismatch = 0.0
    for margin in margins:
        demands = [_shared_sums(earlier, margin) for earlier in done]
        apart = max((_compared(margin.totals, shared)[1].max() for shared in demands), default=0.0)
        if rescale and apart == np.inf:
            shared, k, place = _worst(margin, demands, where)
            cause = f"cannot be rescaled to {shared.wanted[k]:.12g}{place}: all are 0"
            raise ValueError(f"{margin.name} {cause}")
        if not rescale and apart > (allowed := max(tol / 2, 1e-14)):
            allowed = max(allowed, *(rounding_of(each.totals) for each in margins))
            overall = [_shared_sums(earlier._replace(levels={}), margin) for earlier in done]
            if dispute := _dispute(margin, overall, allowed, where):
                raise ValueError(f"the {dispute} {advice}")
            if dispute := _dispute(margin, demands, allowed, where):
                return Agreement([each.totals for each in margins], 0.0, f"The {dispute} {advice}")
        mismatch = max(mismatch, 0.0 if rescale else float(apart))
        totals = _fitted(margin.totals, demands) if apart > 1e-15 else margin.totals
        done.append(margin._replace(totals=totals))
    return Agreement([margin.totals for margin in done], mismatch)


def _worst(margin: Margin, demands: list[_SharedSums], where: Any) -> tuple[_SharedSums, int, str]:
    """The demand and the group that `margin` is furthest from, and words for that group."""
    shared = max(demands, key=lambda shared: _compared(margin.totals, shared)[1].max())
    k = int(_compared(margin.totals, shared)[1].argmax())
    place = ", ".join(where(variable, levels.item(k)) for variable, levels in shared.levels.items())
    return shared, k, f" for {place}" * bool(place)


def _dispute(margin: Margin, demands: list[_SharedSums], allowed: float, where: Any) -> str | None:
    shared, k, place = _worst(margin, demands, where)
    sums, apart = _compared(margin.totals, shared)
    if apart[k] <= allowed:
        return None
    return (
        f"totals must agree, but{place} the sum of {shared.source.name} is "
        f"{shared.wanted[k]:.15g} and the sum of {margin.name} is {sums[k]:.15g}."
    )


def _shared_sums(earlier: Margin, later: Margin) -> _SharedSums:
    levels = {
        variable: np.append(earlier.levels[variable], own)
        for variable, own in later.levels.items()
        if variable in earlier.levels
    }
    count = earlier.totals.size
    first, groups = np.zeros(1, dtype=np.intp), np.zeros(count + later.totals.size, dtype=np.intp)
    for both in levels.values():
        places = np.unique(both, return_inverse=True)[1]
        crossed = groups * (places.max() + 1) + places
        _, first, groups = np.unique(crossed, return_index=True, return_inverse=True)
    levels = {variable: both[first] for variable, both in levels.items()}
    wanted = _sums(groups[:count], earlier.totals, len(first))
    return _SharedSums(earlier, levels, groups[count:], wanted)


def _sums(groups: Integers, totals: Floats, size: int) -> Floats:
    # One long sum is more accurate by NumPy's pairwise rule.
    return np.ravel(np.bincount(groups, totals.ravel(), size) if size > 1 else totals.sum())


def _compared(totals: Floats, shared: _SharedSums) -> tuple[Floats, Floats]:
    """Each group's sum, and its distance from what is wanted, as a share of the group's size."""
    sums, sizes = (_sums(shared.groups, part, len(shared.wanted)) for part in (totals, abs(totals)))
    miss = np.abs(sums - shared.wanted)
    with np.errstate(all="ignore"):
        return sums, np.where(miss > 0, miss / sizes, 0.0)


def _fitted(totals: Floats, demands: list[_SharedSums]) -> Floats:
    """Proportional fitting. As in GRAS, negative totals are divided by the factor."""
    for _ in range(_MOST_ROUNDS if len(demands) > 1 else 1):
        for _, _, groups, wanted in demands:
            gains, losses = (
                _sums(groups, np.maximum(t, 0), len(wanted)) for t in (totals, -totals)
            )
            with np.errstate(all="ignore"):
                root = np.hypot(wanted, 2 * np.sqrt(gains) * np.sqrt(losses))
                factors = np.array([(root + wanted) / gains, (root - wanted) / losses]) / 2
            up, down = np.where(np.isfinite(factors), factors, 1.0)[:, groups].reshape(
                2, *totals.shape
            )
            totals = totals * np.where(totals > 0, up, np.where(totals < 0, down, 1.0))
        if all(_compared(totals, shared)[1].max() <= 1e-14 for shared in demands):
            break
    return totals
