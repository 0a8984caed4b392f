"""The benchmark problems: minimise KL(x, prior) subject to A x = b.

    python -m bench.problems FOLDER [NAME ...]

writes each to FOLDER/NAME as A.npz, b.npy and prior.npy, for `fastdual solve`.

All but the random ones estimate a trip table on a road network. A column is a pair of zones, with
a 1 in the rows of its origin, its destination and each counted link on its shortest path. b comes
from the true table, and the prior is a gravity guess.
"""

import contextlib
import shutil
import sys
import tempfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import fastdual as fd
from bench.data import MissingData, cache_folder, data_path

BETA = 0.1
# Under FASTDUAL_DATA/tntp: the folder, the stem of its files, and the share of links counted.
NETWORKS = {
    "barcelona": ("Barcelona", "Barcelona", 0.3),
    "sketch30": ("Chicago-Sketch", "ChicagoSketch", 0.3),
    "sketch100": ("Chicago-Sketch", "ChicagoSketch", 1.0),
    "regional": ("chicago-regional", "ChicagoRegional", 0.1),
}
# These need no data. Grids: the zones on a side. Random matrices: the rows and columns.
GRIDS = {"village": 5, "town": 12, "city": 24}
RANDOM = {"random-small": (500, 20_000), "random": (20_000, 1_000_000)}

NAMES = (*NETWORKS, *GRIDS, *RANDOM)
REFERENCE = (*NETWORKS, "random")
SMALL = ("town", "random-small")


class Problem(NamedTuple):
    A: Any
    b: np.ndarray
    prior: np.ndarray

    def solve(self, **options):
        return fd.solve(fd.Entropy(self.prior), self.A, self.b, **options)

    def solver(self, **options):
        return fd.Solver(fd.Entropy(self.prior), self.A, self.b, **options)


def load(name):
    """A problem, built at first use and then kept in the cache folder."""
    A, b, prior = (built(name) / file for file in ("A.npz", "b.npy", "prior.npy"))
    return Problem(sp.csr_array(sp.load_npz(A)), np.load(b), np.load(prior))


def load_tables(name):
    """A network problem's skim, productions and attractions, as a gravity model takes them."""
    parts = "cost", "productions", "attractions"
    return tuple(np.load(built(name) / f"{part}.npy") for part in parts)


def chosen(names, quick, default=REFERENCE):
    """The problems that a comparison runs on: those in a comma-separated list, or the usual."""
    if names or quick:
        return names.split(",") if names else list(SMALL)
    try:
        data_path("tntp")
    except MissingData as error:
        print(f"Generated cities stand in for the road networks: {error}.\n")
        return ["town", "city", *(name for name in default if name not in NETWORKS)]
    return list(default)


def built(name):
    if name not in NAMES:
        raise SystemExit(f"there is no problem {name!r}; the names are {', '.join(NAMES)}")
    # The name follows this file, so that a changed recipe is built again.
    folder = cache_folder() / f"{name}-{zlib.crc32(Path(__file__).read_bytes()):08x}"
    if not folder.exists():
        (A, b, prior), tables = _build(name)
        with tempfile.TemporaryDirectory(dir=cache_folder()) as scratch:
            draft = Path(scratch, name)
            draft.mkdir()
            sp.save_npz(draft / "A.npz", A, compressed=False)
            for part, array in {"b": b, "prior": prior, **tables}.items():
                np.save(draft / f"{part}.npy", array)
            with contextlib.suppress(OSError):  # Another process may have finished first.
                draft.rename(folder)
    return folder


def _build(name):
    if name in RANDOM:
        return random_problem(*RANDOM[name]), {}
    if name in GRIDS:
        return grid_problem(GRIDS[name])
    folder, stem, share = NETWORKS[name]
    network = fd.io.read_network(data_path("tntp", folder, f"{stem}_net.tntp"))
    flows = fd.io.read_flows(data_path("tntp", folder, f"{stem}_flow.tntp"), network)
    table = data_path("tntp", folder) / f"{stem}_trips.tntp"
    link_cost, rng = flows.cost + 1e-6, np.random.default_rng(0)
    counted = _draw_links(network, link_cost, share, rng)
    cost = _skim(network, link_cost)
    if table.exists():
        trips = fd.io.read_matrix(table).values * np.isfinite(cost)
    else:
        ends = network.tail, network.head
        trips = _draw_trips(
            *(np.bincount(end, flows.flow)[network.zones] for end in ends), cost, rng
        )
    return _estimation(network.incidence(link_cost, counted), cost, trips)


def grid_problem(side, share=0.3):
    """The problem and its tables on a square grid of streets, with a zone at every crossing."""
    rng = np.random.default_rng(side)
    nodes = np.arange(1, side * side + 1).reshape(side, side)
    one, other = np.c_[nodes[:, :-1], nodes[:-1].T], np.c_[nodes[:, 1:], nodes[1:].T]
    tail, head = np.append(one, other), np.append(other, one)
    links = np.c_[tail, head, rng.uniform(0.5, 1.5, len(tail)) * 48 / side]
    with tempfile.TemporaryDirectory() as folder:
        path, header = Path(folder, "link.csv"), "from_node_id,to_node_id,free_flow_time"
        np.savetxt(path, links, "%d,%d,%.9f", header=header, comments="")
        network = fd.io.read_network(path)
    cost = _skim(network, None)
    trips = _draw_trips(*rng.lognormal(6, 0.7, (2, side * side)), cost, rng)
    return _estimation(network.incidence(links=rng.random(len(tail)) < share), cost, trips)


def random_problem(rows, columns, per_column=10):
    rng, size = np.random.default_rng(1), columns * per_column
    values, indices = rng.random(size), rng.integers(0, rows, size).astype(np.int32)
    starts = np.arange(0, size + 1, per_column, dtype=np.int32)
    A = sp.csc_array((values, indices, starts), shape=(rows, columns))
    A.sum_duplicates()
    return Problem(A.tocsr(), A @ rng.lognormal(0, 1, columns), np.ones(columns))


def _skim(network, link_cost):
    cost = network.skim(link_cost)
    np.fill_diagonal(cost, np.inf)
    return cost


def _draw_links(network, link_cost, share, rng):
    """One draw for each joined pair of nodes, in an order that does not depend on the file's."""
    topology = network._topology
    order = np.lexsort((link_cost, network.head, network.tail, ~topology.through[topology.tail]))
    new_pair = (np.diff(network.tail[order]) != 0) | (np.diff(network.head[order]) != 0)
    cheapest = order[np.r_[True, new_pair]]
    return cheapest[rng.random(len(cheapest)) < share]


def _draw_trips(leaving, arriving, cost, rng):
    """A table that is shorter and rougher than the prior expects."""
    trips = np.outer(leaving, arriving) * np.exp(-1.3 * BETA * cost)
    trips *= rng.lognormal(0, 1, trips.shape)
    return trips * (leaving.sum() / trips.sum())


def _estimation(incidence, cost, trips):
    productions, attractions = trips.sum(axis=1), trips.sum(axis=0)
    prior = (np.outer(productions, attractions) * np.exp(-BETA * cost)).ravel()
    prior *= trips.sum() / prior.sum()
    each, every = sp.eye_array(len(cost)), np.ones((1, len(cost)))
    margins = sp.kron(each, every, format="csr"), sp.kron(every, each, format="csr")
    A = sp.vstack([*margins, incidence.tocsr()], format="csr")
    b = A @ trips.ravel()
    # Without zero rows, and the pairs that they force to zero, peers with no presolve can compete.
    free = (prior > 0) & (A.T @ (b == 0) == 0)
    A = A[b > 0][:, free]
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    A.sort_indices()
    tables = {"cost": cost, "productions": productions, "attractions": attractions}
    return Problem(A, b[b > 0], prior[free]), tables


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    for wanted in sys.argv[2:] or chosen("", quick=False):
        print(shutil.copytree(built(wanted), Path(sys.argv[1], wanted), dirs_exist_ok=True))
