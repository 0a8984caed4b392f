"""The metric for long columns that resemble each other."""

import numpy as np
import pytest
import scipy.sparse as sp

import fastdual as fd
from bench import families
from fastdual._linalg import costs
from fastdual._linalg.metrics.aggregated import Aggregated, clusters
from fastdual._linalg.packed import Packed
from fastdual._problem.matrix import checked_matrix
from fastdual._problem.team import SOLO


def test_clusters_are_compact_and_smaller_where_points_are_heavy():
    points = np.random.default_rng(0).random((8000, 2))
    labels = clusters(points, np.where(points[:, 0] < 0.5, 100.0, 1.0), 100)
    sizes = np.bincount(labels)
    means = np.column_stack([np.bincount(labels, side) / sizes for side in points.T])
    assert len(sizes) == 100 and np.count_nonzero(means[:, 0] < 0.5) > 70
    assert np.abs(points - means[labels]).mean() < 0.06


def test_points_that_coincide_stay_together():
    assert not clusters(np.ones((50, 3)), np.zeros(50), 10).any()


def test_columns_that_resemble_no_others_get_no_such_metric():
    A = sp.random_array((2000, 4000), density=0.025, format="csr", random_state=0)
    metric = Aggregated(Packed(checked_matrix(A), 1, SOLO), None)
    assert metric._planning < np.inf
    metric.analyse(np.inf)
    assert metric.cost(2000) == np.inf


@pytest.mark.parametrize("masked", [False, True])
def test_tomography_without_room_for_a_dense_factor(monkeypatch, masked):
    monkeypatch.setattr(costs, "FACTOR_BYTES", 10**7)
    given = families.make("tomography", 0.04)
    A, b, sigma, prior = given.A, given.lower, given.sigma, given.prior.copy()
    prior[: 200 * masked] = 0
    result = fd.solve(fd.Entropy(prior), A, b, sigma=sigma)
    assert result.success and result.nfev < 450
    x = prior * np.exp(-A.T @ result.y)
    np.testing.assert_allclose(result.x, x, rtol=1e-6)
    np.testing.assert_allclose(A @ x - sigma**2 * result.y, b, atol=1e-4 * b.mean())
