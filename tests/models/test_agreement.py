"""Margins that overlap, or that rounding has left apart."""

import numpy as np
import pytest

import fastdual as fd

BY_SEX, BY_REGION = np.array([[480, 520], [700, 800]]), np.array([[334, 334, 333], [500, 499, 500]])


def test_rounded_margins_are_scaled_within_the_levels_that_they_share():
    margins = {(0, 1): BY_SEX, (2, 0): BY_REGION.T}
    with pytest.warns(
        fd.ConvergenceWarning, match=r"for 0 on axis 0 .* is 1000 .* is 1001.*rescale"
    ):
        assert fd.balance(np.ones((2, 2, 3)), margins).status == "infeasible"
    x = fd.balance(np.ones((2, 2, 3)), margins, rescale=True).x
    np.testing.assert_allclose(x.sum(axis=2), BY_SEX, rtol=1e-6)
    np.testing.assert_allclose(x.sum(axis=1), BY_REGION * [[1000 / 1001], [1500 / 1499]], rtol=1e-6)


def test_three_rounded_margins_in_a_cycle():
    truth = np.random.default_rng(0).uniform(50, 500, (4, 3, 5))
    margins = {(0, 1): truth.sum(2), (0, 2): truth.sum(1), (1, 2): truth.sum(0)}
    published = {axes: sums.round(-1) for axes, sums in margins.items()}
    x = fd.balance(np.ones(truth.shape), published, rescale=True).x
    np.testing.assert_allclose(x.sum(2), published[0, 1], rtol=1e-6)
    assert abs(x.sum(1) - published[0, 2]).max() < 10 and abs(x.sum(0) - published[1, 2]).max() < 10


def test_overlapping_totals_of_a_sample():
    sample = dict(zip(("age", "sex", "region"), np.indices((2, 2, 3)).reshape(3, -1), strict=True))
    totals = {("age", "sex"): dict(np.ndenumerate(BY_SEX))}
    totals["region", "age"] = dict(np.ndenumerate(BY_REGION.T))
    with pytest.warns(fd.ConvergenceWarning, match=r"for age=0 .* is 1000 .* is 1001.*rescale"):
        fd.calibrate(sample, totals)
    w = fd.calibrate(sample, totals, rescale=True).x.reshape(2, 2, 3)
    np.testing.assert_allclose(w.sum(axis=1), BY_REGION * [[1000 / 1001], [1500 / 1499]], rtol=1e-7)
    soft = fd.calibrate(
        sample,
        totals,
        sigma={("region", "age"): dict.fromkeys(totals["region", "age"], 9)},
        rescale=True,
    )
    np.testing.assert_allclose(soft.fit["total"][4:], BY_REGION.T.ravel())


@pytest.mark.parametrize("seed", range(4))
def test_single_precision_is_no_conflict(seed):
    rng = np.random.default_rng(seed)
    truth = rng.lognormal(8, 1, (4, 3, 5))
    margins = {(0, 1): truth.sum(2).astype(np.float32), (0, 2): truth.sum(1).astype(np.float32)}
    x = fd.balance(np.ones(truth.shape), margins, tol=1e-10).x
    np.testing.assert_allclose(x.sum(1), margins[0, 2], rtol=5e-7)
    X = np.hstack([np.eye(k)[rng.integers(0, k, 200)] for k in (2, 3, 5)])
    totals = (rng.uniform(50, 900, 200) @ X).astype(np.float32)
    result = fd.calibrate(X, totals)
    np.testing.assert_allclose(result.x @ X, totals, rtol=5e-7)
    assert result.nfev < 1000


def test_whole_numbers_are_not_taken_for_rounded():
    with pytest.raises(ValueError, match="totals must agree"):
        fd.balance(np.ones((2, 2)), [[4e6, 4e6], [4e6, 4e6 + 1]], tol=1e-9)


def test_small_totals_count_beside_large_ones():
    rows, columns = np.array([1e-6, 1, 1e9]), np.array([1e9, 1 - 1e-6, 2e-6])
    seed = np.array([[1.0, 5, 2], [3, 1, 7], [2, 2, 9]])
    for x in (
        fd.balance(seed, [rows, columns]).x,
        fd.balance(seed, [rows, columns], bounds=(0, None)).x,
        fd.gravity(seed, rows, columns, beta=1).x,
    ):
        np.testing.assert_allclose([x.sum(axis=1), x.sum(axis=0)], [rows, columns], rtol=1.1e-6)
    w = fd.calibrate({"g": [*"aabc"]}, {"g": dict(zip("abc", rows, strict=True))}).x
    np.testing.assert_allclose(w, [5e-7, 5e-7, 1, 1e9], rtol=1.1e-8)
