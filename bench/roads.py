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


def road_links(network):
    """The links that are not connectors; all links, where every node is a zone."""
    connector = np.isin(network.tail, network.zones) | np.isin(network.head, network.zones)
    return np.flatnonzero(~connector | connector.all())


def relative_gap(network, trips, flow):
    """Measured with SciPy's shortest paths, and not with the assignment's own."""
    cost = network.link_cost(network.link_time(flow))
    paid = flow[flow > 0] @ cost[flow > 0]
    return (paid - trips[trips > 0] @ network.skim(cost)[trips > 0]) / paid


def beckmann(network, flow):
    free = network.link_cost()
    delay = network.link_cost(network.link_time(flow)) - free
    return flow @ (free + delay / (network.power + 1))
