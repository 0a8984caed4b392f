import math

import numpy as np
import pytest
import scipy.sparse as sp

from fastdual._models.pagerank.chain import Chain
from fastdual._problem.matrix import checked_matrix
from tests.models.test_pagerank import graph, surfer

ADJACENCY = graph(30)
G, X = surfer(ADJACENCY, 0.7), np.random.default_rng(0).dirichlet(np.ones(30))


def chain(adjacency=ADJACENCY):
    n = adjacency.shape[0]
    return Chain(checked_matrix(adjacency), 0.7, np.full(n, 1 / n), lambda passes: None)


def test_balance():
    balance = chain().balance(X)
    np.testing.assert_allclose(balance.rows, X @ G - X, atol=1e-16)
    assert balance.norm == pytest.approx(np.abs(X @ G - X).sum())
    assert balance.residual == pytest.approx(max(abs(X @ G - X) / np.maximum(X @ G + X, 1 / 30)))


def test_sweeps_keep_the_rows_up_to_date():
    x, balance = chain().first_sweep()
    for _ in range(5):
        np.testing.assert_allclose(balance.rows, x @ G - x, atol=1e-15)
        before, balance = balance.norm, chain().sweep(x, balance)
        assert balance.norm < 0.8 * before


def test_pull():
    y, miss = np.linspace(-1, 2, 30), np.empty(30)
    chain().pull(X, y, miss, move=False)
    np.testing.assert_allclose(miss, X - y + G @ y)


def test_a_hub_loses_nothing_to_rounding():
    n = 200_000
    x = np.full(n, 1 / n)
    rows = (
        chain(sp.csr_array((np.ones(n), np.zeros(n, "i4"), np.arange(n + 1, dtype="i4")), (n, n)))
        .balance(x)
        .rows
    )
    assert rows[0] == pytest.approx(math.fsum(0.7 * x) - 0.7 / n, abs=3e-16)
