import dataclasses
import pickle
import tracemalloc
import warnings

import numpy as np
import pytest

import fastdual as fd
from tests.reference import (
    assert_entropy_optimal,
    assert_refuted,
    entropy,
    large_problem,
    problem,
    residual,
)

A, B, PRIOR = problem(signed=True)


def solver(**options):
    return fd.Solver(fd.Entropy(PRIOR), A, B, **options)


def test_figures_describe_the_returned_x():
    with pytest.warns(fd.ConvergenceWarning):
        result = solver(max_iter=1).solve()
    bound = np.sum(PRIOR - PRIOR * np.exp(-A.T @ result.y)) - result.y @ B
    assert result.residual == pytest.approx(residual(A, result.x, B))
    assert result.fun == pytest.approx(entropy(result.x, PRIOR))
    assert result.gap == pytest.approx(result.fun - bound)


def test_result_is_frozen_and_pickles():
    result = solver().solve()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.fun = 0
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_equal(dataclasses.asdict(copy), dataclasses.asdict(result))
    assert copy.status is fd.Status.OPTIMAL
    assert (copy.success, copy.certificate, copy.conflict) == (True, None, None)
    assert {type(figure) for figure in (copy.fun, copy.gap, copy.residual)} == {float}


@pytest.mark.parametrize(
    ("options", "status", "advice"),
    [
        ({"max_iter": 0}, "iteration_limit", "max_iter"),
        ({"max_iter": 2}, "iteration_limit", "max_iter"),
        ({"time_limit": 0}, "time_limit", "time_limit"),
    ],
)
def test_an_unfinished_solve_warns_once_at_the_callers_line(options, status, advice):
    for call in lambda: fd.solve(fd.Entropy(PRIOR), A, B, **options), solver(**options).solve:
        with pytest.warns(fd.ConvergenceWarning, match=advice) as caught:
            result = call()
        assert [warning.filename for warning in caught] == [__file__]
        assert (result.status, result.success) == (status, False)
        assert result.nit <= options.get("max_iter", 5000)
        assert np.isfinite(result.x).all()


def test_a_stalled_solve_returns_its_best_point():
    matrix, b, prior = problem(m=40, n=300, signed=True)
    with pytest.warns(fd.ConvergenceWarning, match="loosen `tol`"):
        result = fd.solve(fd.Entropy(prior), matrix, b, tol=1e-30)
    assert (result.status, result.success) == ("stalled", False)
    assert residual(matrix, result.x, b) < 1e-14


@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_callback_sees_every_iteration(method):
    seen = []
    result = solver(method=method, callback=lambda p: seen.append((p, p.x))).solve()
    assert [progress.nit for progress, _ in seen] == list(range(1, result.nit + 1))
    for progress, x in seen:
        np.testing.assert_allclose(x, PRIOR * np.exp(-A.T @ progress.y), rtol=1e-12)
    assert_entropy_optimal(result, A, B, PRIOR)


@pytest.mark.parametrize("method", ["auto", "adaptive", "fgm"])
@pytest.mark.parametrize("total", [None, 35])
def test_watching_a_solve_does_not_change_it(method, total):
    def spy(progress):
        progress.x[:] = progress.y[:] = np.nan

    objective = fd.Entropy(PRIOR, total=total, bounds=None if total else (0, 9))
    options = {"method": method, "tol": 1e-3}
    plain = fd.solve(objective, A, B, **options)
    np.testing.assert_allclose(fd.solve(objective, A, B, callback=spy, **options).x, plain.x, 1e-3)


def test_x_cannot_be_read_after_the_callback():
    seen = []
    solver(callback=seen.append).solve()
    with pytest.raises(AttributeError, match="only during"):
        _ = seen[0].x


@pytest.mark.parametrize("stop", [lambda: True, lambda: np.True_, iter(()).__next__])
def test_callback_stops_a_solve_without_a_warning(stop):
    result = solver(callback=lambda progress: progress.nit == 2 and stop()).solve()
    assert (result.status, result.success, result.nit) == ("stopped", False, 2)


def test_a_solver_outlives_an_error_in_its_callback():
    reused = solver()
    with pytest.raises(ZeroDivisionError):
        reused.solve(callback=lambda progress: 1 / (2 - progress.nit))
    assert_entropy_optimal(reused.solve(), A, B, PRIOR)


@pytest.mark.parametrize("nit", [1, 3, 10, 30])
def test_a_solver_outlives_a_stop_at_any_stage(nit):
    matrix, b, prior = problem()
    cost = np.random.default_rng(0).uniform(0, 1e4, 25)
    reused = fd.Solver(fd.Entropy(prior, cost=cost), matrix, b)
    reused.solve(callback=lambda progress: progress.nit == nit)
    assert_entropy_optimal(reused.solve(), matrix, b, prior, cost)


def test_progress_goes_to_standard_error(capsys):
    solver(progress=True).solve()
    out, err = capsys.readouterr()
    assert out == ""
    assert "%|" in err


def test_warm_starts():
    cold = solver().solve()
    for start in cold, cold.y, cold.y.tolist():
        assert solver(warm_start=start).solve().nit == 0
    near = fd.solve(fd.Entropy(PRIOR), A, 1.0001 * B, warm_start=cold)
    assert near.nit < cold.nit
    assert_entropy_optimal(near, A, 1.0001 * B, PRIOR)


@pytest.mark.parametrize("method", ["auto", "adaptive"])
@pytest.mark.parametrize("size", [-1e6, -30, 1e6, 1e300])
def test_a_wild_warm_start_does_no_harm(size, method):
    assert_entropy_optimal(solver(warm_start=np.full(6, size), method=method).solve(), A, B, PRIOR)


def test_a_warm_start_from_a_problem_with_forced_zeros():
    matrix, b, prior = problem(n=60, density=0.4)
    zeros = fd.solve(fd.Entropy(prior), matrix, matrix @ (matrix[3] == 0))
    assert_entropy_optimal(
        fd.solve(fd.Entropy(prior), matrix, b, warm_start=zeros), matrix, b, prior
    )


def test_options_of_one_call_do_not_last():
    reused = solver()
    assert_entropy_optimal(reused.solve(tol=1e-2), A, B, PRIOR, tol=1e-2)
    assert_entropy_optimal(reused.solve(), A, B, PRIOR)
    assert reused.solve().nit == 0


def test_each_update_gives_the_answer_of_a_fresh_solve():
    matrix, b, prior = problem(n=60, density=0.4)
    stated = {"objective": fd.Entropy(prior), "lower": b, "upper": b}
    zeros = matrix @ (matrix[3] == 0)
    reused = fd.Solver(A=matrix, tol=1e-10, **stated)
    for change in (
        {"lower": zeros, "upper": zeros},
        {"lower": b, "upper": b},
        {"objective": fd.Entropy(prior[::-1], total=70)},
        {"objective": fd.Entropy(prior, total=75, bounds=(0.7, 2))},
        {"lower": 0.9 * b},
        {"objective": fd.Quadratic(3 * prior, bounds=(0, None))},
        {"sigma": [0, 1, 0, 2, 0, 0]},
        {"upper": np.inf},
        {"objective": fd.Logit(bounds=(0, 1.5)), "sigma": 0},
        {"lower": 0.9 * b, "upper": 0.9 * b, "cones": [fd.Cone([1, 4], 2.0)]},
        {"cones": [], "objective": fd.Entropy(prior)},
    ):
        stated |= change
        reused.update(**change)
        fresh = fd.solve(A=matrix, tol=1e-10, **stated)
        np.testing.assert_allclose(reused.solve().x, fresh.x, rtol=1e-6, atol=1e-8)


def test_a_solver_recovers_from_an_infeasible_update():
    matrix, b = [[1, 1, 1], [15000, 500, 250]], np.array([1100, 165000])
    reused = fd.Solver(fd.Entropy(), matrix, b)
    for _ in range(2):
        reused.update(b=b)
        with pytest.warns(fd.ConvergenceWarning):
            assert_refuted(reused.solve(), matrix, b, b)
        reused.update(b=b * [1, 9])
        assert_entropy_optimal(reused.solve(), np.array(matrix), b * [1, 9])


@pytest.mark.parametrize(
    "change",
    [
        {"b": B[:3], "objective": fd.Entropy(2)},
        {"b": 2 * B, "objective": fd.Entropy([1, 2])},
        {"b": 2 * B, "objective": fd.Entropy(total=99, bounds=(0, 1))},
        {"lower": B + 1},
    ],
)
def test_a_refused_update_changes_nothing(change):
    reused = solver()
    with pytest.raises(ValueError):
        reused.update(**change)
    assert_entropy_optimal(reused.solve(), A, B, PRIOR)


def test_results_do_not_share_memory_with_the_solver():
    reused = solver()
    first = reused.solve()
    x = first.x.copy()
    first.y[:] = np.nan
    reused.update(b=1.1 * B)
    assert_entropy_optimal(reused.solve(), A, 1.1 * B, PRIOR)
    np.testing.assert_array_equal(first.x, x)


@pytest.mark.parametrize("total", [None, 30.0])
def test_dual_is_in_the_users_units(total):
    y, cost = np.linspace(-0.2, 0.3, 6), np.linspace(0, 1, 25)
    x = PRIOR * np.exp(-(A.T @ y + cost) / 2)
    x *= total / x.sum() if total else 1
    reused = fd.Solver(fd.Entropy(PRIOR, cost=cost, weight=2, total=total), A, B, sigma=0.5)
    for _ in range(2):
        value, gradient = reused.dual(y)
        assert value == pytest.approx(y @ (B - A @ x) - entropy(x, PRIOR, cost, 2) + y @ y / 8)
        np.testing.assert_allclose(gradient, B - A @ x + y / 4, rtol=1e-11)
        reused.solve()


def test_dual_ignores_presolve_and_is_infinite_against_an_open_bound():
    reused = fd.Solver(fd.Entropy(), [[1, 1], [0, 2]], lower=[-np.inf, 0], upper=[5, 0])
    reused.solve()
    assert reused.dual([0, 0])[1].tolist() == [0, -2]
    assert reused.dual([-1, 0])[0] == np.inf
    with pytest.raises(ValueError, match="y has length 3"):
        reused.dual([0, 0, 0])


@pytest.mark.parametrize("threads", [1, 2, 3, 64])
def test_results_repeat_bit_for_bit(threads):
    matrix, b, prior = large_problem()
    first, *others = (fd.solve(fd.Entropy(prior), matrix, b, threads=threads) for _ in range(3))
    assert_entropy_optimal(first, matrix, b, prior)
    for other in others:
        np.testing.assert_equal(dataclasses.asdict(other), dataclasses.asdict(first))


@pytest.mark.parametrize("method", ["auto", "adaptive", "fgm"])
def test_iterations_allocate_nothing_of_size_n(method):
    matrix, b, prior = large_problem(m=20, n=100_000, each=3)
    growth = []

    def measure(_):
        now, peak = tracemalloc.get_traced_memory()
        growth.append(peak - now)
        tracemalloc.reset_peak()

    reused = fd.Solver(fd.Entropy(prior, total=1.3e5 if method == "fgm" else None), matrix, b)
    with warnings.catch_warnings(action="ignore", category=fd.ConvergenceWarning):
        reused.solve(method=method, max_iter=3)
        tracemalloc.start()
        try:
            reused.solve(warm_start=0, method=method, max_iter=30, tol=1e-12, callback=measure)
        finally:
            tracemalloc.stop()
    # The first holds the set-up. A few others check their x or look for a conflict.
    assert len(growth) >= 5
    assert np.mean(np.array(growth[1:]) < 100_000) >= 0.8
