"""`estimate_od` with limits on cells, unknown totals, a free scale and labelled counts."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import fastdual as fd

PRIOR = np.array([[0, 60, 40], [20, 0, 10], [50, 30, 0.0]])
# The trips from zone 0, and those into zone 1.
SHARES = np.array([[0, 1, 1, 0, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0, 0, 1, 0]])


@pytest.fixture
def corridor():
    """Zones along one road, every link of which is counted."""
    o, d = np.indices((12, 12))
    east, west = ([((a <= k) & (b > k)).ravel() for k in range(11)] for a, b in ((o, d), (d, o)))
    return (o != d) * 1000 * np.exp(-0.5 * abs(o - d)), np.array(east + west, float)


def test_a_sample_is_pointed_out_and_comes_back_with_a_free_scale(corridor):
    truth, shares = corridor
    with pytest.warns(UserWarning, match="about 20 times.*scale"):
        fd.estimate_od(0.05 * truth, shares, shares @ truth.ravel())
    result = fd.estimate_od(0.05 * truth, shares, shares @ truth.ravel(), scale=True)
    np.testing.assert_allclose(result.x, truth, rtol=1e-5)
    assert result.scale == pytest.approx(20)


@pytest.mark.parametrize("sigma", [0, 5])
def test_the_scale_found_is_the_best(corridor, sigma):
    truth, shares = corridor
    prior = truth * np.random.default_rng(0).lognormal(-2, 0.5, truth.shape)
    counts = shares @ truth.ravel()
    result = fd.estimate_od(prior, shares, counts, sigma=sigma, scale=True)
    assert result.success and result.x.sum() == pytest.approx(result.scale * prior.sum(), rel=2e-5)
    for factor in 0.98, 1.02:
        assert (
            fd.estimate_od(factor * result.scale * prior, shares, counts, sigma=sigma).fun
            > result.fun
        )


def test_a_cell_that_swells_is_named_and_can_be_limited():
    prior, shares, counts = np.array([[5000.0], [4.0]]), [[1, 0], [1, 1]], [4800, 5200]
    with pytest.warns(UserWarning, match="zone 1 to zone 0 grow from 4 to"):
        fd.estimate_od(prior, shares, counts, sigma=5)
    assert fd.estimate_od(prior, shares, counts, sigma=5, bounds=(0, 3 * prior)).x[1, 0] == 12


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, np.ravel])
def test_limits_and_frozen_cells(form):
    low, high = np.zeros((3, 3)), np.full((3, 3), np.inf)
    high[0, 1], low[1, 1], high[1, 1] = 70, 5, 5
    bounds = (low.ravel(), high.ravel()) if form is np.ravel else (low, high)
    x = fd.estimate_od(form(PRIOR), SHARES[:1], [150], bounds=bounds).x
    x = x.toarray() if sp.issparse(x) else x.reshape(3, 3)
    np.testing.assert_allclose(x, [[0, 70, 80], [20, 5, 10], [50, 30, 0]], rtol=1e-5)


def test_an_unknown_total_is_left_free():
    result = fd.estimate_od(PRIOR, SHARES[:1], [150], productions=[np.nan, 60, None])
    np.testing.assert_allclose(result.x.sum(axis=1), [150, 60, 80], rtol=1e-5)


def test_whole_numbers_keep_the_totals_and_report_their_own_flows():
    totals = {"productions": [131, 43, 77], "attractions": [83, 101, 67]}
    result = fd.estimate_od(PRIOR, SHARES[1:], [103], sigma=2, integer=True, **totals)
    assert (result.x % 1 == 0).all() and result.flow == SHARES[1] @ result.x.ravel()
    assert [result.x.sum(axis).tolist() for axis in (1, 0)] == [*totals.values()]


def test_labelled_arguments_are_matched_by_label():
    plain = fd.estimate_od(PRIOR, SHARES, [150, 70], sigma=[1, 3]).x
    counts, sigma = pd.Series({"in": 70, "out": 150}), pd.Series({"in": 3, "out": 1})
    named = fd.estimate_od(PRIOR, SHARES, counts, sigma=sigma, labels=["out", "in"])
    companions = fd.estimate_od(PRIOR, SHARES, counts[::-1], sigma=sigma)
    pairs = pd.MultiIndex.from_product([[*"abc"]] * 2)
    shuffled = pd.DataFrame(SHARES, ["out", "in"], pairs).iloc[:, ::-1]
    framed = fd.estimate_od(pd.DataFrame(PRIOR, [*"abc"], [*"abc"]), shuffled, counts, sigma=sigma)
    for result in named, companions, framed:
        np.testing.assert_allclose(result.x, plain)
