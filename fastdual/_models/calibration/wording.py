"""What a calibration says of totals that conflict, or that empty a level."""

import itertools
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from fastdual._arrays import Floats, Integers, warn
from fastdual._models.calibration.totals import KnownTotals
from fastdual._solver.problem import Wording, listed


def warn_of_emptied_levels(targets: KnownTotals, before: Floats, after: Floats) -> None:
    """From each total's share of all the weight."""
    free = np.isnan(targets.values) & (targets.lower <= 0) & (targets.upper == np.inf)
    emptied = np.flatnonzero(free & (np.abs(after) < 1e-4 * before))
    if names := [str(targets.names[k]) for k in emptied if targets.names[k].level is not None]:
        warn(
            f"the other totals leave almost no weight for {listed(names)}. If they are shares "
            "among those who answered, pass `rescale=True`"
        )


def unsampled(targets: KnownTotals, before: Floats, conflict: Integers) -> str | None:
    empty = np.flatnonzero((before == 0) & (targets.lower > 0) & (targets.sigma == 0))
    levels = [k for k in empty if targets.names[k].level is not None]
    if not np.isin(conflict, levels).all():
        return None
    names = listed([str(targets.names[k]) for k in levels])
    return f"No unit with a positive weight has {names}. Merge levels, or check the labels."


def wording_for(targets: KnownTotals, distance: str, bounded: bool) -> Wording:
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
