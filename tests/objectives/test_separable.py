import math

import numpy as np
import pytest

import fastdual as fd
from tests.reference import assert_entropy_optimal, conic, problem, residual

A, B, PRIOR = problem()
WEIGHT = np.linspace(0.5, 2, 25)


def value(x, prior, weight):
    return weight * ((x * math.log(x / prior) if x > 0 else 0.0) - x + prior)


def derivative(x, prior, weight):
    return weight * np.log(x / prior)


def inverse(slope, prior, weight):
    return prior * math.exp(slope / weight)


@pytest.fixture(params=[inverse, None], ids=["inverse", "root search"])
def own_entropy(request):
    def stated(prior=PRIOR, bounds=(0, None)):
        given = {"inverse": request.param, "parameters": [prior, WEIGHT], "bounds": bounds}
        return fd.Separable(value, derivative, **given)

    return stated


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
def test_entropy_by_hand(own_entropy, unit):
    result = fd.solve(own_entropy(unit * PRIOR), A, unit * B)
    assert_entropy_optimal(result, A, unit * B, unit * PRIOR, weight=WEIGHT)
    assert result.nfev < 100


@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_bounds_bands_and_soft_rows(own_entropy, method):
    rows = {"lower": B, "upper": 1.02 * B, "sigma": [0, 0, 1, 0, 2, 0]}
    expected, optimum = conic(A, **rows, prior=1.3, weight=WEIGHT, bounds=(0.8, 1.9))
    result = fd.solve(own_entropy(1.3, (0.8, 1.9)), A, **rows, method=method, tol=1e-8)
    assert 0.8 <= result.x.min() < result.x.max() == 1.9
    np.testing.assert_allclose(result.x, expected, atol=1e-4)
    assert result.fun == pytest.approx(optimum)


def test_parameters_follow_their_columns_across_blocks():
    rng = np.random.default_rng(0)
    matrix, prior = rng.random((4, 3000)) * (rng.random((4, 3000)) < 0.5), rng.uniform(1, 9, 3000)
    objective = fd.Separable(
        value, derivative, inverse=inverse, parameters=[prior, 1], bounds=(0, None)
    )
    b = matrix @ (1.5 * prior)
    assert_entropy_optimal(fd.solve(objective, matrix, b), matrix, b, prior)


def test_infeasibility_is_found(own_entropy):
    with pytest.warns(fd.ConvergenceWarning, match="rows 0 and 1"):
        fd.solve(own_entropy(), A[[0, 0, 2]], B[[0, 0, 2]] * [1, 2, 1])


def test_burgs_entropy_whose_dual_is_infinite_at_the_start():
    burg = fd.Separable(lambda x: -np.log(x), lambda x: -1 / x, bounds=(0, None))
    result = fd.solve(burg, A, B)
    assert residual(A, result.x, B) <= 1e-6
    np.testing.assert_allclose(1 / result.x, A.T @ result.y, rtol=1e-9)


def test_a_function_with_no_curvature_at_its_minimum():
    result = fd.solve(fd.Separable(lambda x: x**4, lambda x: 4 * x**3), A - 1, B)
    assert residual(A - 1, result.x, B) <= 1e-6
    np.testing.assert_allclose(4 * result.x**3, -(A - 1).T @ result.y, rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"value": 3}, "value must be a function"),
        ({"parameters": PRIOR}, "parameters must be a list"),
        ({"parameters": [[1, np.nan], 1]}, r"parameters\[0\]\[1\] is nan"),
        ({"parameters": [PRIOR]}, "value must be a function of x and 1 parameter"),
        ({"strong_convexity": -1}, "strong_convexity must be nonnegative"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fd.Separable(**{"value": value, "derivative": derivative, **arguments})
