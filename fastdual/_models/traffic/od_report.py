"""What OD estimation says: each count's fit, and conflicts by link and zone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdual._arrays import Flags, Floats, Integers
from fastdual._models.tables.margins import Block, naming
from fastdual._network.counts import Counts
from fastdual._solver.problem import Wording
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
    scale : float
        The factor that was found for the whole prior; 1 if none was sought.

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
    scale: float = 1.0


@dataclass(frozen=True)
class RowNames:
    """How messages call the rows. `zones` has the ids of each axis that has totals."""

    labels: Sequence[Any] | None
    zones: dict[int, Sequence[Any]]
    pathless: Flags
    tripless: Flags
    no_trips: str = "No trips of the prior use"

    def _links(self, one: str, many: str) -> Block:
        if self.labels is None:
            return Block(len(self.pathless), one.format("link {}"), many.format("links {}"))
        return Block(len(self.labels), one, many, self.labels.__getitem__)

    def wording(self, targets: Counts, bounded: bool) -> Wording:
        blocks = [self._links("the count on {}", "the counts on {}")]
        for axis, ids in self.zones.items():
            side = ("the production", "the attraction")[axis]
            phrases = side + " of zone {}", side + "s of zones {}"
            blocks.append(Block(len(ids), *phrases, ids.__getitem__))
        advice = "Correct them, or put trips in more cells of the prior."
        if not np.all(targets.sigma):
            advice = "Correct them, or make the counts soft with `sigma`."
        within = "the pairs that have trips in the prior" + ", within their limits" * bounded
        return Wording(naming(blocks), advice, within)

    def unused(self, targets: Counts) -> str:
        """Sentences on the counts that ask for flow where no trips can give any."""
        causes = {
            "No path uses": self.pathless,
            self.no_trips: self.tripless & ~self.pathless,
        }
        name = naming([self._links("{}, so its count", "{}, so their counts")])
        return " ".join(
            f"{cause} {name(rows)} cannot be fitted."
            for cause, flags in causes.items()
            if len(rows := np.flatnonzero(flags & (targets._band()[0] > 0)))
        )
