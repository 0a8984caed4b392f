"""Theorem 3, and Remarks 12 and 14."""

import math

import numpy as np
import pytest

import fastdual as fd
from fastdual.methods import FGM, Regularized, Restarted, StronglyConvex
from tests.methods.references import path_of, planted_quadratic, planted_simplex

PROBLEM = planted_quadratic(3, m=12, n=14)
PERIOD = math.ceil(math.sqrt(8 * PROBLEM.L / PROBLEM.mu))
R = np.linalg.norm(PROBLEM.y)


def test_each_restart_halves_the_squared_distance():
    ys, xs = path_of(PROBLEM, Restarted(mu=PROBLEM.mu), 5 * PERIOD)
    distances = np.r_[R**2, ((ys[PERIOD - 1 :: PERIOD] - PROBLEM.y) ** 2).sum(axis=1)]
    assert np.all(distances[1:] <= distances[:-1] / 2)
    np.testing.assert_allclose(xs[-1], PROBLEM.respond(ys[-1]))


def test_each_period_is_a_fresh_run_of_fgm():
    ys, _ = path_of(PROBLEM, Restarted(mu=PROBLEM.mu), 2 * PERIOD)
    again, _ = path_of(PROBLEM, FGM(), PERIOD, warm_start=ys[PERIOD - 1])
    np.testing.assert_allclose(ys[-1], again[-1])


@pytest.mark.parametrize(("eps", "eps_tilde"), [(1e-8, 1e-3), (1e-2, 1e-9)])
def test_it_stops_within_the_count_of_theorem_3(eps, eps_tilde):
    result = PROBLEM.solve(Restarted(mu=PROBLEM.mu, eps=eps, eps_tilde=eps_tilde))
    ratio = 2 * PROBLEM.L * PROBLEM.mu * max(R**4 / eps**2, R**2 / eps_tilde**2)
    assert result.success
    assert result.nit <= math.sqrt(8 * PROBLEM.L / PROBLEM.mu) * math.ceil(math.log2(ratio))
    miss = np.linalg.norm(PROBLEM.A @ result.x - PROBLEM.b)
    assert miss <= eps_tilde and np.linalg.norm(result.y) * miss <= eps


def test_the_rate_without_restarts_is_linear():
    ys, _ = path_of(PROBLEM, StronglyConvex(mu=PROBLEM.mu), 7 * PERIOD)
    errors = (((ys - PROBLEM.y) @ PROBLEM.A) ** 2).sum(axis=1) / 2
    rate = 1 + math.sqrt(PROBLEM.mu / (2 * PROBLEM.L))
    assert np.all(errors <= PROBLEM.L * R**2 / rate ** np.arange(len(errors)))


@pytest.mark.parametrize("method", ["restarted", "strongly-convex"])
def test_an_unknown_mu_costs_only_a_factor(method):
    result = PROBLEM.solve(method, tol=1e-10)
    assert result.nit <= 20 * PERIOD
    np.testing.assert_allclose(result.x, PROBLEM.x, atol=1e-7)


@pytest.mark.parametrize("kind", [Restarted, StronglyConvex])
def test_mu_may_be_given_where_there_is_no_global_l(kind):
    A, y = np.array([[1.0, 2, 0], [0, 1, 3]]), np.array([0.3, -0.2])
    x = np.exp(-A.T @ y)
    result = fd.solve(fd.Entropy(), A, A @ x, method=kind(mu=0.5))
    np.testing.assert_allclose(result.x, x, rtol=1e-5)


def test_the_older_method_takes_its_prescribed_count():
    problem, eps = planted_simplex(), 1e-2
    radius = np.linalg.norm(problem.y)
    result = problem.solve(Regularized(R=radius, eps=eps, eps_tilde=eps))
    kappa = problem.L / (eps / radius**2 / 2)
    assert result.success
    assert 1 <= result.nit / (math.sqrt(kappa) * math.log(kappa)) <= 1.3
    # It has solved the regularised dual, on which the gradient is -mu y.
    gradient = problem.b - problem.A @ result.x
    np.testing.assert_allclose(gradient, -problem.L / kappa * result.y, rtol=1e-2)


def test_fgm_beats_the_older_method_by_an_order_of_magnitude():
    problem, rule = planted_simplex(), {"eps": 1e-3, "eps_tilde": 1e-3}
    new, old = problem.solve(FGM(**rule)), problem.solve(Regularized(**rule))
    assert new.success and old.success
    assert old.nfev >= 10 * new.nfev


@pytest.mark.parametrize(
    "make",
    [
        lambda: Restarted(mu=0),
        lambda: StronglyConvex(mu=-1),
        lambda: Regularized(R=1.0),
        lambda: FGM(steps="long"),
        lambda: FGM(L=math.nan),
        lambda: fd.methods.Universal(accuracy=math.inf),
        lambda: fd.methods.CG(eps=1e-3),
        lambda: fd.methods.Subgradient(N=0),
    ],
)
def test_bad_options_are_refused(make):
    with pytest.raises(ValueError, match=r"must be|needs"):
        make()
