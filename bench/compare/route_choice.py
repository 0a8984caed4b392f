"""Passes of `logit_equilibrium` and `route_flows` on every route of an equilibrium.

The logit error is the most that a route's share differs from the softmax of its costs, computed
here; the figures are the worst over the values of theta, which are per mean cost of a trip.
`route_flows` is given the published flows, and those rounded to whole vehicles.
"""

import numpy as np

import fastdual as fd
from bench import roads
from bench.report import print_table

THETAS = 0.1, 1, 10, 100, 1000


def main(quick, names=""):
    rows = []
    for name, network, trips, published in roads.cases(names, quick):
        loaded = fd.assign(network, trips, gap=1e-11)
        routes, runs = (*loaded.all_routes(), trips), []
        for theta in np.multiply(THETAS, trips.sum() / (loaded.flow @ loaded.cost)):
            result = fd.logit_equilibrium(network, *routes, theta)
            runs.append((result.nfev, roads.logit_error(network, *routes, theta, result.x)))
        passes, error = np.max(runs, axis=0)
        rows.append([name, f"{len(routes[1]):,}", f"{passes:.0f}", f"{error:.0e}"])
        for flow in published, published.round():
            result = fd.route_flows(*routes, flow)
            miss = np.abs(routes[0] @ result.x - flow).max()
            rows[-1].append(f"{result.nfev}, {miss:.2g}" if result.success else result.status)
    header = ["", "Routes", "Logit: passes", "Logit: error"]
    print_table([*header, "`route_flows`: passes, largest miss", "Rounded"], rows)
