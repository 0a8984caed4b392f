"""`fastdual.kernels`, judged by NumPy alone."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import kl_div

import fastdual as fd
from fastdual import kernels
from fastdual.kernels import BAD_INDEX, BAD_LENGTH, BAD_VALUE, OK

each_kind = pytest.mark.parametrize("kind", ["entropy", "quadratic"])


def csr(A):
    A = sp.csr_array(A, dtype=float)
    return [A.indptr.astype(np.int32), A.indices.astype(np.int32), A.data]


def respond(kind, A, base, y):
    """x(y), and g there."""
    if kind == "quadratic":
        return base - A.T @ y, (A.T @ y) @ (A.T @ y) / 2
    x = base * np.exp(-A.T @ y)
    return x, kl_div(x, base).sum()


def solve(kind, A, base, b, tol=1e-8, max_iter=500, start=0.0):
    """The status, the passes and x. A success is checked."""
    A, base, b = sp.csr_array(A, dtype=float), np.array(base, float), np.array(b, float)
    y, x = np.full(len(b), start), np.empty(len(base))
    status, passes = getattr(kernels, f"solve_{kind}")(*csr(A), base, b, y, x, tol, max_iter)
    if status == OK and len(b):
        floor = np.where(b == 0, 1e-3 * abs(A).max(axis=1).toarray().ravel() * abs(x).mean(), 0)
        assert np.all(abs(A @ x - b) <= 1.001 * tol * np.maximum(abs(A) @ abs(x), floor))
        np.testing.assert_allclose(x, respond(kind, A, base, y)[0], atol=1e-9 * abs(base).max())
        assert abs(y @ (b - A @ x)) <= tol * respond(kind, A, base, y)[1] + 1e-12 * abs(x).sum()
    return status, passes, x


def planted(seed=0, m=6, n=20):
    rng = np.random.default_rng(seed)
    A = rng.random((m, n)) * (rng.random((m, n)) < 0.5)
    return A, rng.lognormal(0, 1, n), A @ rng.lognormal(0, 1, n)


@each_kind
def test_the_answer_is_that_of_solve(kind):
    A, base, b = planted(m=15, n=300)
    status, passes, x = solve(kind, A, base, b)
    assert status == OK and passes <= 20
    objective = getattr(fd, kind.title())(base)
    np.testing.assert_allclose(x, fd.solve(objective, A, b, tol=1e-10).x, rtol=1e-6, atol=1e-6)


@each_kind
def test_signed_dependent_and_badly_scaled_rows_with_solutions_on_the_boundary(kind):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        m, n = rng.integers(1, 25), rng.integers(1, 50)
        values = [1.0, rng.normal(size=(m, n)), rng.lognormal(0, 1, (m, n))][seed % 3]
        A = (rng.random((m, n)) < rng.uniform(0.1, 0.6)) * values * 10 ** rng.uniform(-6, 6, (m, 1))
        x = rng.lognormal(0, 1, n) * (rng.random(n) < [0.4, 1][seed % 2])
        unit = 10.0 ** rng.choice([-12, 0, 12])
        assert solve(kind, A, unit * rng.lognormal(0, 1, n), unit * (A @ x))[0] == OK, seed


@each_kind
def test_too_many_rows_for_a_factor(kind):
    rng = np.random.default_rng(0)
    A = sp.csr_array((rng.random(20_000), (rng.integers(0, 2000, 20_000), np.arange(20_000) // 4)))
    status, passes, _ = solve(kind, A, np.ones(5000), A @ rng.lognormal(0, 1, 5000))
    assert status == OK and passes < 1000


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_a_prior_in_other_units(scale):
    A, prior, b = planted()
    assert solve("entropy", A, scale * prior, b)[0] == OK


def test_zeros_are_exact():
    # The second row has one sign only once the first has taken a column.
    A = [[1, 0, 0, 0, 0], [-5, 1, 0, 0, 0], [1, 1, 1, 1, 1]]
    status, _, x = solve("entropy", A, [1, 1, 0, 1, 3], [0, 0, 8])
    assert status == OK and not x[:3].any()
    np.testing.assert_allclose(x[3:], [2, 6])
    status, _, x = solve("quadratic", [[1, 2], [3, -1]], [0.3, 0.7], [0, 0])
    assert status == OK and not x.any()


@each_kind
def test_trivial_problems_return_at_once(kind):
    A, base, _ = planted()
    for rows in A, A[:0]:
        status, passes, x = solve(kind, rows, base, rows @ base)
        assert (status, passes) == (OK, 1) and (x == base).all()


@each_kind
def test_a_large_variable_excuses_no_small_row(kind):
    for link in 0, 1:
        A, base = [[1, link, 0], [0, 1, -1], [0, 1, 1]], [1e12, 1, 3]
        status, _, x = solve(kind, A, base, [1e12 + link, 0, 4], tol=1e-6)
        assert status == OK
        np.testing.assert_allclose(x[1:], 2, rtol=1e-5)


@each_kind
@pytest.mark.parametrize("start", [-1e4, 1e4])
def test_a_wild_start_is_dropped(kind, start):
    assert solve(kind, *planted(), start=start)[0] == OK


@each_kind
def test_no_success_without_a_solution(kind):
    assert solve(kind, *planted(), max_iter=1)[0] == kernels.ITERATION_LIMIT
    assert solve(kind, [[1, 1], [0, 0]], [1, 1], [2, 1])[0] == kernels.INFEASIBLE
    assert solve(kind, [[1, 1], [2, 2]], [1, 1], [2, 4.001], max_iter=10**9)[0] == kernels.STALLED
    assert solve("entropy", [[1, 1]], [1, 1], [-1])[0] == kernels.INFEASIBLE
    assert solve("entropy", [[1, 1], [1, 0]], [1, 1], [1, 2])[0] != OK


def margins(seed):
    """The row and column sums of an 8 by 7 table, of which one follows from the others."""
    rng = np.random.default_rng(seed)
    A = np.vstack([np.kron(np.eye(8), np.ones(7)), np.kron(np.ones(8), np.eye(7))])
    base = rng.lognormal(0, 1, 56)
    return A, base, A @ (base * rng.lognormal(0, [0.1, 1][seed % 2], 56))


@each_kind
def test_dependent_rows_may_disagree_by_less_than_tol(kind):
    for seed in range(20):
        A, base, b = margins(seed)
        exact = solve(kind, A, base, b)[2]
        for rounded in b.astype(np.float32), np.r_[b[:8] * (1 + 5e-7), b[8:]]:
            status, _, x = solve(kind, A, base, rounded, tol=1e-6, max_iter=30)
            assert status == OK
            np.testing.assert_allclose(x, exact, atol=1e-5 * exact.max())


@each_kind
def test_a_start_is_kept_after_a_solution_and_dropped_after_a_conflict(kind):
    (A, base, b), y, x = margins(1), np.zeros(15), np.empty(56)

    def resume(b):
        return getattr(kernels, f"solve_{kind}")(*csr(A), base, b, y, x, 1e-8, 50)

    assert resume(np.r_[1.01 * b[:8], b[8:]])[0] != OK
    assert resume(b)[0] == OK and resume(b) == (OK, 1)
    np.testing.assert_allclose(x, solve(kind, A, base, b)[2])


def test_a_target_that_is_only_rounding_is_no_conflict():
    arguments = np.ones(2), np.array([4, 1e-16]), np.zeros(2), np.empty(2), 1e-8, 50
    assert kernels.solve_entropy(*csr([[1, 1], [0, 0]]), *arguments)[0] == OK


def test_wide_read_only_unsorted_and_repeated_entries():
    indptr, indices = np.array([0, 4, 6]), np.array([2, 0, 2, 1, 1, 0])
    inputs = indptr, indices, np.array([5.0, 1, -3, 0, 1, 1]), np.ones(3), np.array([5.0, 3])
    for array in inputs:
        array.flags.writeable = False
    y, x = np.zeros(2), np.empty(3)
    assert indices.itemsize == 8 and kernels.solve_entropy(*inputs, y, x, 1e-8, 50)[0] == OK
    np.testing.assert_allclose(x, solve("entropy", [[1, 0, 2], [1, 1, 0]], [1, 1, 1], [5, 3])[2])


def spoiled():
    """Each argument of (indptr, indices, data, prior, b, y, x) with a fault, and its code."""
    A, prior, b = planted()
    good = [*csr(A), prior, b, np.zeros(6), np.ones(20)]
    for k in range(7):
        for short in good[k][:-1], good[k][:0]:
            yield [*good[:k], short, *good[k + 1 :]], BAD_LENGTH
    faults = [(0, 0, -1), (0, 2, 10**6), (0, 6, 10**6), (1, 3, 20), (1, 3, -1), (3, 1, -1.0)]
    for k, place, value in faults + [(k, 1, v) for k in range(2, 6) for v in (np.nan, np.inf)]:
        arguments = [array.copy() for array in good]
        arguments[k][place] = value
        yield arguments, BAD_INDEX if k < 2 else BAD_VALUE


def test_bad_input_gets_a_code_and_nothing_is_written():
    for (*inputs, y, x), code in spoiled():
        before, spare = y.copy(), np.zeros(6)
        assert kernels.solve_entropy(*inputs, y, x, 1e-6, 50) == (code, 0)
        assert kernels.pass_entropy(*inputs, y, x, spare) == (code, np.inf)
        assert kernels.step_entropy(*inputs, y, spare, x, 1.0, 0) == code
        assert np.array_equal(y, before, equal_nan=True) and (x == 1).all() and not spare.any()
    for tol, max_iter in (0.0, 9), (np.nan, 9), (np.inf, 9), (1e-6, -1):
        assert solve("entropy", *planted(), tol, max_iter)[0] == BAD_VALUE
    A, prior, b = planted()
    inputs, y, x = (*csr(A), prior, b), np.full(6, -1e4), np.ones(20)
    assert kernels.pass_entropy(*inputs, y, x, np.empty(6))[0] == kernels.OVERFLOW
    assert kernels.step_entropy(*inputs, 0 * y, 0 * y, x, 0.0, 0) == BAD_VALUE


@each_kind
def test_a_pass_and_the_papers_steps(kind):
    (A, base, b), L = planted(), 200.0
    y = z = np.linspace(0, 0.5, 6)
    x, gradient = np.empty(20), np.empty(6)
    status, value = getattr(kernels, f"pass_{kind}")(*csr(A), base, b, y, x, gradient)
    expected, g = respond(kind, A, base, y)
    assert status == OK and value == pytest.approx(y @ (b - A @ expected) - g)
    np.testing.assert_allclose(np.r_[x, gradient], np.r_[expected, b - A @ expected])
    state, xs = (y.copy(), np.full(6, np.nan), np.full(20, np.nan)), []
    for k in range(10):
        assert getattr(kernels, f"step_{kind}")(*csr(A), base, b, *state, L, k) == OK
        at = (2 * z + k * y) / (k + 2)
        xs.append(respond(kind, A, base, at)[0])
        y, z = at - (b - A @ xs[-1]) / L, z - (k + 2) / (2 * L) * (b - A @ xs[-1])
        mean = np.average(xs, axis=0, weights=np.arange(k + 1) + 2)
        np.testing.assert_allclose(np.concatenate(state), np.r_[y, z, mean])


HOST = """
import numba, numpy as np
from fastdual import kernels

@numba.njit(parallel=True, cache=True, nogil=True)
def solve_all(ptr, at, data, prior, b, y, x, status):
    for k in numba.prange(len(b)):
        status[k], _ = kernels.solve_entropy(ptr, at, data, prior, b[k], y[k], x[k], 1e-9, 50)

A = np.array([0, 2], np.int32), np.array([0, 1], np.int32), np.ones(2)
b, x, status = np.array([[4.0], [np.nan], [8], [12]]), np.zeros((4, 2)), np.empty(4, int)
solve_all(*A, np.array([1.0, 3]), b, np.zeros((4, 1)), x, status)
assert np.allclose(x, [[1, 3], [0, 0], [2, 6], [3, 9]])
assert list(status) == [kernels.OK, kernels.BAD_VALUE, kernels.OK, kernels.OK]
print(sum(solve_all.stats.cache_hits.values()))
"""


def test_a_cached_parallel_caller_runs_in_a_second_process(tmp_path):
    (tmp_path / "host.py").write_text(HOST)
    settings = os.environ | {"PYTHONPATH": str(Path(fd.__file__).parents[1])}
    for hits in "01":
        command = [sys.executable, "-W", "error::UserWarning", tmp_path / "host.py"]
        run = subprocess.run(command, env=settings, capture_output=True, text=True, timeout=300)
        assert (run.stdout.strip(), run.stderr) == (hits, "")
