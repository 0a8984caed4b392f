"""What OD estimation says: each count's fit, and conflicts by link and zone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdual._arrays import Flags, Floats, Integers
from fastdual._solver.problem import Wording, listed
from fastdual._solver.result import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class ODResult(Result):
    """A `Result` of `estimate_od`, with the fit of each count.

    `y`, `certificate` and `conflict` take the counts first, then any productions, then any
    attractions.

    Attributes
    ----------
    flow, prior_flow : ndarray
        The flow that x, and that the prior, puts on each counted link.
    geh, prior_geh : ndarray
        ``sqrt(2 * (flow - count)**2 / (flow + count))``. A band with no count is compared at its
        nearest point. For hourly flows, under 5 is the usual mark of a good fit.
    unused : ndarray
        Positions of the counts on links that no trips of the prior use.

    Examples
    --------
    >>> import fastdual as fd
    >>> result = fd.estimate_od([[0, 100], [50, 0]], [[0, 1, 0, 0]], [150])
    >>> result.prior_flow, result.prior_geh.round(2), result.geh.round(2)
    (array([100.]), array([4.47]), array([0.]))
    """

    flow: Floats
    prior_flow: Floats
    geh: Floats
    prior_geh: Floats
    unused: Integers


@dataclass(frozen=True)
class Targets:
    """The counts. `values` is NaN where there is only a band."""

    values: Floats
    lower: Floats
    upper: Floats
    sigma: Floats

    def compared_with(self, flow: Floats) -> Floats:
        return np.where(np.isnan(self.values), np.clip(flow, self.lower, self.upper), self.values)

    def geh(self, flow: Floats) -> Floats:
        count = self.compared_with(flow)
        mean = 0.5 * flow + 0.5 * count
        return np.abs(flow - count) / np.sqrt(np.where(mean > 0, mean, 1.0))


@dataclass(frozen=True)
class Names:
    """How messages call the rows. Without labels or zones they give positions."""

    labels: Any
    zones: tuple[Any, Any]
    axes: list[int]
    pathless: Flags
    tripless: Flags

    def links(self, rows: Integers) -> str:
        if self.labels is None:
            return f"link{_s(rows)} {_some(range(len(self.pathless)), rows)}"
        return _some(self.labels, rows)

    def rows(self, rows: Integers) -> str:
        first = len(self.pathless)
        counted = rows[rows < first]
        parts = [f"the count{_s(counted)} on {self.links(counted)}"] if len(counted) else []
        for axis in self.axes:
            ids, side = self.zones[axis], ("productions", "attractions")[axis]
            zones = rows[(first <= rows) & (rows < first + len(ids))] - first
            if len(zones):
                parts.append(f"the {side} of zone{_s(zones)} {_some(ids, zones)}")
            first += len(ids)
        return ", and ".join(parts)

    def wording(self, targets: Targets) -> Wording:
        if (targets.sigma == 0).any():
            advice = "Correct them, or give the counts a standard error with sigma."
        else:
            advice = "Correct them, or put trips in more cells of the prior."
        return Wording(self.rows, advice, "the pairs that have trips in the prior")

    def unused(self, targets: Targets) -> str:
        """Sentences on the counts that ask for flow where no trips can give any."""
        causes = {
            "No path uses": self.pathless,
            "No trips of the prior use": self.tripless & ~self.pathless,
        }
        sentences = []
        for cause, flags in causes.items():
            if len(rows := np.flatnonzero(flags & (targets.lower > 0))):
                whose = "its count" if len(rows) == 1 else "their counts"
                sentences.append(f"{cause} {self.links(rows)}, so {whose} cannot be fitted.")
        return " ".join(sentences)


def _s(items: Integers) -> str:
    return "s" if len(items) > 1 else ""


def _some(names: Any, positions: Integers) -> str:
    shown = [str(names[position]) for position in positions[:12]]
    return listed([name if name.isprintable() else repr(name) for name in shown], len(positions))
