"""The table's kernels, and the oracle that they make up, against plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from fastdual._kernels import table
from fastdual._kernels.compiler import jit
from fastdual._linalg.metrics.base import Request
from fastdual._oracles import table_passes
from fastdual._oracles.cells import checked_cells
from fastdual._oracles.table import TableOracle, Totals
from tests.models.tables.references import city


@jit
def logs(values):
    return np.array([table.log(value) for value in values])


def test_log():
    values = np.append(np.geomspace(5e-324, 1e308, 3000), 1 + np.linspace(-1e-3, 1e-3, 101))
    np.testing.assert_allclose(logs(values), np.log(values), rtol=1e-15)


def test_survey_reach_and_lowest():
    cost, a, b = city(11, 37, barred=0.3)
    cost -= 10
    cells, allowed = checked_cells("cost", cost, np.inf, 1), cost < np.inf
    assert cells.extremes == (cost.min(), np.inf, cost[cost > 0].min())
    assert cells.count_barred == (~allowed).sum()
    rows, columns = table.reach(cells.values, np.inf, a, b)
    np.testing.assert_allclose(np.append(rows, columns), np.append(allowed @ b, a @ allowed))
    lowest = np.where(allowed, b - 2 * cost, np.inf).min(axis=1)
    np.testing.assert_allclose(table.lowest(cells.values, np.inf, -2.0, b), lowest)


@pytest.mark.parametrize("lanes", [1, 3])
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("priced", [False, True])
def test_value_gradient_hessian_and_table(monkeypatch, lanes, single, priced):
    monkeypatch.setattr(table_passes, "lanes_for", lambda *_: lanes)
    (m, n), weight, rng = (29, 21), 0.7, np.random.default_rng(0)
    cost, a, b = city(m, n, barred=0.2)
    cells = replace(checked_cells("cost", cost, np.inf, 1), power=-0.5, slope=0.1)
    oracle = TableOracle(cells, Totals(a, b, 5.0 if priced else None), weight, lanes, single)
    finite, rtol = np.where(cost < np.inf, cost, 0), 1e-6 if single else 1e-11
    A = np.vstack([np.kron(np.ones(m), np.eye(n)), *[finite.ravel()] * priced])
    # The middle point is far enough off to be absorbed in a new kernel.
    for spread in 1, 150, 1:
        y = np.append(rng.normal(0, spread, n), [0.02] * priced)
        exponents = -0.5 * np.log(cost) - 0.1 * cost - (y @ A).reshape(m, n) / weight
        u = logsumexp(exponents, axis=1) - np.log(a)
        x, point = np.exp(exponents - u[:, None]), oracle.evaluate(y)
        assert point.value == pytest.approx(weight * a @ (u + 1), rel=rtol)
        np.testing.assert_allclose(-point.gradient, A @ x.ravel(), rtol=rtol, atol=1e-14)
    mixed = (A * x.ravel()).reshape(-1, m, n).sum(axis=2)
    hessian = ((A * x.ravel()) @ A.T - mixed / a @ mixed.T) / weight
    found = oracle.hessian(y)
    diagonal = found.diagonal
    oracle.evaluate(100 * y)
    np.testing.assert_allclose(found.matvec(y), hessian @ y, atol=100 * rtol)
    np.testing.assert_allclose(diagonal, np.diag(hessian), rtol=rtol)
    factor = found.factor(Request(np.ones(len(y), dtype=bool), diagonal, 0.1, True))
    solved = factor.solve((hessian + 0.1 * np.diag(diagonal)) @ y)
    np.testing.assert_allclose(solved, y, atol=100 * rtol)
    primal = oracle.recover(y)
    np.testing.assert_allclose(primal.x, x, rtol=1e-12)
    np.testing.assert_allclose(oracle.multipliers(y), np.append(weight * u, y), rtol=1e-12)
    assert oracle.assess(x).value == pytest.approx(primal.value, rel=1e-12)
