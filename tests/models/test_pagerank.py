import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import fastdual as fd
from fastdual.io._graphs import read_graph


def graph(n=60, links=3, seed=0):
    """Weighted and asymmetric, with self-loops, a hub and dangling nodes."""
    rng = np.random.default_rng(seed)
    source = np.append(rng.integers(n // 8, n, links * n), [n - 1, n - 2])
    target = np.append((n * rng.random(links * n) ** 2).astype(int), [n - 1, n - 2])
    return sp.csr_array((rng.uniform(0.1, 9, len(source)), (source, target)), shape=(n, n))


def direct(adjacency, damping=0.85, landing=None):
    adjacency = sp.csr_array(adjacency, dtype=float)
    n, out = adjacency.shape[0], adjacency.sum(axis=1)
    P = sp.diags_array(1 / np.where(out > 0, out, 1)) @ adjacency
    factor = splu(sp.csc_array(sp.eye_array(n) - damping * P.T), permc_spec="MMD_AT_PLUS_A")
    z = factor.solve(np.ones(n) if landing is None else np.asarray(landing, float))
    return z / z.sum()


def surfer(adjacency, damping):
    dense = adjacency.toarray()
    out = dense.sum(axis=1, keepdims=True)
    P = np.where(out > 0, dense / np.where(out > 0, out, 1), 1 / len(dense))
    return damping * P + (1 - damping) / len(dense)


def check(result, exact, tol=1e-6, reference_error=1e-13):
    assert result.success
    assert np.abs(result.x - exact).sum() <= result.error_bound + reference_error
    assert result.error_bound <= tol
    assert result.x.min() >= 0
    assert result.x.sum() == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("damping", [0, 0.3, 0.85, 0.9999])
@pytest.mark.parametrize("tol", [1e-3, 1e-10])
def test_is_within_tol_of_a_direct_solve(damping, tol):
    for seed in range(5):
        adjacency, landing = graph(seed=seed), np.arange(60) % 3 * (seed + 1.5)
        result = fd.pagerank(adjacency, damping=damping, personalization=landing, tol=tol)
        check(result, direct(adjacency, damping, landing), tol, 1e-12)


@pytest.mark.parametrize("name", ["wiki-Vote.txt", "cs-stanford.mtx"])
def test_public_graphs(data, name):
    adjacency = read_graph(data / "graphs" / name).adjacency
    exact = direct(adjacency)
    for options in {}, {"tol": 1e-12}, {"method": "cg"}, {"method": "coordinate"}:
        check(fd.pagerank(adjacency, **options), exact, options.get("tol", 1e-6))


def test_a_public_graph_with_many_closed_classes(data):
    adjacency = read_graph(data / "graphs" / "cs-stanford.mtx").adjacency
    check(fd.pagerank(adjacency, damping=0.999), direct(adjacency, 0.999))
    check(fd.pagerank(adjacency, damping=1), direct(adjacency, 1 - 1e-11), reference_error=1e-4)


@pytest.mark.parametrize("damping", [0.85, 1])
@pytest.mark.parametrize(
    "method",
    [
        *("cg", "lbfgs", "newton", "adaptive", "fgm", "restarted", "coordinate", "ellipsoid"),
        fd.methods.Coordinate(side="primal"),
        fd.methods.CG(eps=1e-2, eps_tilde=1e-2),
    ],
)
def test_every_method_meets_the_same_bound(method, damping):
    adjacency = graph(12, seed=3) + sp.eye_array(12, k=-1)
    values, vectors = np.linalg.eig(surfer(adjacency, damping).T)
    exact = vectors[:, np.argmax(values.real)].real
    result = fd.pagerank(adjacency, damping=damping, method=method, tol=1e-5)
    check(result, exact / exact.sum(), 1e-5)


@pytest.mark.parametrize("options", [{}, {"method": "cg"}, {"damping": 1}])
def test_y_certifies_the_least_norm_problem(options):
    adjacency = graph() + sp.eye_array(60, k=-1)
    result = fd.pagerank(adjacency, **options)
    A = np.vstack([surfer(adjacency, options.get("damping", 0.85)).T - np.eye(60), np.ones(60)])
    lower_bound = -result.y[-1] - 0.5 * np.square(A.T @ result.y).sum()
    assert result.fun == pytest.approx(result.x @ result.x / 2)
    assert result.gap == pytest.approx(result.fun - lower_bound, abs=1e-14)
    assert abs(result.gap) <= 1e-6 * result.fun


def test_fgm_residual_falls_as_one_over_n_squared():
    adjacency = graph()
    G, counts, norms = surfer(adjacency, 0.85), [200, 400, 800, 1600], []
    for count in counts:
        with pytest.warns(fd.ConvergenceWarning, match="max_iter"):
            result = fd.pagerank(adjacency, method="fgm", max_iter=count, tol=1e-12)
        assert result.nit == count
        norms.append(np.linalg.norm(result.x @ G - result.x))
    assert np.polyfit(np.log(counts), np.log(norms), 1)[0] == pytest.approx(-2, abs=0.2)


def test_a_million_nodes_with_a_hub_and_no_dense_matrix():
    n, rng = 1_000_000, np.random.default_rng(0)
    source = np.tile(np.arange(n - 1000), 2)
    target = np.append(np.full(n - 1000, 7), rng.integers(0, n, n - 1000))
    adjacency = sp.csr_array((np.ones(len(source)), (source, target)), shape=(n, n))
    fd.pagerank(adjacency[:50, :50])  # Compiling is very slow under tracemalloc.
    tracemalloc.start()
    result = fd.pagerank(adjacency)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300 * n
    moved = 0.425 * (adjacency.T @ result.x.astype(np.longdouble))
    moved += (1 - moved.sum()) / n
    assert result.success
    assert np.abs(moved - result.x).sum() / 0.15 <= 1e-6


def ring(n):
    return sp.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n)))


@pytest.mark.parametrize("n", [2, 3, 20_000])
def test_a_cycle_at_damping_1(n):
    result = fd.pagerank(ring(n), damping=1, personalization=np.arange(n) == 0)
    check(result, np.full(n, 1 / n))


@pytest.mark.parametrize("shape", ["path", "grid", "star", "expander"])
def test_undirected_graphs_at_damping_1_are_ranked_by_degree(shape):
    path = sp.eye_array(60, k=1)
    half = {
        "path": lambda: sp.diags_array(1.0 + np.arange(2999) % 3, offsets=1),
        "grid": lambda: sp.kronsum(path, 2 * path),
        "star": lambda: sp.csr_array((np.arange(1.0, 900), ([0] * 899, range(1, 900))), (900, 900)),
        "expander": lambda: graph(20_000) + ring(20_000),
    }[shape]()
    degree = (half + half.T).sum(axis=1)
    check(fd.pagerank(half + half.T, damping=1), degree / degree.sum())


@pytest.mark.parametrize("method", ["auto", "cg"])
def test_closed_classes_share_what_the_surfer_brings_them(method):
    adjacency = np.zeros((7, 7))
    adjacency[0, [1, 3, 4]] = 1, 3, 4  # 4 dangles, and so leads back to 0
    adjacency[[1, 2, 3, 5, 6], [2, 1, 3, 6, 5]] = 1
    result = fd.pagerank(adjacency, damping=1, personalization=np.eye(7)[0], method=method)
    check(result, [0, 1 / 8, 1 / 8, 3 / 4, 0, 0, 0])
    assert not result.x[[0, 4, 5, 6]].any()
    result = fd.pagerank(adjacency, damping=1, method=method)
    check(result, direct(adjacency, 1 - 1e-9), reference_error=1e-6)


def test_a_weak_link_is_not_mistaken_for_convergence():
    def joined(link):
        adjacency = np.kron(np.eye(2), np.ones((3, 3)))
        adjacency[0, 3], adjacency[3, 0] = link, 3 * link
        return adjacency

    exact = np.repeat([1 / 4, 1 / 12], 3)
    for method in "auto", "cg":
        check(fd.pagerank(joined(1e-4), damping=1, method=method), exact, reference_error=1e-4)
        with pytest.warns(fd.ConvergenceWarning, match="rounding"):
            assert fd.pagerank(joined(1e-14), damping=1, method=method).status == "stalled"


def test_a_tolerance_below_rounding_stalls_soon():
    with pytest.warns(fd.ConvergenceWarning, match="rounding"):
        result = fd.pagerank(graph(), tol=1e-18)
    assert result.nit < 500
    assert np.abs(result.x - direct(graph())).sum() < 1e-14


@pytest.mark.parametrize("damping", [0.85, 1])
@pytest.mark.parametrize("adjacency", [[[0]], [[2]], np.zeros((3, 3)), np.eye(4, dtype=bool)])
@pytest.mark.parametrize("method", ["auto", "cg"])
def test_graphs_with_no_real_links(adjacency, damping, method):
    result = fd.pagerank(adjacency, damping=damping, method=method)
    check(result, np.full(len(adjacency), 1 / len(adjacency)))


def test_only_the_ratios_within_a_row_matter():
    scales = np.resize([1e307, 1e-305, 1.0], 60)
    adjacency = sp.diags_array(scales / 4) @ graph()
    before = adjacency.copy()
    check(fd.pagerank(adjacency, personalization=np.full(60, 1e308)), direct(graph()))
    assert (adjacency != before).nnz == 0


@pytest.mark.parametrize("form", [sp.coo_array, sp.csc_matrix, lambda A: A.toarray().tolist()])
def test_formats(form):
    assert np.array_equal(fd.pagerank(form(graph())).x, fd.pagerank(graph()).x)


def test_stored_zeros_are_not_links():
    adjacency = sp.csr_array(([0.0, 1.0, 1.0], [1, 0, 2], [0, 1, 2, 3]))
    check(fd.pagerank(adjacency), direct(adjacency))
    check(fd.pagerank(adjacency, damping=1), [0, 0, 1])


def test_threads_do_not_change_the_result():
    one, two = (fd.pagerank(graph(20_000), threads=threads) for threads in (1, 2))
    assert np.array_equal(one.x, two.x)
    assert np.array_equal(one.y, two.y)
    assert one.nfev == two.nfev < 50
    assert abs(one.gap) <= 1e-6 * one.fun


@pytest.mark.parametrize("options", [{}, {"method": "cg"}, {"damping": 1}])
def test_limits_callback_and_warm_start(options):
    adjacency, seen = graph(1000) + ring(1000), []
    with pytest.warns(fd.ConvergenceWarning, match="max_iter"):
        assert fd.pagerank(adjacency, max_iter=2, **options).nit == 2
    with pytest.warns(fd.ConvergenceWarning, match="time_limit"):
        assert not fd.pagerank(adjacency, time_limit=0, **options).success

    def callback(progress):
        seen.append(progress.x.sum())
        return progress.nit == 3

    assert fd.pagerank(adjacency, callback=callback, **options).status == "stopped"
    assert seen == pytest.approx([1, 1, 1])
    cold = pickle.loads(pickle.dumps(fd.pagerank(adjacency, **options)))
    warm = fd.pagerank(adjacency, warm_start=cold, **options)
    check(warm, cold.x, reference_error=1e-6)
    assert warm.nit < cold.nit


@pytest.mark.parametrize(
    ("adjacency", "options", "message"),
    [
        ([[0, 1, 1], [1, 0, 0]], {}, "square"),
        (np.zeros((0, 0)), {}, "not empty"),
        ([[0, 1], [-2, 0]], {}, r"adjacency\[1, 0\] is -2"),
        ([[0, np.nan], [1, 0]], {}, r"adjacency\[0, 1\]"),
        ([[0, 1], [1, 0]], {"damping": 1.01}, "damping"),
        ([[0, 1], [1, 0]], {"damping": -0.1}, "damping"),
        ([[0, 1], [1, 0]], {"personalization": [1, 2, 3]}, "2 nodes"),
        ([[0, 1], [1, 0]], {"personalization": [1, -2]}, r"personalization\[1\]"),
        ([[0, 1], [1, 0]], {"personalization": [0, 0]}, "all zeros"),
        ([[0, 1], [1, 0]], {"method": "power"}, "unknown"),
    ],
)
def test_bad_input(adjacency, options, message):
    with pytest.raises(ValueError, match=message):
        fd.pagerank(adjacency, **options)
