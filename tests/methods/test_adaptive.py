"""The accelerated methods in a metric that is refreshed."""

import numpy as np
import pytest

import fastdual as fd
from bench import problems
from bench.accuracy import require_solved
from fastdual._linalg.metrics.choice import Metrics


@pytest.mark.parametrize("method", ["adaptive", "fgm", "restarted", "universal", "strongly-convex"])
def test_a_road_network_takes_few_passes(method):
    problem, _ = problems.grid_problem(8)
    result = problem.solve(method=method)
    require_solved(problem, result)
    assert result.nfev <= 120


@pytest.mark.parametrize("share", [0.9, 1.0])
def test_the_last_digits_on_barcelona_come_from_a_fresh_factor(data, share, monkeypatch):
    monkeypatch.setitem(problems.NETWORKS, "counted", ("Barcelona", "Barcelona", share))
    problem, _ = problems._build("counted")
    result = problem.solve(method="adaptive")
    require_solved(problem, result)
    assert result.nfev <= 165


def test_the_factor_is_renewed_as_x_goes_to_zero():
    (A, _, prior), _ = problems.grid_problem(4, share=1.0)
    x = prior * (np.random.default_rng(0).random(len(prior)) < 0.15)
    result = fd.solve(fd.Entropy(prior), A, A @ x, method="adaptive")
    assert result.success and result.nfev <= 200
    np.testing.assert_allclose(A @ result.x, A @ x, rtol=2e-6)


def test_soft_rows_join_the_factor_and_bounded_rows_keep_the_diagonal():
    (A, b, prior), _ = problems.grid_problem(6)
    kind = np.arange(len(b)) % 10
    upper, sigma = np.where(kind == 0, 1.05 * b, b), np.where(kind < 4, np.sqrt(b), 0) * (kind > 0)
    rows = {"lower": b, "upper": upper, "sigma": sigma, "tol": 1e-8}
    result = fd.solve(fd.Entropy(prior), A, method="adaptive", **rows)
    assert result.success and result.nfev <= 1500
    np.testing.assert_allclose(result.x, fd.solve(fd.Entropy(prior), A, **rows).x, rtol=1e-4)


def test_a_factor_that_would_cost_more_than_the_steps_is_not_made(monkeypatch):
    monkeypatch.setattr(Metrics, "factor", lambda *_: pytest.fail("it factored"))
    problem = problems.random_problem(6000, 60_000, 4)
    require_solved(problem, problem.solve(method="adaptive"))
