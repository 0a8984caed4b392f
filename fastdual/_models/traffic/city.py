"""A generated city, whose trips are known and can be estimated from its link counts."""

from typing import Any, NamedTuple

import numpy as np

from fastdual._arrays import Floats
from fastdual._network.paths import Router, Topology


class City(NamedTuple):
    links: int
    incidence: Any  # counted links by zone pairs
    trips: Floats
    prior: Floats


def generate_city(side: int, counted_share: float = 0.4) -> City:
    """A square grid of two-way streets, with a zone at every crossing."""
    import scipy.sparse as sp

    rng, zones = np.random.default_rng(0), np.arange(side * side)
    grid = zones.reshape(side, side)
    one, other = np.c_[grid[:, :-1], grid[:-1].T], np.c_[grid[:, 1:], grid[1:].T]
    tail, head = np.append(one, other), np.append(other, one)
    # Every fourth street is an avenue, on which traffic is twice as fast.
    avenue = np.resize(np.repeat(np.arange(side) % 4 == 1, one.shape[1]), len(tail))
    minutes = rng.uniform(0.7, 1.3, len(tail)) * np.where(avenue, 20, 40) / side
    router = Router(Topology(tail, head, zones >= 0, zones, zones, len(zones)), minutes)
    cost = router.skim()
    counted = sp.eye_array(len(tail), format="csr")[rng.random(len(tail)) < counted_share]

    # Jobs gather in the centre. The prior is an old survey: its zones have grown unevenly
    # since, and trips have become shorter.
    homes, jobs = rng.lognormal(0, 0.5, (2, len(zones)))
    jobs *= np.exp(-0.08 * cost[grid[side // 2, side // 2]])
    prior = np.outer(homes, jobs) * np.exp(-0.08 * cost)
    np.fill_diagonal(prior, 0.0)
    growth = np.outer(*rng.lognormal(0, 0.4, (2, len(zones))))
    trips = prior * growth * np.exp(-0.04 * cost) * rng.lognormal(0, 0.15, cost.shape)
    prior, trips = (table * (2000 * len(zones) / table.sum()) for table in (prior, trips))
    return City(len(tail), router.incidence(counted), trips, prior)
