"""Routes between zones, with the trips on each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdual._arrays import Floats, Integers
from fastdual._network.network import Network
from fastdual._network.selection import selected_shares


@dataclass(frozen=True, eq=False)
class Routes:
    """The routes of an assignment, as `assign` and `read_routes` return them.

    Attributes
    ----------
    network : Network
    links : scipy.sparse.csc_array, shape (links, routes)
        How often each route uses each link.
    pair : ndarray of int
        Each route's ``o * zones + d``, from zone position o to d.
    flow : ndarray
        The trips on each route.
    """

    network: Network
    links: Any
    pair: Integers
    flow: Floats

    def trips(self) -> Floats:
        """The routes' flows, summed by origin and destination."""
        zones = len(self.network.zones)
        return np.bincount(self.pair, self.flow, zones**2).astype(float).reshape(zones, zones)

    def incidence(self, links: Any = None) -> Any:
        """Each pair's share of each link, in the form of `Network.incidence`."""
        import scipy.sparse as sp

        trips, used = self.trips().ravel(), np.flatnonzero(self.flow)
        shares = self.flow[used] / trips[self.pair[used]]
        split = sp.csc_array((shares, (used, self.pair[used])), (len(self.pair), len(trips)))
        topology = self.network._topology
        return selected_shares(
            topology, links, lambda rows: sp.csc_array(rows) @ self.links @ split
        )
