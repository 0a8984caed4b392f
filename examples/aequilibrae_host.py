"""
Adjusting a table inside AequilibraE
====================================

`fastdual.adjust_od` takes any assignment as a function of the trips. Here AequilibraE 2
(``pip install aequilibrae``) assigns them, and its select-link tables give each pair's share of
each counted link. The counts are those of a known table, and the prior is a rough sample of it.
"""

import os
import tempfile

os.environ.setdefault("AEQ_SHOW_PROGRESS", "FALSE")

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from aequilibrae.matrix import from_dict
from aequilibrae.routing import Network
from aequilibrae.traffic import TrafficAssignment, TrafficClass
from aequilibrae.traffic.vdf import bpr
from evans import write_town

import fastdual as fd


def build_roads(network):
    """The network as AequilibraE takes it. Its links are numbered from 1, in our order."""
    links = {
        "link_id": np.arange(1, len(network.tail) + 1),
        "a_node": network.tail,
        "b_node": network.head,
        "direction": 1,
        # AequilibraE needs positive times and capacities, and powers of at least 1.
        "time": np.maximum(network.time_weight * network.free_flow_time, 1e-6),
        "capacity": np.where(network.capacity > 0, network.capacity, 1e12),
        "b": network.b,
        "power": np.maximum(network.power, 1.0),
        "fixed": network.length_weight * network.length + network.toll_weight * network.toll,
    }
    return Network(
        pd.DataFrame(links)[np.isfinite(network.free_flow_time)], centroids=network.zones
    )


def prepared(roads, trips, through_zones, select_links=None):
    """An assignment by the biconjugate Frank-Wolfe method, ready to execute."""
    cars = TrafficClass(
        name="cars",
        mode="c",
        cost="time",
        fixed_cost_field="fixed",
        demand=from_dict({"trips": np.asarray(trips, float)}, roads.centroids),
        select_link_sets=select_links or {},
        graph_options={"block_centroid_flows": not through_zones},
    )
    return TrafficAssignment(
        network=roads,
        classes=[cars],
        time_field="time",
        capacity_field="capacity",
        vdf=bpr,
        name_mapping={"alpha": "b", "beta": "power"},
        algorithm="bfw",
    )


def execute(assignment, gap, cores=1):
    """The table of results for each link, at a relative gap of `gap`."""
    return assignment.execute(max_iterations=2000, rgap=gap, cores=cores)


def link_flows(results, network):
    return (
        results["trips_ab"].reindex(np.arange(1, len(network.tail) + 1), fill_value=0.0).to_numpy()
    )


def host(network, links, through_zones=True, gap=1e-4):
    """A function from trips to every link's flow, and each pair's share of the counted `links`."""
    roads = build_roads(network)
    selected = {f"count_{k}": [(link + 1, 1)] for k, link in enumerate(links)}

    def assign(trips):
        assignment = prepared(roads, trips, through_zones, selected)
        flow = link_flows(execute(assignment, gap), network)
        tables = assignment.class_results["cars"].select_link_od.matrices
        crossing = np.array([tables[name]["trips"].toarray().ravel() for name in selected])
        return flow, crossing / np.where(trips > 0, trips, 1).ravel()

    return assign


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        net, table = write_town(folder, side=4)
        network, truth = fd.io.read_network(net), fd.io.read_matrix(table).values
    rng = np.random.default_rng(0)
    links = rng.choice(len(network.tail), 16, replace=False)
    assign = host(network, links)
    counts = assign(truth)[0][links]
    prior = 0.7 * truth * rng.lognormal(0, 0.3, truth.shape) * rng.lognormal(0, 0.3, (16, 1))

    result = fd.adjust_od(network, prior, counts, links=links, assign=assign)
    print(f"mean GEH {result.prior_geh.mean():.1f} before and {result.geh.mean():.1f} after")

    _, axes = plt.subplots(figsize=(5, 4), layout="constrained")
    axes.axline((0, 0), slope=1, color="grey", linewidth=1)
    axes.scatter(counts, result.prior_flow, 14, "tab:orange", label="Prior")
    axes.scatter(counts, result.flow, 14, "tab:blue", label="Adjusted")
    axes.set(xlabel="Count", ylabel="Flow at AequilibraE's equilibrium")
    axes.legend()
    plt.show()
