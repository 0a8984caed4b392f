import numpy as np
import pytest
from scipy.special import softmax, xlogy

import fastdual as fd

rng = np.random.default_rng(4)
A, PRIOR = rng.random((5, 40)), rng.uniform(1, 3, 40)
MOST_ENTROPY = softmax(A.T @ rng.normal(0, 1.5, 5))
B = A @ MOST_ENTROPY


@pytest.mark.parametrize("method", ["auto", "fgm", "coordinate"])
def test_given_mu(method):
    result = fd.entropy_least_squares(A, B, mu=0.05, prior=PRIOR, tol=1e-8, method=method)
    x, miss = result.x, A @ result.x - B
    np.testing.assert_allclose(x, softmax(np.log(PRIOR) - A.T @ miss / 0.05), rtol=1e-3)
    assert result.fun == pytest.approx(
        miss @ miss / 2 + 0.05 * xlogy(x, x / PRIOR * PRIOR.sum()).sum()
    )
    assert (result.mu, result.misfit) == pytest.approx((0.05, np.linalg.norm(miss)))


def test_x_tends_to_the_entropy_solution_in_step_with_mu():
    mus = 10.0 ** -np.arange(3, 7)
    errors = [
        np.abs(fd.entropy_least_squares(A, B, mu=mu, tol=1e-9).x - MOST_ENTROPY).sum() for mu in mus
    ]
    assert np.polyfit(np.log(mus), np.log(errors), 1)[0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("misfit", [1e-5, 1e-3, 0.05])
def test_the_mu_that_is_found_gives_that_misfit(misfit):
    found = fd.entropy_least_squares(A, B, misfit=misfit)
    again = fd.entropy_least_squares(A, B, mu=found.mu, tol=1e-10)
    for result in found, again:
        assert np.linalg.norm(A @ result.x - B) == pytest.approx(misfit, rel=1e-4)
    np.testing.assert_allclose(found.x, again.x, rtol=1e-4)


def test_a_misfit_that_the_prior_meets():
    result = fd.entropy_least_squares(A, B, misfit=10, prior=PRIOR)
    assert result.mu == np.inf
    np.testing.assert_allclose(result.x, PRIOR / PRIOR.sum())


def test_a_misfit_out_of_reach():
    with pytest.warns(fd.ConvergenceWarning, match="raise misfit"):
        result = fd.entropy_least_squares(A, B + 1, misfit=0.01)
    assert result.status == "infeasible"
    assert np.isnan(result.mu)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either"),
        ({"mu": 1, "misfit": 1}, "either"),
        ({"mu": 0}, "mu must be positive"),
        ({"mu": 1, "prior": 0}, "all zeros"),
        ({"mu": 1, "prior": [1, 2]}, "prior has length"),
        ({"mu": 1, "sigma": 2}, "sigma"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fd.entropy_least_squares(A, B, **options)
