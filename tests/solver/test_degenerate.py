"""Rows that give the method nothing to hold on to cost it few passes."""

import numpy as np
import pytest
import scipy.sparse as sp

import fastdual as fd


def test_an_empty_soft_row_with_a_stale_multiplier():
    A = np.array([[1, 1, 0], [0, 0, 0], [0, 1, 1.0]])
    result = fd.solve(fd.Entropy(), A, [5, 0, 9], sigma=0.3, warm_start=[0.1, 7, 0.1])
    assert result.y[1] == 0
    np.testing.assert_allclose(A @ result.x - [5, 0, 9], 0.09 * result.y, atol=1e-5)


def test_tight_soft_rows_that_disagree():
    rng = np.random.default_rng(0)
    B = sp.random_array((300, 4000), density=0.01, random_state=rng, format="csr").ceil()
    A, prior = sp.vstack([B, B, B, B, sp.csr_array((50, 4000))]), rng.lognormal(3, 1, 4000)
    b = A @ prior * rng.lognormal(0, 0.1, A.shape[0])
    result = fd.solve(fd.Entropy(prior), A, b, sigma=2)
    np.testing.assert_allclose(A @ result.x - 4 * result.y, b, rtol=1e-5)
    assert result.nfev < 400


def test_upper_bounds_that_leave_almost_no_interior():
    places = np.arange(60.0)
    a, b = np.exp(-((places - 12) ** 2) / 18), np.exp(-((places - 36) ** 2) / 72)
    a, b, cost = a / a.sum(), b / b.sum(), (places[:, None] - places) ** 2 / 59**2
    for mass in 0.5, 1:
        result = fd.optimal_transport(
            a, b, cost, 0.1, regularizer="quadratic", mass=mass, max_iter=600
        )
        assert abs(result.x.sum() - mass) < 1e-5
        assert max((result.x.sum(axis=1) - a).max(), (result.x.sum(axis=0) - b).max()) < 1e-6
        assert result.success


def test_a_small_conflict_among_many_bands_is_found_early():
    rng = np.random.default_rng(0)
    B = sp.random_array((900, 4000), density=0.003, random_state=rng, format="csr").ceil()
    A, prior = sp.vstack([B, B, B[:-1] + B[1:]], format="csr"), rng.lognormal(3, 1, 4000)
    b = A @ prior * rng.lognormal(0, 0.05, A.shape[0])
    with pytest.warns(fd.ConvergenceWarning):
        result = fd.solve(fd.Entropy(prior), A, lower=0.97 * b, upper=1.03 * b)
    y = result.certificate
    assert (y @ A).min() > -1e-9 > y @ np.where(y > 0, 1.03 * b, 0.97 * b)
    assert result.nit < 60
