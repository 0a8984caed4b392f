"""Every method, by name alone, against closed forms and Clarabel (Remarks 6, 7 and 13)."""

import math

import numpy as np
import pytest

import fastdual as fd
from fastdual._linalg.metrics.choice import Metrics
from tests.methods import references

NAMES = list(fd.methods._BY_NAME)
each_method = pytest.mark.parametrize("method", NAMES)
rng = np.random.default_rng(5)
A, PRIOR, Y = rng.random((5, 12)) ** 2, rng.uniform(0.5, 2, 12), rng.normal(0, 0.7, 5)
X = PRIOR * np.exp(-A.T @ Y)


def but(*refusing):
    return pytest.mark.parametrize("method", [name for name in NAMES if name not in refusing])


def assert_solution(result, x, tolerance=2e-4):
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=tolerance * np.abs(x).max())


@each_method
@pytest.mark.parametrize("plant", [references.planted_simplex, references.planted_quadratic])
def test_closed_forms(method, plant):
    problem = plant()
    assert_solution(problem.solve(method), problem.x)


@each_method
def test_entropy_without_a_total_in_rows_of_any_units(method):
    units = np.logspace(-6, 6, 5)
    result = fd.solve(fd.Entropy(PRIOR), units[:, None] * A, units * (A @ X), method=method)
    assert_solution(result, X)


@each_method
def test_soft_and_dependent_rows(method):
    rows, b = np.vstack([A, A[0] + A[1]]), np.r_[A @ X, (A[0] + A[1]) @ X]
    sigma = np.array([0, 0, 0.5, 0, 2, 0])
    y = np.linalg.lstsq(rows @ rows.T + np.diag(sigma**2), rows @ PRIOR - b)[0]
    result = fd.solve(fd.Quadratic(PRIOR), rows, b, sigma=sigma, method=method)
    assert_solution(result, PRIOR - rows.T @ y, 1e-3)


@each_method
def test_inequalities_against_clarabel(method):
    pytest.importorskip("clarabel")
    lower, upper, total = 0.97 * A @ X, 1.03 * A @ X, X.sum()
    x = references.clarabel_entropy(PRIOR, A, lower, upper, total)
    result = fd.solve(fd.Entropy(PRIOR, total=total), A, lower=lower, upper=upper, method=method)
    assert result.y.min() < 0 < result.y.max()
    assert_solution(result, x, 1e-3)


@but("cg", "coordinate")
def test_a_cone_against_clarabel(method):
    pytest.importorskip("clarabel")
    center, b = 3 * PRIOR - 2.5, A @ X / 3
    x = references.clarabel_projection(center, A, b, [0], [1], [2, 3, 4], 0.1)
    assert np.linalg.norm((A @ x - b)[2:]) == pytest.approx(0.1) and x.min() < 1e-8
    lower, cones = np.where(np.arange(5) == 1, -np.inf, b), [fd.Cone([2, 3, 4], 0.1)]
    objective = fd.Quadratic(center, bounds=(0, None))
    assert_solution(
        fd.solve(objective, A, lower=lower, upper=b, cones=cones, method=method), x, 1e-3
    )


@pytest.fixture(scope="module")
def quartic():
    """Strictly but not strongly convex, and given without its inverse."""
    return fd.Separable(lambda x: x**4 / 4, lambda x: x**3)


@pytest.mark.parametrize("method", ["adaptive", "universal", "auto"])
def test_a_function_that_is_only_strictly_convex(method, quartic):
    x = np.cbrt(-A.T @ Y)
    assert_solution(fd.solve(quartic, A, A @ x, method=method), x)


@each_method
def test_rule_15_may_stop_any_method(method):
    eps = 1e-2 if method == "regularized" else 1e-7
    chosen = fd.methods._BY_NAME[method](eps=eps, eps_tilde=10 * eps)
    result = fd.solve(fd.Entropy(PRIOR), A, A @ X, method=chosen, tol=0.5)
    miss = np.linalg.norm(A @ (result.x - X))
    assert result.success and miss <= 10 * eps
    assert method == "ellipsoid" or np.linalg.norm(result.y) * miss <= eps


@each_method
def test_a_conflict_is_named(method):
    with pytest.warns(fd.ConvergenceWarning):
        result = fd.solve(
            fd.Quadratic(), [[1, 2, 0], [0, 1, 1], [2, 4, 0]], [1, 1, 3], method=method
        )
    assert result.status == "infeasible" and list(result.conflict) == [0, 2]


def test_cg_ends_on_a_quadratic_in_about_m_steps():
    assert references.planted_quadratic().solve("cg").nit <= 3 * 6


@pytest.mark.parametrize("total", [None, X.sum()])
def test_lbfgs_never_factors_and_newton_always_does(total, monkeypatch):
    factors, factor = [], Metrics.factor
    monkeypatch.setattr(Metrics, "factor", lambda *given: factors.append(1) or factor(*given))
    solver = fd.Solver(fd.Entropy(PRIOR, total=total), A, A @ X, tol=1e-10)
    newton = solver.solve(method="newton")
    assert newton.success and 3 <= newton.nit <= min(len(factors), 12)
    factors.clear()
    assert solver.solve(method="lbfgs", warm_start=0.9 * Y).nit > 0
    assert not factors


def test_a_method_that_cannot_take_a_problem_names_one_that_can(monkeypatch):
    arguments = fd.Entropy(PRIOR), A, A @ X
    with pytest.raises(ValueError, match=r'cone.*"lbfgs"'):
        fd.solve(*arguments, cones=[fd.Cone([0, 1], 0.1)], method="cg")
    with pytest.raises(ValueError, match=r'minimize.*"adaptive"'):
        fd.solve(*arguments, method=fd.methods.Gradient())
    monkeypatch.setattr(Metrics, "cost", lambda *_: math.inf)
    with pytest.raises(ValueError, match=r'memory.*"lbfgs"'):
        fd.solve(*arguments, method="newton")
