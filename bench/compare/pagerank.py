"""PageRank beside power iteration in SciPy, to a proved 1-norm error of 1e-6."""

import numpy as np
import scipy.sparse as sp

import fastdual as fd
from bench.data import data_path
from bench.report import duration, print_machine, print_table, ratio
from bench.timing import best_time
from fastdual.io._graphs import read_graph

TOL = 1e-6


def random_graph(n, links=8, hubs=False, local=0.0):
    """A tenth of the nodes dangle. With `hubs`, in-degrees follow a power law.

    A share `local` of the links stay within sites of 50 nodes, which slows mixing as on the web.
    """
    rng = np.random.default_rng(n + links)
    source = rng.permutation(n)[rng.integers(0, n - n // 10, links * n)]
    target = rng.permutation(n)[(n * rng.random(links * n) ** (5 if hubs else 1)).astype(int)]
    nearby = np.minimum(source // 50 * 50 + rng.integers(0, 50, links * n), n - 1)
    target = np.where(rng.random(links * n) < local, nearby, target)
    ends = source.astype(np.int32), target.astype(np.int32)
    graph = sp.csr_array((np.ones(links * n), ends), shape=(n, n))
    graph.data[:] = 1.0
    return graph


def public_graph(name):
    return read_graph(data_path("graphs", name)).adjacency


def power_iteration(adjacency, damping, tol):
    """It stops on the same kind of proof: the error is at most ``d / (1 - d)`` times the step."""
    n, out, transposed = adjacency.shape[0], adjacency.sum(axis=1), adjacency.T
    share = np.divide(damping, out, out=np.zeros(n), where=out > 0)
    x, passes = np.full(n, 1 / n), 0
    while True:
        moved, passes = transposed @ (share * x), passes + 1
        moved += (1 - moved.sum()) / n
        x, step = moved, np.abs(moved - x).sum()
        if step * damping <= tol * (1 - damping):
            return x, passes


def compare(name, graph, damping):
    exact = power_iteration(graph, damping, 1e-9)[0]

    def by(method):
        result = fd.pagerank(graph, damping=damping, tol=TOL, method=method)
        return result.x, result.nfev

    def measure(job):
        seconds, (x, passes) = best_time(job)
        assert np.abs(x - exact).sum() <= TOL
        return seconds, f"{duration(seconds)} ({passes:,})"

    ours, default = measure(lambda: by("auto"))
    peer, power = measure(lambda: power_iteration(graph, damping, TOL))
    dual = measure(lambda: by("cg"))[1] if graph.shape[0] < 100_000 else "not run"
    size = f"{graph.shape[0]:,}", f"{graph.nnz:,}"
    return name, *size, damping, default, dual, power, ratio(peer / ours)


def main(quick: bool = False):
    n = 5000 if quick else 1_000_000
    cases = [
        ("random", random_graph(n), 0.85),
        ("hubs", random_graph(n, hubs=True), 0.85),
        ("hubs and sites", random_graph(n, hubs=True, local=0.9), 0.85),
    ]
    if not quick:
        votes, pages = public_graph("wiki-Vote.txt"), public_graph("cs-stanford.mtx")
        cases[:0] = [("wiki-Vote", votes, 0.85), *(("cs-stanford", pages, d) for d in (0.85, 0.99))]
    for method in "auto", "cg":
        fd.pagerank(random_graph(5000), method=method)
    print_machine()
    header = "Graph", "Nodes", "Links", "Damping", '`"auto"`', '`"cg"`', "Power iteration"
    print_table((*header, 'Power / `"auto"`'), [compare(*case) for case in cases])
