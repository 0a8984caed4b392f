"""
Adjusting a table inside AequilibraE
====================================

`fastdual.adjust_od` takes any assignment as a function of the trips. Here AequilibraE
(``pip install aequilibrae``) assigns them, and its select-link tables give each pair's share of
each counted link. The counts are those of a known table, and the prior is a rough sample of it.
"""

import os
import tempfile

os.environ.setdefault("AEQ_SHOW_PROGRESS", "FALSE")

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from aequilibrae.matrix import AequilibraeMatrix
from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass
from evans import write_town

import fastdual as fd


def build_graph(network, through_zones):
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
    graph = Graph()
    graph.network = pd.DataFrame(links)[np.isfinite(network.free_flow_time)]
    graph.prepare_graph(network.zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(not through_zones)
    return graph


def prepared(graph, trips, gap, cores=1, select_links=None):
    """An assignment by the biconjugate Frank-Wolfe method, ready to execute."""
    demand = AequilibraeMatrix()
    demand.create_empty(zones=len(trips), matrix_names=["trips"], memory_only=True)
    demand.index[:], demand.matrices[:, :, 0] = graph.centroids, trips
    demand.computational_view(["trips"])
    cars = TrafficClass("cars", graph, demand)
    cars.set_fixed_cost("fixed")
    if select_links:
        cars.set_select_links(select_links)
    assignment = TrafficAssignment()
    assignment.set_classes([cars])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.max_iter, assignment.rgap_target = 2000, gap
    assignment.set_algorithm("bfw")
    assignment.set_cores(cores)
    return assignment


def link_flows(assignment, network):
    flows = assignment.classes[0].results.get_load_results()["trips_ab"]
    return flows.reindex(np.arange(1, len(network.tail) + 1), fill_value=0.0).to_numpy()


def host(network, links, through_zones=True, gap=1e-4):
    """A function from trips to every link's flow, and each pair's share of the counted `links`."""
    graph = build_graph(network, through_zones)
    selected = {f"count_{k}": [(link + 1, 1)] for k, link in enumerate(links)}

    def assign(trips):
        assignment = prepared(graph, trips, gap, select_links=selected)
        assignment.execute()
        tables = assignment.classes[0].results.select_link_od.matrix
        crossing = np.array([tables[name].ravel() for name in selected])
        return link_flows(assignment, network), crossing / np.where(trips > 0, trips, 1).ravel()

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
