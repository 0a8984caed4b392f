"""Traffic counts, and how well flows fit them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdual._arrays import Floats, number


@dataclass(frozen=True, eq=False)
class Counts:
    """Link counts in the order of their file, as `read_counts` returns them.

    Attributes
    ----------
    values : ndarray
        The counts. NaN where a row gives only a band.
    links : scipy.sparse.csr_array, shape (counts, links)
        A one for each link that a count covers. Pass it to `Network.incidence`;
        ``links @ flow`` is the modelled count.
    labels : list of str
        A name for each count, such as ``"483->481"``.
    sigma : ndarray or None
        The standard error of each count, if the file has that column; 0 where it is empty.
    lower, upper : ndarray or None
        The band of each count, if the file gives any. Both are the count where a row has none.
    """

    values: Floats
    links: Any
    labels: list[str]
    sigma: Floats | None
    lower: Floats | None
    upper: Floats | None

    def relaxed(
        self, sigma: ArrayLike | None = None, band: float = 0, share: float = 0
    ) -> "Counts":
        """The counts with a standard error, or a band, where they have none of their own.

        The band reaches `band` vehicles, and `share` of the count, to each side.
        """
        lower, upper = self._band()
        # A cap is met by any flow below it, and so has no value to compare with.
        values = np.where((lower == 0) & (upper == self.values) & (upper > 0), np.nan, self.values)
        room = number("band", band, zero=True) + number("share", share, zero=True) * lower
        room = np.where(lower == upper, room, 0.0)
        own = np.zeros(len(values)) if self.sigma is None else self.sigma
        own = np.where(own > 0, own, 0.0 if sigma is None else sigma)
        lower, upper = np.maximum(lower - room, 0.0), upper + room
        return replace(self, values=values, sigma=own, lower=lower, upper=upper)

    def compared_with(self, flow: Floats) -> Floats:
        """The counts; or where there is only a band, its nearest point to `flow`."""
        return np.where(np.isnan(self.values), np.clip(flow, *self._band()), self.values)

    def geh(self, flow: Floats) -> Floats:
        """``sqrt(2 * (flow - count)**2 / (flow + count))`` of each count."""
        count = self.compared_with(flow)
        mean = 0.5 * flow + 0.5 * count
        return np.abs(flow - count) / np.sqrt(np.where(mean > 0, mean, 1.0))

    def _band(self) -> tuple[Floats, Floats]:
        lower = self.values if self.lower is None else self.lower
        return lower, self.values if self.upper is None else self.upper
