"""Problems on which solvers of this kind are known to give wrong or unexplained answers."""

import numpy as np
import pytest

import fastdual as fd
from tests.reference import assert_entropy_optimal, assert_refuted, problem, residual


def unsolved(*arguments, **options):
    with pytest.warns(fd.ConvergenceWarning):
        return fd.solve(*arguments, **options)


@pytest.fixture(params=["auto", "adaptive"])
def method(request):
    return request.param


def test_zero_target_on_a_row_with_both_signs(method):
    A, b, prior = problem(signed=True)
    b[2] = 0
    assert_entropy_optimal(fd.solve(fd.Entropy(prior), A, b, method=method), A, b, prior)


def test_all_targets_zero(method):
    A, b = np.array([[1.0, -2, 0], [0, 1, -3]]), np.zeros(2)
    assert_entropy_optimal(fd.solve(fd.Entropy(), A, b, method=method), A, b)
    x = fd.solve(fd.Quadratic([1, 5, 2]), A, b, method=method).x
    np.testing.assert_allclose(x, np.array([6, 3, 1]) * 23 / 46, rtol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_zero_targets_and_priors_give_exact_zeros(method, sign):
    A, _, prior = problem(n=60, density=0.4)
    prior[::7] = 0
    zero = (A[3] > 0) | (prior == 0)
    A[3] *= sign
    b = A @ np.where(zero, 0, 1.5)
    result = fd.solve(fd.Entropy(prior), A, b, method=method)
    np.testing.assert_array_equal(result.x == 0, zero)
    assert_entropy_optimal(result, A, b, prior)


def test_zeros_force_further_zeros():
    A = np.array([[1.0, 0, 0, 0], [-5, 2, 0, 0], [0, -7, 3, 0], [1, 1, 1, 2]])
    result = fd.solve(fd.Entropy(), A, [0, 0, 0, 6])
    assert result.x[:3].tolist() == [0, 0, 0]
    assert_entropy_optimal(result, A, np.array([0, 0, 0, 6]))


def test_dependent_rows(method):
    A, b, prior = problem()
    mix = np.vstack([np.eye(6), np.eye(6)[:2], [1, -2, 0, 0.3, 0, 0]])
    result = fd.solve(fd.Entropy(prior), mix @ A, mix @ b, method=method)
    assert_entropy_optimal(result, mix @ A, mix @ b, prior)
    np.testing.assert_allclose(result.x, fd.solve(fd.Entropy(prior), A, b).x, rtol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_dependent_rows_whose_targets_were_single_precision(seed):
    rng = np.random.default_rng(seed)
    A = np.vstack([np.eye(k)[rng.integers(0, k, 120)].T for k in (2, 3, 5)])
    b = (A @ rng.lognormal(2, 1, 120)).astype(np.float32)
    assert_entropy_optimal(fd.solve(fd.Entropy(), A, b), A, b)


@pytest.mark.parametrize("kind", [fd.Entropy, fd.Quadratic])
@pytest.mark.parametrize(
    ("rows", "unit"),
    [(10.0 ** np.array([-6, 6, 0, 3, -6, 6]), 1), (1e-12, 1), (1e12, 1), (1, 1e-12), (1, 1e12)],
)
def test_units_do_not_matter(kind, rows, unit, method):
    A, b, prior = problem(signed=True)
    expected = fd.solve(kind(prior), A, b, tol=1e-11).x
    A, b = (A.T * rows).T, b * rows * unit
    x = fd.solve(kind(prior * unit), A, b, method=method).x
    assert residual(A, x, b) <= 1e-6
    np.testing.assert_allclose(x / unit, expected, rtol=2e-5)


@pytest.mark.parametrize("unit", [1e-12, 1e12, 1e100])
def test_targets_far_from_the_prior(unit):
    A, b, prior = problem()
    assert_entropy_optimal(fd.solve(fd.Entropy(prior), A, b * unit), A, b * unit, prior)


def test_zeros_that_no_single_row_forces(method):
    A = np.array([[1.0, 1, 0, 0], [0, 0, 1, 1], [1, 0, 0, 0], [0, 1, 1, 0]])[:, [2, 0, 3, 1]]
    b = np.array([3, 5, 3, 2])
    result = fd.solve(fd.Entropy([1, 2, 3, 4]), A, b, method=method)
    assert_entropy_optimal(result, A, b, np.array([1, 2, 3, 4]))
    np.testing.assert_allclose(result.x, [2, 3, 3, 0], atol=2e-5)


def test_a_triangular_table_with_only_its_diagonal_feasible():
    i, j = np.triu_indices(12)
    A, b = np.vstack([np.eye(12)[i].T, np.eye(12)[j].T]), np.tile(np.arange(1.0, 13), 2)
    result = fd.solve(fd.Entropy(), A, b)
    assert_entropy_optimal(result, A, b)
    assert result.x[i != j].max() < 1e-3


@pytest.mark.parametrize("kind", [fd.Entropy, fd.Quadratic, lambda p: fd.Logit(p, bounds=(0, 3))])
def test_a_feasible_prior_is_returned_at_once(kind, method):
    A, _, prior = problem(signed=True)
    result = fd.solve(kind(prior), A, A @ prior, method=method)
    assert (result.status, result.nit) == ("optimal", 0)
    np.testing.assert_allclose(result.x, prior, rtol=1e-14)


@pytest.mark.parametrize("weight", [1.0, 1e-5])
@pytest.mark.parametrize(("least", "most"), [(0, 1e3), (0, 1e5), (9e4, 1e5), (-1e5, 1e5)])
def test_large_costs(least, most, weight):
    A, b, prior = problem()
    cost = weight * np.random.default_rng(1).uniform(least, most, 25)
    assert A.any(axis=0).all()
    result = fd.solve(fd.Entropy(prior, cost=cost, weight=weight), A, b)
    assert_entropy_optimal(result, A, b, prior, cost, weight)


def test_a_mean_below_the_least_value(method):
    A, b = [[1, 1, 1], [15000, 500, 250]], np.array([1100, 165000])
    result = unsolved(fd.Entropy(), A, b, method=method)
    assert_refuted(result, A, b, b)
    assert "rows 0 and 1" in result.message
    assert result.nit < (100 if method == "auto" else 1000)


@pytest.mark.parametrize(
    ("objective", "target", "scale", "domain"),
    [
        (fd.Entropy(), 2, 0, (0, np.inf)),
        (fd.Quadratic(), 1e-9, 0, (-np.inf, np.inf)),
        (fd.Entropy(), -1, 1, (0, np.inf)),
        (fd.Entropy(bounds=(0, 3)), 500, 1, (0, 3)),
        (fd.Quadratic(bounds=(0.1, 3)), 0, 1, (0.1, 3)),
        (fd.Logit(bounds=(0, 3)), 500, 1, (0, 3)),
    ],
)
def test_one_impossible_row_is_named_at_once(objective, target, scale, domain):
    A, b, _ = problem()
    A[4], b[4] = scale * A[4], target
    result = unsolved(objective, A, b)
    assert_refuted(result, A, b, b, *domain)
    assert (result.nit, result.conflict.tolist()) == (0, [4])
    assert "row 4 " in result.message


def test_a_conflict_leaves_out_the_rows_that_have_no_part_in_it():
    A, b, prior = problem(m=40, n=200, density=0.2)
    A[31], b[31] = A[7] + 2 * A[19], 1.01 * (b[7] + 2 * b[19])
    result = unsolved(fd.Entropy(prior), A, b)
    assert_refuted(result, A, b, b)
    assert result.conflict.tolist() == [7, 19, 31]


@pytest.mark.parametrize("method", ["auto", "adaptive", "fgm"])
def test_no_rows(method):
    A = np.zeros((0, 3))
    objective = fd.Quadratic([1, 2, 3], cost=1, bounds=(0.5, 9))
    assert fd.solve(objective, A, [], method=method).x.tolist() == [0.5, 1, 2]
    x = fd.solve(fd.Entropy([1, 2, 5], total=4), A, method=method).x
    np.testing.assert_allclose(x, [0.5, 1, 2.5])


def test_one_column(method):
    x = fd.solve(fd.Entropy(), [[2], [-3]], [10, -15], method=method).x
    assert x == pytest.approx([5])


def test_empty_columns_and_rows(method):
    A, _, prior = problem()
    A[:, [0, 11, 24]] = A[2] = 0
    b = A @ (1.3 * prior)
    result = fd.solve(fd.Entropy(prior), A, b, method=method)
    assert_entropy_optimal(result, A, b, prior)
    np.testing.assert_allclose(result.x[[0, 11, 24]], prior[[0, 11, 24]], rtol=1e-14)
    assert fd.solve(fd.Entropy(2), 0 * A, 0 * b, method=method).x == pytest.approx([2] * 25)
