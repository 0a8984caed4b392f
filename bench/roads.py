"""Congested road networks with their trips: public ones, and a generated town."""

import tempfile
from pathlib import Path

import numpy as np

import fastdual as fd
from bench.data import data_path

PUBLIC = ("SiouxFalls", "Anaheim", "Barcelona", "Chicago-Sketch")


def public(name):
    """The network, the trips and the best known flows."""
    folder = data_path("tntp", name)
    network = fd.io.read_network(folder)
    if name == "Chicago-Sketch":  # Its README has these weights, and its file does not.
        network = network.weighted(length=0.04, toll=0.02)
    trips = fd.io.read_matrix(next(folder.glob("*_trips.tntp")), zones=network.zones).values
    return network, trips, fd.io.read_flows(next(folder.glob("*_flow.tntp")), network).flow


def town(side=5, seed=0):
    """A grid of two-way streets with a centroid beside each crossing, and its trips."""
    rng, zones = np.random.default_rng(seed), side * side
    grid = zones + 1 + np.arange(zones).reshape(side, side)
    one, other = np.c_[grid[:, :-1], grid[:-1].T].ravel(), np.c_[grid[:, 1:], grid[1:].T].ravel()
    lines = [f"<NUMBER OF ZONES> {zones}", f"<FIRST THRU NODE> {zones + 1}"]
    for tail, head in zip(np.r_[one, other], np.r_[other, one], strict=True):
        lines.append(f"{tail} {head} {rng.uniform(100, 250) * side} 1 {rng.uniform(2, 4)} ;")
    for zone in range(1, zones + 1):
        lines += [f"{zone} {zone + zones} 0 0 1 ;", f"{zone + zones} {zone} 0 0 1 ;"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "town_net.tntp").write_text("\n".join(lines))
        network = fd.io.read_network(folder)
    trips = np.outer(*rng.lognormal(0, 0.5, (2, zones))) * np.exp(-0.3 / side * network.skim())
    return network, trips * (900 * zones / trips.sum())


def cases(names, quick):
    """Each name with its network, trips and true flows. By default, those of the public ones."""
    for name in ["town"] if quick else names.split(",") if names else PUBLIC:
        if name == "town":
            network, trips = town(4 if quick else 10)
            yield name, network, trips, equilibrium_flow(network, trips, 1e-12)
        else:
            yield name, *public(name)


def road_links(network):
    """The links that are not connectors; all links, where every node is a zone."""
    connector = np.isin(network.tail, network.zones) | np.isin(network.head, network.zones)
    return np.flatnonzero(~connector | connector.all())


def link_cost(network, flow):
    """Generalised costs, from the network's arrays alone."""
    capacity, is_open = network.capacity, np.isfinite(network.free_flow_time)
    load = np.divide(flow, capacity, out=np.zeros(len(flow)), where=capacity > 0)
    time = np.where(is_open, network.free_flow_time, 0.0)
    time = time * (1 + network.b * (capacity > 0) * load**network.power)
    fixed = network.length_weight * network.length + network.toll_weight * network.toll
    return np.where(is_open, network.time_weight * time + fixed, np.inf)


def relative_gap(network, trips, flow):
    """Measured with SciPy's shortest paths, and not with the assignment's own."""
    cost = link_cost(network, flow)
    paid = flow[flow > 0] @ cost[flow > 0]
    return (paid - trips[trips > 0] @ network.skim(cost)[trips > 0]) / paid


def imbalance(network, trips, flow):
    """The most that a node gains or loses, as a share of all trips. Zones have their nodes' ids."""
    size = network.nodes.max() + 1
    leaving = np.bincount(network.tail, flow, size) - np.bincount(network.head, flow, size)
    leaving[network.zones] -= trips.sum(axis=1) - trips.sum(axis=0)
    return np.abs(leaving).max() / trips.sum()


def equilibrium_flow(network, trips, gap):
    """A fresh assignment, which must pass both checks above."""
    flow = fd.assign(network, trips, gap=gap).flow
    assert abs(relative_gap(network, trips, flow)) <= gap + 1e-13
    assert imbalance(network, trips, flow) <= 1e-10
    return flow


def beckmann(network, flow):
    free = link_cost(network, 0 * flow)
    return flow @ (free + (link_cost(network, flow) - free) / (network.power + 1))


def logit_error(network, L, pair, demand, theta, x):
    """The most that a route's share of its pair differs from the logit share at the flows of x."""
    cost, trips = L.T @ link_cost(network, L @ x), np.ravel(demand)[pair]
    least = np.full(np.size(demand), np.inf)
    np.minimum.at(least, pair, cost)
    weights = np.exp(-theta * (cost - least[pair]))
    return np.abs(x / trips - weights / np.bincount(pair, weights)[pair]).max()
