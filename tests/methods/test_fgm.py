"""Section 3 of the paper, line by line, and Theorem 2."""

import math

import numpy as np
import pytest

import fastdual as fd
from fastdual.methods import FGM
from tests.methods.references import path_of, planted_quadratic, planted_simplex

CASES = {
    "p=1": (planted_simplex(), 1),
    "p=1, total and weight": (planted_simplex(1, total=7.0, weight=3.0), 1),
    "p=2": (planted_quadratic(), 2),
}
each_case = pytest.mark.parametrize(("problem", "p"), CASES.values(), ids=CASES)
each_start = pytest.mark.parametrize("shift", [0.0, 0.7])


@each_case
@each_start
def test_iterates_are_the_papers(problem, p, shift):
    A, b, L = problem.A, problem.b, problem.L
    y = z = shift * problem.y[::-1]
    found_y, found_x = path_of(problem, FGM(p=p), 25, warm_start=y)
    ys, xs = [], []
    for k in range(25):
        N, tau, alpha = k + 1, 2 / (k + 2), (k + 2) / (2 * L)
        at = tau * z + (1 - tau) * y
        xs.append(problem.respond(at))
        y, z = at - (b - A @ xs[-1]) / L, z - alpha * (b - A @ xs[-1])
        x_mean = sum(2 * (i + 2) * x for i, x in enumerate(xs)) / (N * (N + 3))
        y_mean = (sum(ys) + (N + 1) ** 2 * y) / (N * (N + 3))
        ys.append(y)
        np.testing.assert_allclose(found_x[k], x_mean, rtol=1e-8, atol=1e-10)
        np.testing.assert_allclose(found_y[k], y_mean, rtol=1e-8, atol=1e-10)


@each_case
@each_start
@pytest.mark.parametrize("steps", ["simplified", "exact"])
def test_gap_and_residual_stay_under_gamma(problem, p, shift, steps):
    start = shift * problem.y[::-1]
    R = max(np.linalg.norm(problem.y), np.linalg.norm(problem.y - start))
    ys, xs = path_of(problem, FGM(p=p, steps=steps), 400, warm_start=start)
    for N, (y, x) in enumerate(zip(ys, xs, strict=True), 1):
        gamma, miss = 18 * problem.L * R**2 / (N + 1) ** 2, problem.A @ x - problem.b
        assert problem.F(y) + problem.g(x) + 2 * R * np.linalg.norm(miss) <= gamma
        assert shift or problem.F(y) + problem.g(x) <= 0
        assert abs(problem.g(x) - problem.g(problem.x)) <= gamma


@each_case
@each_start
@pytest.mark.parametrize(("eps", "eps_tilde"), [(1e-2, 1e-4), (1e-4, 1e-2)])
def test_it_stops_within_the_count_of_theorem_2(problem, p, shift, eps, eps_tilde):
    start, L = shift * problem.y[::-1], problem.L
    R = max(np.linalg.norm(problem.y), np.linalg.norm(problem.y - start))
    result = problem.solve(FGM(p=p, eps=eps, eps_tilde=eps_tilde), warm_start=start)
    assert result.success
    assert result.nit <= max(math.sqrt(18 * L * R**2 / eps), math.sqrt(18 * L * R / eps_tilde))
    assert problem.F(result.y) + problem.g(result.x) <= eps
    assert np.linalg.norm(problem.A @ result.x - problem.b) <= eps_tilde


@pytest.mark.parametrize("steps", ["simplified", "exact"])
def test_the_fused_steps_are_those_of_minimize(steps):
    problem, seen = planted_simplex(), []
    method = FGM(L=problem.L, steps=steps)
    fd.minimize(
        lambda y: (problem.F(y), problem.b - problem.A @ problem.respond(y)),
        problem.y / 3,
        method=method,
        jac=True,
        callback=lambda y: seen.append(y) or len(seen) == 20,
    )
    np.testing.assert_allclose(path_of(problem, method, 20, warm_start=problem.y / 3)[0], seen)


def test_the_papers_constant_is_refused_where_there_is_none():
    with pytest.raises(ValueError, match=r"total=.*leave out p"):
        fd.solve(fd.Entropy(), [[1, 2]], [5], method=FGM(p=2))
    with pytest.raises(ValueError, match="p=1 needs entropy on a simplex"):
        fd.solve(fd.Quadratic(), [[1, 2]], [5], method=FGM(p=1))


def test_by_name_it_goes_on_in_a_metric_where_the_printed_method_is_slow():
    problem = planted_simplex(m=8, n=12)
    printed, named = (np.array(path_of(problem, m, 500)[0]) for m in (FGM(p=1), FGM()))
    np.testing.assert_allclose(named, printed)
    result = problem.solve("fgm", tol=1e-10)
    assert result.success and 2000 < result.nit < 2100
    np.testing.assert_allclose(result.x, problem.x, rtol=1e-6)
    with pytest.warns(fd.ConvergenceWarning):
        assert problem.solve(FGM(p=1), tol=1e-10, max_iter=5000).nit == 5000
