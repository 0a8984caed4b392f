import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment, linprog

import fastdual as fd

rng = np.random.default_rng(1)
COST, USE = rng.random((6, 6)), rng.random((3, 6, 6))
BUDGET = 0.85 * USE.sum(axis=(1, 2)) / 6


def assignment(y):
    x = np.zeros((6, 6))
    x[linear_sum_assignment(COST + np.tensordot(y, USE, 1))] = 1
    return x, np.tensordot(USE, x), (COST * x).sum()


@pytest.mark.parametrize("side", ["b", "upper"])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_vertices_are_mixed_into_the_solution_of_a_linear_program(side, form):
    sums = np.vstack([np.kron(np.eye(6), np.ones(6)), np.tile(np.eye(6), 6)])
    rows = USE.reshape(3, 36)
    upper = rows if side == "upper" else np.vstack([rows, -rows])
    limits = BUDGET if side == "upper" else np.append(BUDGET, -BUDGET)
    exact = linprog(COST.ravel(), upper, limits, sums, np.ones(12))
    assert ((exact.x > 0.01) & (exact.x < 0.99)).any()

    def oracle(y):
        x, *rest = assignment(y)
        return form(x), *rest

    result = fd.solve_oracle(oracle, **{side: BUDGET}, tol=1e-8)
    x = sp.csr_array(result.x).toarray().ravel()
    np.testing.assert_allclose(x, exact.x, atol=1e-5)
    assert result.fun == pytest.approx(COST.ravel() @ x, rel=1e-12)
    assert result.fun == pytest.approx(exact.fun, rel=1e-7)
    assert result.nfev < 2500


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_knapsack_in_any_units_with_reused_arrays(unit):
    worth, size, x = unit * np.array([6.0, 10, 12]), np.array([1.0, 2, 3]) / unit, np.zeros(3)

    def oracle(y):
        x[:] = y[0] * size < worth
        return x, size @ x, -worth @ x

    result = fd.solve_oracle(oracle, upper=5 / unit)
    np.testing.assert_allclose(result.x, [1, 1, 2 / 3], atol=1e-4)


def test_every_row_that_is_impossible_alone_is_named():
    with pytest.warns(fd.ConvergenceWarning, match="rows 0 and 2 cannot"):
        result = fd.solve_oracle(assignment, upper=BUDGET * [0.01, 2, 0.01])
    assert result.status == "infeasible" and list(result.conflict) == [0, 2]


def test_rows_that_conflict_only_together_get_a_certificate():
    least = [use[linear_sum_assignment(use)].sum() for use in USE]
    upper = np.array([least[0] + 0.01, 100, least[2] + 0.01])
    with pytest.warns(fd.ConvergenceWarning, match="Infeasible"):
        y = fd.solve_oracle(assignment, upper=upper).certificate
    priced = np.tensordot(y, USE, 1)
    assert y[1] == 0 and y.min() >= 0 and priced[linear_sum_assignment(priced)].sum() > y @ upper


def test_an_oracle_that_cannot_take_a_huge_y_proves_nothing():
    def limited(y):
        if np.abs(y).max() > 1e60:
            raise OverflowError
        return assignment(y)

    with pytest.warns(fd.ConvergenceWarning, match="may be infeasible"):
        assert fd.solve_oracle(limited, upper=0.01 * BUDGET).status == "stalled"


def test_a_very_dear_way_to_meet_the_rows_is_no_conflict():
    def oracle(y):
        x = np.eye(2)[np.argmin([1, 1e18 + y[0]])]
        return x, x[1:], x @ [1, 1e18]

    assert fd.solve_oracle(oracle, [0.5]).x == pytest.approx([0.5, 0.5], abs=1e-5)


@pytest.mark.parametrize(
    ("oracle", "options", "message"),
    [
        (None, {}, "function"),
        (lambda y: y, {}, "must return"),
        (lambda y: (y, [1, 2], 0), {}, "length 2"),
        (lambda y: (y, y, np.nan), {}, "finite"),
        (assignment, {"method": "fgm"}, "ellipsoid"),
        (assignment, {"b": np.ones(65)}, "64"),
        (assignment, {"scale": 0}, "scale"),
    ],
)
def test_bad_input(oracle, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fd.solve_oracle(oracle, **{"b": BUDGET} | options)


@pytest.mark.parametrize(
    ("use", "rows"),
    [([1.0, 5], {"lower": 3, "upper": 1e9}), ([2e-9, -2e-9], {"upper": 0})],
)
def test_a_small_bound_holds_to_its_own_size(use, rows):
    price, use = np.array([1.0, 4]), np.array(use)

    def cheapest(y):
        x = np.eye(2)[np.argmin(price + y[0] * use)]
        return x, [use @ x], price @ x

    np.testing.assert_allclose(fd.solve_oracle(cheapest, **rows).x, 0.5, rtol=1e-5)
