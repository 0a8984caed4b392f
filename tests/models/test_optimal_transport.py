import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import fastdual as fd
from tests.models.tables.references import (
    assert_refuted,
    assert_scaled,
    city,
    dense,
    listed,
    margin_error,
)


@pytest.fixture(scope="module")
def ot():
    return pytest.importorskip("ot")


def clouds(m=12, n=17, **options):
    cost, a, b = city(m, n, **options)
    return a / a.sum(), b / b.sum(), (cost / cost[cost < np.inf].max()) ** 2


def slack(result, cost, reg):
    f, g = result.potentials
    return (f[:, None] + g - cost) / reg


@pytest.mark.parametrize("reg", [1.0, 0.01])
def test_agrees_with_log_domain_sinkhorn(ot, reg):
    a, b, cost = clouds()
    expected = ot.sinkhorn(a, b, cost, reg, "sinkhorn_log", numItermax=20_000, stopThr=1e-12)
    result = fd.optimal_transport(a, b, cost, reg, tol=1e-10)
    np.testing.assert_allclose(result.x, expected, atol=1e-9)
    assert result.transport_cost == pytest.approx((expected * cost).sum(), rel=1e-7)
    assert result.fun == pytest.approx((result.x * (cost + reg * (np.log(result.x) - 1))).sum())
    np.testing.assert_allclose(np.exp(slack(result, cost, reg)), result.x, rtol=1e-9)


@pytest.mark.parametrize("mass", [0.01, 0.6])
def test_agrees_with_partial_transport(ot, mass):
    a, b, cost = clouds()
    expected = ot.partial.entropic_partial_wasserstein(
        a, 0.8 * b, cost, 0.05, m=mass, numItermax=20_000, stopThr=1e-15
    )
    result = fd.optimal_transport(a, 0.8 * b, cost, 0.05, mass=mass, tol=1e-9)
    np.testing.assert_allclose(result.x, expected, atol=1e-7 * mass)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_agrees_with_the_quadratic_solver(ot):
    a, b, cost = clouds()
    expected = ot.smooth.smooth_ot_dual(a, b, cost, 2.0, "l2", numItermax=5000, stopThr=1e-15)
    result = fd.optimal_transport(a, b, cost, 2.0, regularizer="quadratic", tol=1e-9)
    np.testing.assert_allclose(result.x, expected, atol=1e-6)


@pytest.mark.parametrize("kind", [np.array, listed])
@pytest.mark.parametrize("reg", [1e-3, 1e-5])
def test_small_reg_with_zeros_in_the_marginals(ot, kind, reg):
    a, b, cost = clouds(30, 40)
    a[3] = b[7] = 0
    a, b = a / a.sum(), b / b.sum()
    result = fd.optimal_transport(a, b, kind(cost), reg)
    assert_scaled(result, -cost / reg, a, b, weight=reg)
    assert -1e-6 <= result.transport_cost - ot.emd2(a, b, cost) <= reg * np.log(cost.size)
    assert not (dense(result.x)[3].any() or dense(result.x)[:, 7].any())


@pytest.mark.parametrize("regularizer", ["entropy", "quadratic"])
@pytest.mark.parametrize("mass", [0.01, 0.5, 1.0])
def test_partial_transport_at_small_reg_is_optimal(regularizer, mass):
    a, b, cost = clouds(barred=0.1)
    a[0], a[1] = 0, a[:2].sum()
    result = fd.optimal_transport(a, 2 * b, cost, 1e-3, mass=mass, regularizer=regularizer)
    x, z, y = result.x, slack(result, cost, 1e-3), result.y[:-1]
    expected = np.exp(z) if regularizer == "entropy" else np.maximum(z, 0)
    np.testing.assert_allclose(x, expected, atol=1e-9)
    room = np.append(a - x.sum(axis=1), 2 * b - x.sum(axis=0))
    assert x.sum() == pytest.approx(mass, rel=1e-6) and room.min() >= -1e-6
    assert y.min() >= 0 and abs(room[y > 0]).max(initial=0) <= 1e-5


@pytest.mark.parametrize("reg", [1.0, 1e-3])
def test_a_quadratic_plan_is_optimal_and_has_exact_zeros(reg):
    a, b, cost = clouds(40, 50)
    result = fd.optimal_transport(a, b, cost, reg, regularizer="quadratic")
    np.testing.assert_allclose(result.x, np.maximum(slack(result, cost, reg), 0), atol=1e-10)
    assert margin_error(result.x, a, b) <= 1e-6 and (result.x == 0).mean() > 0.7


@pytest.mark.parametrize("sigma", [0.1, (0, 0.1), (np.linspace(0.01, 0.2, 12), None)])
def test_soft_marginals_balance_their_penalties(sigma):
    a, b, cost = clouds()
    result = fd.optimal_transport(a, 1.5 * b, cost, 0.02, sigma=sigma, tol=1e-9)
    (f, g), x = result.potentials, result.x
    of_a, of_b = sigma if isinstance(sigma, tuple) else (sigma, sigma)
    np.testing.assert_allclose(x, np.exp(slack(result, cost, 0.02)), rtol=1e-9)
    np.testing.assert_allclose(a - x.sum(axis=1), of_a**2 * f, atol=1e-7)
    np.testing.assert_allclose(1.5 * b - x.sum(axis=0), (of_b or 0) ** 2 * g, atol=1e-7)


def test_a_sparse_cost_lists_the_allowed_pairs():
    cost = sp.coo_matrix(([0.0, 1.0, 0.0, np.inf], ([0, 0, 1, 1], [0, 1, 1, 0])), shape=(2, 2))
    result = fd.optimal_transport([0.6, 0.4], [], cost, 1.0)
    assert isinstance(result.x, sp.coo_matrix) and cost.data[-1] == np.inf
    np.testing.assert_allclose(result.x.toarray(), [[0.5, 0.1], [0, 0.4]], atol=1e-5)
    with pytest.warns(fd.ConvergenceWarning, match="a at 1, and b at 1|a at 0, and b at 0"):
        result = fd.optimal_transport([0.4, 0.6], None, cost, 1.0)
    assert_refuted(result, np.triu(np.ones((2, 2), dtype=bool)), [0.4, 0.6], [0.5, 0.5])


def test_a_sparse_problem_never_forms_the_square():
    rng, n = np.random.default_rng(0), 40_000
    partners = np.c_[np.arange(n), rng.integers(0, n, (n, 9))].ravel()
    cost = sp.csr_array((rng.random(10 * n), partners, np.arange(0, 10 * n + 1, 10)), (n, n))
    result = fd.optimal_transport(None, None, cost, 0.2)
    for axis in 0, 1:
        np.testing.assert_allclose(result.x.sum(axis=axis), 1 / n, rtol=1.001e-6)
    assert result.nfev <= 200


def test_the_example_runs(capsys):
    runpy.run_path(
        Path(__file__).parents[2] / "examples" / "optimal_transport.py", None, "__main__"
    )
    assert capsys.readouterr().out.count("optimal") == 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reg": 0}, "reg must be positive"),
        ({"regularizer": "l2"}, "regularizer must be"),
        ({"b": [1, 1]}, r"a is 1 and .* b is 2\. .*mass="),
        ({"mass": 1.5}, "mass is 1.5, but"),
        ({"a": [2, -1]}, r"a\[1\] is -1"),
        ({"sigma": (1, 2, 3)}, "sigma must be a number, or a pair"),
        ({"sigma": (1, [1, -1])}, r"sigma\[1\]\[1\] is -1"),
        ({"cost": sp.csr_array([[1, np.nan], [1, 1]])}, r"cost\[0, 1\] is nan"),
    ],
)
def test_bad_input(changes, message):
    good = {"a": [0.5, 0.5], "b": [0.4, 0.6], "cost": [[0, 1], [1, 0]], "reg": 1}
    with pytest.raises(ValueError, match=message):
        fd.optimal_transport(**good | changes)
