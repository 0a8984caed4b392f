"""
Distribution and assignment together
====================================

Evans' method, with one warm `fastdual.Gravity`, and a warm `fastdual.assign` in place of loading
shortest paths. At the solution the trips follow the gravity model at the congested times, and no
driver has a faster path. It minimises the links' integrated times plus ``sum(T log T) / beta``.
It runs on a generated town, or on your files::

    python examples/evans.py NET.tntp TRIPS.tntp [--beta 0.1] [--gap 1e-4]
"""

import argparse
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq
from scipy.special import xlogy

import fastdual as fd


def evans(network, productions, attractions, beta, gap=1e-4, max_iter=500):
    """The trips, the link flows and the relative gap of each iteration."""
    network = network.weighted(time=1, length=0, toll=0)
    cost = network.skim()
    np.fill_diagonal(cost, np.inf)  # Trips within a zone use no link, and are left out.
    barred = np.isinf(cost)
    model = fd.Gravity(cost, productions, attractions, beta=beta, tol=1e-3 * gap)

    def spent(time, flow):
        return time[flow != 0] @ flow[flow != 0]  # A closed link has an infinite time.

    def slope(step, trips, flow, more_trips, more_flow):
        time = network.link_time(flow + step * more_flow)
        logs = np.log(np.maximum(trips + step * more_trips, 1e-300))
        return spent(time, more_flow) + np.vdot(logs, more_trips) / beta

    trips, loaded, gaps = model.solve().x, None, []
    while True:
        loaded = fd.assign(network, trips, gap=0.1 * (gaps[-1] if gaps else 1), warm_start=loaded)
        flow, time = loaded.flow, network.link_time(loaded.flow)
        cost = network.skim(time)
        model.update(cost=np.where(barred, np.inf, cost))
        new_trips = model.solve().x
        # This bounds how far the objective is above its minimum.
        entropy = (xlogy(trips, trips) - xlogy(new_trips, new_trips)).sum()
        gaps.append(1 + (entropy / beta - spent(cost, new_trips)) / spent(time, flow))
        if gaps[-1] <= gap or len(gaps) >= max_iter:
            return trips, flow, gaps
        more_trips = new_trips - trips
        line = trips, flow, more_trips, loaded.incidence() @ more_trips.ravel()
        if slope(1.0, *line) <= 0:
            trips = new_trips
        elif slope(0.0, *line) < 0:
            trips = trips + brentq(slope, 0, 1, line, rtol=1e-2) * more_trips


def write_town(folder, side=5):
    """TNTP files of a grid of two-way streets, with a zone at every crossing."""
    rng, grid = np.random.default_rng(0), np.arange(1, side * side + 1).reshape(side, side)
    one, other = np.c_[grid[:, :-1], grid[:-1].T], np.c_[grid[:, 1:], grid[1:].T]
    tail, head = np.append(one, other), np.append(other, one)
    capacity, minutes = rng.uniform([600, 2], [1200, 5], (len(tail), 2)).T
    net, trips = Path(folder, "town_net.tntp"), Path(folder, "town_trips.tntp")
    header = f"<NUMBER OF ZONES> {grid.size}\n<FIRST THRU NODE> 1\n<END OF METADATA>"
    links = np.c_[tail, head, capacity, minutes]
    np.savetxt(net, links, "%d %d %.0f 1 %.2f 0.15 4 ;", header=header, comments="")
    fd.io.write_matrix(trips, 30 * np.outer(*rng.lognormal(0, 0.4, (2, grid.size))))
    return net, trips


def read(net, trips):
    """The network, and the totals of the trips between its zones."""
    network = fd.io.read_network(net)
    table = fd.io.read_matrix(trips, zones=network.zones).values
    np.fill_diagonal(table, 0.0)
    return network, table.sum(axis=1), table.sum(axis=0)


def arguments(description, gap):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("files", nargs="*", metavar="FILE", help="a TNTP network, and its trips")
    parser.add_argument("--beta", type=float, default=0.1)
    parser.add_argument("--gap", type=float, default=gap)
    args = parser.parse_args()
    if len(args.files) not in (0, 2):
        parser.error("give a network and a trip table, or neither")
    return args


if __name__ == "__main__":
    args = arguments("Distribution and assignment by Evans' method.", gap=1e-4)
    with tempfile.TemporaryDirectory() as folder:
        network, *totals = read(*args.files or write_town(folder))
    trips, flow, gaps = evans(network, *totals, args.beta, args.gap)
    print(f"{network}: gap {gaps[-1]:.1e} after {len(gaps)} iterations")
    mean = network.link_time(flow)[flow > 0] @ flow[flow > 0] / trips.sum()
    print(f"{trips.sum():,.0f} trips, mean time {mean:.3f}")
    if gaps[-1] > args.gap:
        raise SystemExit("the gap was not reached")

    _, axes = plt.subplots(figsize=(5, 3.5), layout="constrained")
    axes.semilogy(range(1, len(gaps) + 1), gaps)
    axes.set(xlabel="Iteration", ylabel="Relative gap")
    plt.show()
