import numpy as np
import pytest
from scipy.spatial.distance import cdist

import fastdual as fd
from fastdual._linalg.metrics.base import Request
from fastdual._oracles.cells import checked_cells
from fastdual._oracles.marginal import Marginal
from fastdual._oracles.quadratic_plan import QuadraticOracle
from fastdual._oracles.relaxed import Transport
from tests.models.tables.references import dense, listed


def bell_curves(n=100):
    grid = np.arange(n) * 100 / n
    a, b = np.exp(-((grid - 20) ** 2) / 50), np.exp(-((grid - 60) ** 2) / 200)
    return a / a.sum(), b / b.sum(), (grid[:, None] - grid) ** 2 / 99**2


def assert_optimal(result, a, b, cost, reg, mass=None, sigma=(0, 0)):
    """Each marginal to 1e-6 of its own size, and the gap to a dual value taken from y."""
    x, (u, v, price) = dense(result.x), np.split(result.y, [len(a), len(a) + len(b)])
    assert result.success and x.min() >= 0
    primal = x[x > 0] @ cost[x > 0] + reg * (x**2).sum() / 2
    dual = -(np.maximum(-cost - u[:, None] - v - price.sum(), 0) ** 2).sum() / (2 * reg)
    for totals, sums, y, s in (a, x.sum(axis=1), u, sigma[0]), (b, x.sum(axis=0), v, sigma[1]):
        dual -= totals @ y + s**2 * (y @ y) / 2
        if s:
            primal += ((sums - totals) ** 2).sum() / (2 * s**2)
        elif mass:
            assert (sums <= totals * (1 + 1.01e-6)).all() and y.min() >= 0
        else:
            np.testing.assert_allclose(sums, totals, rtol=1.01e-6)
    if mass:
        assert x.sum() == pytest.approx(mass)
        dual -= price[0] * mass
    assert primal == pytest.approx(dual, rel=1.01e-6) and result.fun == pytest.approx(primal)


@pytest.mark.parametrize("reg", [10, 0.1, 1e-6])
@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize("form", [{}, {"mass": 0.7}, {"sigma": (0.02, 0)}, {"sigma": (0.1, 0.1)}])
def test_vanishing_tails_are_met_to_their_own_size(reg, flip, form):
    a, b, cost = bell_curves()
    a, b = (b, a) if flip else (a, b)
    result = fd.optimal_transport(a, b, cost, reg, regularizer="quadratic", max_iter=160, **form)
    assert_optimal(result, a, b, cost, reg, **form)


@pytest.mark.parametrize("kind", [np.array, listed])
def test_the_tails_of_a_nearly_linear_plan_keep_their_order(kind):
    a, b, cost = bell_curves()
    cost[cost > 0.6] = np.inf
    result = fd.optimal_transport(b, a, kind(cost), 1e-6, regularizer="quadratic", max_iter=60)
    assert_optimal(result, b, a, cost, 1e-6)
    x = dense(result.x)
    assert (np.diff(np.arange(100) @ x / a) > -1e-3).all() and np.count_nonzero(x) < 300


@pytest.mark.parametrize("reg", [3000, 30, 0.3, 1e-5])
@pytest.mark.parametrize("dimensions", [2, 10])
def test_few_passes_at_any_width_of_the_plan(reg, dimensions):
    rng = np.random.default_rng(0)
    cost = cdist(rng.normal(size=(300, dimensions)), rng.normal(1, 1.5, (270, dimensions))) ** 2
    a, b, cost = rng.dirichlet(np.full(300, 3)), rng.dirichlet(np.full(270, 3)), cost / cost.max()
    result = fd.optimal_transport(a, b, cost, reg, regularizer="quadratic")
    assert_optimal(result, a, b, cost, reg)
    assert result.nfev <= 150


def oracle_of(cost, reg, mass=None, variance=0.0):
    sides = (
        Marginal(np.full(k, 1 / k), np.full(k, variance), np.full(k, np.inf), mass is not None)
        for k in cost.shape
    )
    cells = checked_cells("cost", cost, np.inf, 1)
    return QuadraticOracle(Transport(cells, *sides, reg, mass, False), 1)


@pytest.mark.parametrize("reg", [1e-3, 10, 1e4])
def test_screening_misses_no_cell_after_long_and_short_moves(reg):
    rng = np.random.default_rng(0)
    cost = np.where(rng.random((30, 333)) < 0.1, np.inf, rng.random((30, 333)))
    oracle, y = oracle_of(cost, reg), np.zeros(333)
    for length in 10.0 ** rng.uniform(-5, 0, 60):
        y = y + length * rng.normal(size=333) * (rng.random(333) < rng.random())
        z = -cost - y
        levels = (np.cumsum(-np.sort(-z), axis=1) - reg / 30) / np.arange(1, 334)
        x = np.maximum(z - levels.max(axis=1, keepdims=True), 0) / reg
        np.testing.assert_allclose(-oracle.evaluate(y).gradient, x.sum(axis=0), atol=1e-10)
    oracle.evaluate(np.full(333, np.nan))
    np.testing.assert_allclose(oracle.recover(y).x, x, atol=1e-10)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as the driver does
@pytest.mark.parametrize("form", [{}, {"mass": 0.6}, {"variance": 0.01}])
def test_the_hessian_is_the_slope_of_the_gradient_and_its_factor_inverts_it(form):
    rng = np.random.default_rng(1)
    oracle = oracle_of(rng.random((40, 70)), 10.0, **form)
    y, v = 0.01 * rng.random(oracle.size), rng.normal(size=oracle.size)
    y[70:] = -0.1
    change = oracle.evaluate(y + 1e-8 * v).gradient - oracle.evaluate(y).gradient
    hessian = oracle.hessian(y)
    np.testing.assert_allclose(hessian.matvec(v), change / 1e-8, atol=1e-6)
    whole = np.array([hessian.matvec(unit) for unit in np.eye(oracle.size)])
    np.fill_diagonal(whole, 1.1 * hessian.diagonal)
    free = np.arange(oracle.size) % 4 != 1
    factor = hessian.factor(Request(free, hessian.diagonal, 0.1, False))
    np.testing.assert_allclose(
        whole[np.ix_(free, free)] @ factor.solve(v[free]), v[free], atol=0.05
    )
