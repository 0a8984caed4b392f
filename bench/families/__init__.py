"""Entropy problems of many kinds, beside the road networks of `bench.problems`.

`make(name, size, seed)` generates one. Its nonzeros grow in proportion to `size`, and it has a
solution by construction.
"""

import functools

import numpy as np

from bench.families import graphs, samples, tables, traffic

FAMILIES = {
    "flow": graphs.flow,
    "routes": traffic.routes,
    "transport": graphs.transport,
    "transport-large": functools.partial(graphs.transport, points=50_000, reg=0.005),
    "banded": graphs.banded,
    "contacts": graphs.contacts,
    "table-3": tables.three_way,
    "table-4": tables.four_way,
    "households": samples.households,
    "tomography": samples.tomography,
    "moments": samples.moments,
    "od-shares": traffic.shares,
    "od-tight": traffic.tight,
    "od-bands": traffic.bands,
    "od-slices": traffic.slices,
}


def make(name, size=1.0, seed=0):
    if name not in FAMILIES:
        raise SystemExit(f"there is no family {name!r}; the names are {', '.join(FAMILIES)}")
    return FAMILIES[name](size, np.random.default_rng(seed))
