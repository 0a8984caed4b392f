"""`assign` against the published equilibria, and against AequilibraE's `bfw`.

Gaps and objectives are computed here from the flows, with SciPy's shortest paths. Flows are
compared on the links whose cost rises with them, as only those are unique. In the race, our time
is the whole call; AequilibraE's is `execute` alone, which builds its graph but not its network.
"""

import importlib
import sys

import numpy as np

import fastdual as fd
from bench import roads
from bench.data import ROOT
from bench.report import duration, print_machine, print_table, ratio
from bench.timing import best_time, timed


def accuracy(names, quick):
    rows = []
    for name, network, trips, published in roads.cases(names, quick):
        flow, unique = roads.equilibrium_flow(network, trips, 1e-10), network.b * network.power > 0
        ours, theirs = (roads.beckmann(network, each) for each in (flow, published))
        miss = np.abs(flow - published)[unique].max()
        rows.append([name, f"{ours:,.4f}", f"{abs(ours / theirs - 1):.0e}", f"{miss:.3f}"])
    print("At a gap of 1e-10\n")
    print_table(["", "Objective", "Off the published", "Largest error of a flow"], rows)


def race(name, quick, threads):
    sys.path.append(str(ROOT / "examples"))
    peer = importlib.import_module("aequilibrae_host")
    ((name, network, trips, _),) = roads.cases(name, quick)
    fd.assign(network, trips, gap=0.01, threads=threads)
    ours, loaded = best_time(lambda: fd.assign(network, trips, gap=1e-8, threads=threads), 3)
    assignment = peer.prepared(peer.build_roads(network), trips, network._topology.through.all())
    theirs, results = timed(lambda: peer.execute(assignment, 1e-5, threads))
    runs = {
        "fastdual": (ours, loaded.flow),
        "AequilibraE `bfw`": (theirs, peer.link_flows(results, network)),
    }
    rows = [
        [who, f"{roads.relative_gap(network, trips, flow):.1e}", duration(t), ratio(t / ours)]
        for who, (t, flow) in runs.items()
    ]
    print_table([f"{name}, {threads} threads", "Gap", "Time", "Over ours"], rows)


def main(quick, names="", raced="Chicago-Sketch", threads=2):
    print_machine("aequilibrae")
    accuracy(names, quick)
    race(raced, quick, threads)
