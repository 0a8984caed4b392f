"""Feedback between fastdual's gravity model and AequilibraE's equilibrium assignment.

    pip install aequilibrae
    python examples/aequilibrae_feedback.py             # a generated town
    python examples/aequilibrae_feedback.py NET.tntp TRIPS.tntp [--beta 0.1] [--gap 1e-2]

AequilibraE assigns the trips and skims the congested times. One warm `fd.Gravity` distributes
the trips at those times. The loop ends when the table that goes in is the one that comes out.
"""

import os
import re
import tempfile
from pathlib import Path

os.environ.setdefault("AEQ_SHOW_PROGRESS", "FALSE")

import numpy as np
import pandas as pd
from aequilibrae.matrix import AequilibraeMatrix
from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass
from evans import arguments, read, write_town

import fastdual as fd


def build_graph(network, through_zones):
    graph = Graph()
    links = {
        "link_id": np.arange(1, len(network.tail) + 1),
        "a_node": network.tail,
        "b_node": network.head,
        "direction": 1,
        # AequilibraE needs positive times and capacities, and powers of at least 1.
        "time": np.maximum(network.free_flow_time, 1e-6),
        "capacity": np.where(network.capacity > 0, network.capacity, 1e12),
        "b": network.b,
        "power": np.maximum(network.power, 1.0),
    }
    graph.network = pd.DataFrame(links)[np.isfinite(network.free_flow_time)]
    graph.prepare_graph(network.zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(not through_zones)
    return graph


def assign(graph, trips, gap):
    """The congested times between zones, at the user equilibrium of `trips`."""
    demand = AequilibraeMatrix()
    demand.create_empty(zones=len(trips), matrix_names=["trips"], memory_only=True)
    demand.index[:], demand.matrices[:, :, 0] = graph.centroids, trips
    demand.computational_view(["trips"])
    cars = TrafficClass("cars", graph, demand)
    assignment = TrafficAssignment()
    assignment.set_classes([cars])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.max_iter, assignment.rgap_target = 1000, gap
    assignment.set_algorithm("bfw")
    assignment.set_cores(1)
    assignment.execute()
    skims = assignment.skim_congested(return_matrices=True)["cars"]
    return np.array(skims.matrix["__congested_time__"])


def between_zones(skim):
    """Trips within a zone use no link, and are left out."""
    return np.where(np.eye(len(skim), dtype=bool) | np.isnan(skim), np.inf, skim)


def feedback(net, table, beta, gap=1e-2, max_iter=50):
    """The trips, and for each round the share of them that the gravity model would move."""
    network, productions, attractions = read(net, table)
    through_zones = not re.search(r"<FIRST THRU NODE>\s*(?!1\b)\d", Path(net).read_text())
    graph = build_graph(network, through_zones)
    model = fd.Gravity(between_zones(network.skim()), productions, attractions, beta=beta)
    trips, moved, step = model.solve().x, [], 0.6
    for _ in range(max_iter):
        model.update(cost=between_zones(assign(graph, trips, gap / 20)))
        wanted = model.solve().x
        moved.append(np.abs(wanted - trips).sum() / trips.sum())
        if moved[-1] <= gap:
            break
        if moved[-1] > min(moved):  # Whole steps would swing to and fro, and even these can.
            step /= 2
        trips = trips + step * (wanted - trips)
    return trips, moved


if __name__ == "__main__":
    args = arguments(__doc__, gap=1e-2)
    with tempfile.TemporaryDirectory() as folder:
        trips, moved = feedback(*args.files or write_town(folder), args.beta, args.gap)
    for number, share in enumerate(moved, 1):
        print(f"round {number}: the tables differ by {share:.2%} of {trips.sum():,.0f} trips")
    raise SystemExit(0 if moved[-1] <= args.gap else "the gap was not reached")
