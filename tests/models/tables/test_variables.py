"""Balancing with limits on cells, negative cells and unknown totals."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import fastdual as fd
from tests.models.tables.references import dense

SEED = np.array([[20.0, 10, 30, 0], [40, 20, 10, 5], [10, 50, 20, 8]])
ROWS, COLUMNS = np.array([1.3, 0.9, 1.1])[:, None], np.array([1.4, 0.7, 1.0, 2.5])
each_kind = pytest.mark.parametrize("kind", [np.array, sp.csr_array])


def margins(table):
    return {0: table.sum(axis=1), 1: table.sum(axis=0)}


@each_kind
def test_limits_clip_the_scaled_seed_and_frozen_cells_stay(kind):
    low, high = 0.8 * SEED, 2 * SEED
    low[0, 0] = high[0, 0] = 7
    low[0, 3] = high[0, 3] = 3  # where the seed has nothing
    right = np.clip(SEED * ROWS * COLUMNS, low, high)
    x = dense(fd.balance(kind(SEED), margins(right), bounds=(kind(low), kind(high)), tol=1e-9).x)
    np.testing.assert_allclose(x, right, rtol=1e-6)
    assert ((low <= x) & (x <= high)).all()


@each_kind
def test_one_limit_for_every_cell(kind):
    right = np.minimum(SEED * ROWS * COLUMNS, 40)
    x = fd.balance(kind(SEED), margins(right), bounds=(None, 40)).x
    np.testing.assert_allclose(dense(x), right, rtol=1e-4)
    with pytest.warns(fd.ConvergenceWarning, match="within the limits on cells"):
        assert fd.balance(kind(SEED), margins(right), bounds=(0, 25)).status == "infeasible"


@each_kind
@pytest.mark.parametrize("bounds", [None, (-30, 45)])
def test_negative_cells_are_divided_by_the_factors(kind, bounds):
    seed = SEED * [[1, 1, -1, 1], [-1, 1, 1, 1], [1, -1, -1, 1]]
    right = np.clip(seed * (ROWS * COLUMNS) ** np.sign(seed), *(bounds or (-np.inf, np.inf)))
    assert right.sum(axis=0).min() < 0
    x = fd.balance(kind(seed), margins(right), bounds=bounds, tol=1e-9).x
    np.testing.assert_allclose(dense(x), right, rtol=1e-6)


def test_signed_margins_may_sum_to_nothing():
    seed = np.array([[1.0, -2], [3, -4]])
    x = fd.balance(seed, [[0.1 + 0.2, -0.3], [5, -5]]).x
    np.testing.assert_allclose([x.sum(axis=1), x.sum(axis=0)], [[0.3, -0.3], [5, -5]], atol=1e-4)
    x = fd.balance(seed, [[1, -1], [9, -4]], rescale=True).x
    np.testing.assert_allclose(x.sum(axis=0), [6, -6], rtol=1e-5)


@each_kind
@pytest.mark.parametrize("blank", [np.nan, None, pd.NA])
def test_an_unknown_total_leaves_its_factor_at_1(kind, blank):
    right = SEED * [[1.3], [1], [1.1]] * COLUMNS
    rows = [right[0].sum(), blank, right[2].sum()]
    rows = pd.Series(rows, dtype="Float64") if blank is pd.NA else rows
    result = fd.balance(kind(SEED), {0: rows, 1: right.sum(axis=0)}, rescale=True)
    np.testing.assert_allclose(dense(result.x), right, rtol=1e-4)
    assert result.y[1] == 0


def test_known_totals_that_exceed_the_whole():
    with pytest.warns(fd.ConvergenceWarning, match="Infeasible"):
        fd.balance(SEED, {0: [90, np.nan, 20], 1: [25, 25, 25, 25]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": 3}, "must be a pair"),
        ({"bounds": (0, [1, 2])}, r"bounds\[1\] must be a number or have shape \(3, 4\)"),
        ({"bounds": (np.nan, 1)}, "must not be NaN"),
        ({"bounds": (SEED, 30)}, r"must not exceed the upper, but seed\[1, 0\]"),
        ({"bounds": (1, None)}, r"a zero stays 0, but seed\[0, 3\]"),
        ({"bounds": (SEED / 7, SEED / 7), "integer": True}, "must allow a whole number"),
        ({"rescale": "no"}, "rescale must be"),
        ({"integer": "no"}, "integer must be True or False"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fd.balance(SEED, margins(SEED), **options)
