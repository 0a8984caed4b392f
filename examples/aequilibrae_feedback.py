"""
A feedback loop with AequilibraE
================================

AequilibraE 2 (``pip install aequilibrae``) assigns the trips and skims the congested times. One
warm `fastdual.Gravity` distributes the trips at those times. The loop ends when the table that goes
in is the one that comes out. It runs on a generated town, or on your files::

    python examples/aequilibrae_feedback.py NET.tntp TRIPS.tntp [--beta 0.1] [--gap 1e-2]
"""

import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from aequilibrae_host import build_roads, execute, prepared
from evans import arguments, read, write_town

import fastdual as fd


def congested_times(roads, trips, through_zones, gap):
    """Between zones, at the user equilibrium of `trips`."""
    assignment = prepared(roads, trips, through_zones)
    execute(assignment, gap)
    skims = assignment.skim_congested(return_matrices=True)["cars"]
    return np.array(skims.matrices["__congested_time__"])


def between_zones(skim):
    """Trips within a zone use no link, and are left out."""
    return np.where(np.eye(len(skim), dtype=bool) | np.isnan(skim), np.inf, skim)


def feedback(net, table, beta, gap=1e-2, max_iter=50):
    """The trips, and for each round the share of them that the gravity model would move."""
    network, productions, attractions = read(net, table)
    through_zones = not re.search(r"<FIRST THRU NODE>\s*(?!1\b)\d", Path(net).read_text())
    roads = build_roads(network)
    model = fd.Gravity(between_zones(network.skim()), productions, attractions, beta=beta)
    trips, moved, step = model.solve().x, [], 0.6
    for _ in range(max_iter):
        model.update(cost=between_zones(congested_times(roads, trips, through_zones, gap / 20)))
        wanted = model.solve().x
        moved.append(np.abs(wanted - trips).sum() / trips.sum())
        if moved[-1] <= gap:
            break
        if moved[-1] > min(moved):  # Whole steps would swing to and fro, and even these can.
            step /= 2
        trips = trips + step * (wanted - trips)
    return trips, moved


if __name__ == "__main__":
    args = arguments("A feedback loop with AequilibraE.", gap=1e-2)
    with tempfile.TemporaryDirectory() as folder:
        trips, moved = feedback(*args.files or write_town(folder), args.beta, args.gap)
    for number, share in enumerate(moved, 1):
        print(f"round {number}: the tables differ by {share:.2%} of {trips.sum():,.0f} trips")
    if moved[-1] > args.gap:
        raise SystemExit("the gap was not reached")

    _, axes = plt.subplots(figsize=(5, 3.5), layout="constrained")
    axes.semilogy(range(1, len(moved) + 1), moved, "o-")
    axes.set(xlabel="Round", ylabel="Share of the trips that would move")
    axes.locator_params("x", integer=True)
    plt.show()
