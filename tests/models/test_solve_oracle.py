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
    assert result.nfev < 4000


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_knapsack_in_any_units_with_reused_arrays(unit):
    worth, size, x = unit * np.array([6.0, 10, 12]), np.array([1.0, 2, 3]) / unit, np.zeros(3)

    def oracle(y):
        x[:] = y[0] * size < worth
        return x, size @ x, -worth @ x

    result = fd.solve_oracle(oracle, upper=5 / unit)
    np.testing.assert_allclose(result.x, [1, 1, 2 / 3], atol=1e-4)


def test_rows_that_cannot_be_met_are_no_success():
    with pytest.warns(fd.ConvergenceWarning, match="may be infeasible"):
        assert not fd.solve_oracle(assignment, upper=0.01 * BUDGET).success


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
