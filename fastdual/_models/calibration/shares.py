"""Totals that are rescaled to one population, and shares among the units that answered."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Floats, Integers
from fastdual._models.agreement import Margin, agreement
from fastdual._models.calibration.design import Design
from fastdual._models.calibration.totals import KnownTotals, shown
from fastdual._problem.labels import typed
from fastdual._solver.problem import listed

_ADVICE = "Correct them, or scale them alike with `rescale`."


class AnswerShares(NamedTuple):
    """A level's share p is met where its weight, less p times that of all the answers, is 0."""

    rows: Integers
    transform: Any  # from the weights of the levels to those differences

    def stated(self, targets: KnownTotals) -> dict[str, Floats]:
        """The bounds on the transformed rows."""
        lower, upper = targets.lower.copy(), targets.upper.copy()
        lower[self.rows] = upper[self.rows] = 0.0
        return {"lower": lower, "upper": upper}

    def reached(self, targets: KnownTotals, after: Floats) -> KnownTotals:
        """With each share as a total, now that the weight of the answers is known."""
        parts = {part: getattr(targets, part).copy() for part in ("values", "lower", "upper")}
        for values in parts.values():
            values[self.rows] = (after - after @ self.transform)[self.rows]
        return replace(targets, **parts)


def whole_margins(targets: KnownTotals, design: Design) -> list[Integers]:
    """Those that give the population's size, as they leave no level free."""
    return [rows for rows in design.margins if not np.isnan(targets.values[rows]).any()]


def rescaled(targets: KnownTotals, design: Design) -> tuple[KnownTotals, AnswerShares | None]:
    """Every margin scaled to the earlier ones, and shares for those that leave units out."""
    whole, values = whole_margins(targets, design), targets.values
    factors, size = np.ones(len(values)), values[whole[0]].sum()
    shares = []
    for rows in design.margins + design.partial:
        variable, free = shown(targets.names[rows[0]].variable), np.isnan(values[rows])
        if not values[rows[~free]].sum() > 0:
            raise ValueError(f"`rescale` needs a total for each level of {variable}, not all 0")
        factors[rows] = size / values[rows[~free]].sum()
        if any(rows is other for other in whole):
            continue
        lower, upper = targets.lower[rows], targets.upper[rows]
        if not np.where(free, (lower <= 0) & (upper == np.inf), lower == upper).all():
            raise ValueError(
                f"`rescale` needs a total for each level of {variable}, or else no band on any"
            )
        shares.append(rows[~free])
    found = agreement(_margins(targets, whole), 0.0, True, _ADVICE)
    for rows, totals in zip(whole, found.totals, strict=True):
        given = values[rows]
        factors[rows] = np.divide(totals, given, out=factors[rows], where=given != 0)
    targets = targets.scaled(factors)
    if not shares:
        return targets, None
    transform = sp.eye_array(len(values), format="lil")
    for rows in shares:
        transform[np.ix_(rows, rows)] = np.eye(len(rows)) - targets.values[rows] / size
    return targets, AnswerShares(np.concatenate(shares), transform.tocsr())


def disagreement(targets: KnownTotals, margins: list[Integers], conflict: Integers) -> str | None:
    """Words for exact margins in the conflict whose sums differ, overall or within a level."""
    exact = [rows for rows in margins if np.isin(rows, conflict).any() and _is_exact(targets, rows)]
    named = _margins(replace(targets, values=targets.lower), exact)
    sums = [margin.totals.sum() for margin in named]
    if len(sums) < 2:
        return None
    if np.ptp(sums) > 1e-11 * np.abs(sums).max():
        sizes = listed([f"{margin.name} sums to {margin.totals.sum():.12g}" for margin in named])
        return f"The margins disagree: {sizes}. {_ADVICE}"
    return agreement(named, 1e-10, False, _ADVICE).dispute


def _is_exact(targets: KnownTotals, rows: Integers) -> bool:
    return (targets.lower[rows] == targets.upper[rows]).all() and not targets.sigma[rows].any()


def _margins(targets: KnownTotals, margins: list[Integers]) -> list[Margin]:
    """Those that are soft or have bands need to agree only in their sums."""
    found = []
    for rows in margins:
        variable, levels = targets.names[rows[0]].variable, [targets.names[k].level for k in rows]
        crossed = isinstance(variable, tuple) and all(
            isinstance(level, tuple) and len(level) == len(variable) for level in levels
        )
        parts = (
            zip(variable, zip(*levels, strict=True), strict=True)
            if crossed
            else [(variable, levels)]
        )
        labels = {part: np.array([typed(label) for label in own]) for part, own in parts}
        found.append(
            Margin(
                shown(variable), targets.values[rows], labels if _is_exact(targets, rows) else {}
            )
        )
    return found
