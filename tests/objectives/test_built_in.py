"""What the objectives accept. `tests/solver/test_rows.py` holds their answers to Clarabel's."""

import pickle

import numpy as np
import pytest

import fastdual as fd
from tests.reference import assert_entropy_optimal, problem

A, B, PRIOR = problem()


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (fd.Entropy, {"prior": [1, np.nan, np.nan]}, r"prior\[1\] is nan"),
        (fd.Entropy, {"prior": [1, 1, np.inf]}, r"prior\[2\] is inf"),
        (fd.Entropy, {"prior": [1, -2, -3]}, r"prior\[1\] is -2"),
        (fd.Entropy, {"prior": [1, 2j]}, r"prior\[1\] is 2j"),
        (fd.Entropy, {"prior": np.ones((2, 2))}, "prior must be a scalar or a vector"),
        (fd.Entropy, {"prior": [1, None]}, "prior must hold numbers"),
        (fd.Entropy, {"cost": [0, -np.inf]}, r"cost\[1\] is -inf"),
        (fd.Entropy, {"weight": [1, 0]}, r"weight\[1\] is 0"),
        (fd.Entropy, {"prior": [1, 2], "cost": [1, 2, 3]}, "cost has length 3"),
        (fd.Entropy, {"total": 0}, "total must be positive"),
        (fd.Entropy, {"bounds": (-2, -1)}, "nonnegative for entropy"),
        (fd.Entropy, {"prior": [1, 0], "bounds": (1, 2)}, "must be 0 where prior is 0"),
        (fd.Quadratic, {"center": [0, np.inf]}, r"center\[1\] is inf"),
        (fd.Quadratic, {"cost": np.nan}, "cost is nan"),
        (fd.Quadratic, {"weight": -1}, "weight is -1"),
        (fd.Quadratic, {"bounds": ([0, 3], 2)}, r"bounds\[0\]\[1\] is 3"),
        (fd.Quadratic, {"bounds": (0, [1, np.nan])}, r"bounds\[1\]\[1\] is nan"),
        (fd.Quadratic, {"bounds": 3}, "must be a pair"),
        (fd.Logit, {"bounds": (0, None)}, r"bounds\[1\] must be finite"),
        (fd.Logit, {"prior": [0.5, 2]}, r"prior\[1\] is 2"),
    ],
)
def test_errors_name_the_argument_and_the_first_bad_entry(kind, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kind(**arguments)


@pytest.mark.parametrize("kind", [fd.Entropy, fd.Quadratic, fd.Logit])
def test_scalars_stand_for_vectors_and_objectives_pickle(kind):
    def stated(form):
        return kind(form(1.2), cost=form(0.3), weight=form(2), bounds=(form(0.5), form(3)))

    scalar = fd.solve(pickle.loads(pickle.dumps(stated(float))), A, B)
    vector = fd.solve(stated(lambda value: np.full(25, value)), A, B)
    np.testing.assert_allclose(scalar.x, vector.x, rtol=1e-9)
    assert scalar.fun == pytest.approx(vector.fun)


def test_an_infinite_cost_gives_an_exact_zero():
    cost = np.where(np.arange(25) % 9 == 0, np.inf, 0.5)
    result = fd.solve(fd.Entropy(PRIOR, cost=cost), A, B)
    np.testing.assert_array_equal(result.x == 0, np.isinf(cost))
    assert_entropy_optimal(result, A, B, PRIOR, cost)


@pytest.mark.parametrize("kind", [fd.Entropy, fd.Quadratic, fd.Logit])
def test_equal_bounds_fix_a_column(kind):
    fixed = np.arange(25) % 6 == 0
    bounds = np.where(fixed, PRIOR, 0), np.where(fixed, PRIOR, 5)
    x = fd.solve(kind(PRIOR, bounds=bounds), A, B, tol=1e-10).x
    rest = kind(PRIOR[~fixed], bounds=(0, 5)), A[:, ~fixed], B - A[:, fixed] @ PRIOR[fixed]
    np.testing.assert_array_equal(x[fixed], PRIOR[fixed])
    np.testing.assert_allclose(x[~fixed], fd.solve(*rest, tol=1e-10).x, rtol=1e-7)


@pytest.mark.parametrize("kind", [fd.Entropy, fd.Quadratic, fd.Logit])
@pytest.mark.parametrize("side", [0.1, 0.7])
def test_a_target_that_only_a_corner_of_the_bounds_meets(kind, side):
    x = fd.solve(kind(0.4, bounds=(0.1, 0.7)), [[1, 2, 3]], [6 * side]).x
    assert ((x >= 0.1) & (x <= 0.7)).all()
    np.testing.assert_allclose(x, side, rtol=1e-5)


@pytest.mark.parametrize("shift", [-1e5, 0, 1e5])
def test_a_total_gives_the_softmax_whatever_the_level_of_the_costs(shift):
    cost = np.array([0, 1, 3, 800.0])
    x = fd.solve(fd.Entropy(cost=cost + shift, total=5), np.zeros((0, 4))).x
    np.testing.assert_allclose(x, 5 * np.exp(-cost) / np.exp(-cost).sum(), rtol=1e-9)


def test_a_row_that_contradicts_the_total_is_named():
    with pytest.warns(fd.ConvergenceWarning, match="row 1 "):
        result = fd.solve(fd.Entropy(total=1), [[1, 0, 0], [1, 2, 3]], [0.2, 3.5])
    assert result.certificate[1] < 0
    assert result.y.shape == result.certificate.shape == (2,)
