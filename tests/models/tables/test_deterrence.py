"""Deterrences of the user's own, sizes, and parameters fitted to observed trips."""

import time

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import fastdual as fd
from tests.models.tables.references import assert_scaled, city, dense, listed, sinkhorn

COST, PRODUCTIONS, ATTRACTIONS = city(14, 17, barred=0.1)
TOTALS, OPEN, EDGES = (
    (PRODUCTIONS, ATTRACTIONS),
    np.inf > COST,
    np.array([0, 6, 10, 15, 22, np.inf]),
)
FINITE = np.where(OPEN, COST, 1.0)
each_kind = pytest.mark.parametrize("kind", [np.array, listed])


def logs(factors):
    with np.errstate(divide="ignore"):
        return np.log(np.where(OPEN, factors, 0.0))


def planted(factors):
    return sinkhorn(logs(factors), *TOTALS, 300)


def lengths(trips):
    return np.histogram(COST[OPEN], EDGES, weights=dense(trips)[OPEN])[0]


@each_kind
def test_a_function_a_table_and_factors_by_band(kind):
    steps = np.array([1, 0.5, 0.2, 0.1, 0.02])
    table = steps[np.digitize(FINITE, EDGES) - 1]
    for given in (
        {"deterrence": lambda c: steps[np.digitize(c, EDGES) - 1]},
        {"deterrence": table},
        {"deterrence": sp.coo_array(table)},
        {"deterrence": steps, "bands": EDGES},
    ):
        result = fd.gravity(kind(COST), *TOTALS, **given)
        assert_scaled(result, logs(table), *TOTALS)
        assert result.mean_cost == pytest.approx(np.average(FINITE, weights=dense(result.x)))
    wanted = np.average(FINITE, weights=planted(table * np.exp(-0.1 * FINITE)))
    found = fd.gravity(kind(COST), *TOTALS, deterrence=table, mean_cost=wanted)
    assert found.beta == pytest.approx(0.1, rel=1e-3)


@each_kind
@pytest.mark.parametrize("deterrence", ["exponential", "power"])
@pytest.mark.parametrize("side", [0, 1])
def test_sizes(kind, deterrence, side):
    sizes = np.arange(float(COST.shape[1 - side]))
    pull = OPEN * (np.exp(-0.2 * FINITE) if deterrence == "exponential" else FINITE**-0.2)
    pull *= np.expand_dims(sizes, side)
    right = np.expand_dims(TOTALS[side] / pull.sum(axis=1 - side), 1 - side) * pull
    totals = (PRODUCTIONS, None) if side == 0 else (None, ATTRACTIONS)
    for given in (
        {"beta": 0.2},
        {"mean_cost": np.average(FINITE, weights=right)},
        {"observed": right},
    ):
        result = fd.gravity(kind(COST), *totals, sizes=sizes, deterrence=deterrence, **given)
        np.testing.assert_allclose(dense(result.x), right, rtol=1e-4)
        assert result.beta == pytest.approx(0.2, rel=1e-3)


@each_kind
@pytest.mark.parametrize(
    ("form", "alpha", "beta", "factors"),
    [
        ("exponential", 0, 0.2, np.exp(-0.2 * FINITE)),
        ("power", 0, 1.7, FINITE**-1.7),
        ("combined", 0.8, 0.3, FINITE**0.8 * np.exp(-0.3 * FINITE)),
    ],
)
def test_every_parameter_is_recovered_from_a_table_or_from_bands(kind, form, alpha, beta, factors):
    right = planted(factors)
    for totals, given in (
        ((), {"observed": sp.csr_array(right)}),
        (TOTALS, {"observed": right / 50}),
        (TOTALS, {"observed": lengths(right) / 50, "bands": EDGES}),
    ):
        result = fd.gravity(kind(COST), *totals, deterrence=form, **given)
        np.testing.assert_allclose(dense(result.x), right, rtol=1e-3)
        assert [result.alpha or 0, result.beta] == pytest.approx([alpha, beta], rel=1e-3)
        again = fd.gravity(kind(COST), *totals, deterrence=form, warm_start=result, **given)
        assert again.nit < result.nit


def test_alpha_alone_is_fitted_beside_a_given_beta():
    right = planted(FINITE**0.8 * np.exp(-0.3 * FINITE))
    for bands in None, EDGES:
        result = fd.gravity(COST, observed=right, bands=bands, deterrence="combined", beta=0.3)
        assert result.alpha == pytest.approx(0.8, rel=1e-4)


def test_parameters_fitted_to_bands_are_the_likeliest():
    seen = np.array([30, 25, 28, 12, 5.0])
    beta = fd.gravity(COST, *TOTALS, observed=seen, bands=EDGES).beta
    below, at, above = (
        seen @ np.log(lengths(planted(np.exp(-factor * beta * FINITE))))
        for factor in (0.999, 1, 1.001)
    )
    assert below < at > above


def test_counts_by_interval_are_matched_to_the_bands():
    survey = pd.cut(pd.Series([3, 7, 8, 11, 12, 13, 14, 16, 17, 18, 30]), EDGES).value_counts()
    x = fd.gravity(COST, *TOTALS, deterrence="bands", bands=EDGES, observed=survey).x
    np.testing.assert_allclose(11 * lengths(x) / x.sum(), [1, 2, 4, 3, 1], rtol=1e-5)


@each_kind
def test_a_factor_for_each_band(kind):
    steps = np.array([0.7, 1, 0.2, 0, 0.02])
    table = steps[np.digitize(FINITE, EDGES) - 1]
    right = planted(table)
    for observed in right, 3 * lengths(right):
        result = fd.gravity(kind(COST), *TOTALS, deterrence="bands", bands=EDGES, observed=observed)
        np.testing.assert_allclose(result.factors, steps, rtol=1e-4)
        assert_scaled(result, logs(result.factors[np.digitize(FINITE, EDGES) - 1]), *TOTALS)


@pytest.mark.parametrize("stand_in", [99999, 1e20])
def test_a_huge_cost_acts_as_infinity_in_a_fit(stand_in):
    right = planted(FINITE**0.8 * np.exp(-0.3 * FINITE))
    result = fd.gravity(np.minimum(COST, stand_in), observed=right, deterrence="combined")
    np.testing.assert_allclose(result.x, right, rtol=1e-3, atol=1e-12)


@each_kind
def test_sizes_that_are_all_0(kind):
    with pytest.warns(fd.ConvergenceWarning, match="no factor or size of 0"):
        fd.gravity(kind(COST), PRODUCTIONS, sizes=0 * ATTRACTIONS, mean_cost=9)


def test_observed_trips_of_closed_pairs_are_left_out():
    right = planted(np.exp(-0.2 * FINITE))
    with pytest.warns(UserWarning, match=f"left out {np.sum(~OPEN)} observed trips"):
        assert fd.gravity(COST, observed=right + ~OPEN).beta == pytest.approx(0.2, rel=1e-4)


@each_kind
def test_a_negative_beta_is_found_and_taken_back(kind):
    right = planted(np.exp(0.1 * FINITE))
    beta = fd.gravity(kind(COST), observed=right).beta
    np.testing.assert_allclose(
        dense(fd.gravity(kind(COST), *TOTALS, beta=beta).x), right, rtol=1e-3
    )


@each_kind
@pytest.mark.parametrize(
    "search",
    [{"deterrence": "power", "mean_cost": 10}, {"observed": [5, 4, 3, 2, 1], "bands": EDGES}],
)
def test_limits_and_callbacks_span_a_search(kind, search):
    seen = []
    whole = fd.gravity(kind(COST), *TOTALS, callback=lambda p: seen.append(p.nit), **search)
    assert seen == list(range(1, whole.nit + 1))
    last = whole.nit // 2
    assert fd.gravity(kind(COST), *TOTALS, callback=lambda p: p.nit == last, **search).nit == last
    with pytest.warns(fd.ConvergenceWarning, match="max_iter"):
        cut = fd.gravity(kind(COST), *TOTALS, max_iter=last, **search)
    resumed = fd.gravity(kind(COST), *TOTALS, warm_start=cut, **search)
    assert cut.nit == last and resumed.beta == pytest.approx(whole.beta, rel=1e-3)


def test_a_time_limit_spans_a_search():
    given, search = (sp.csr_array(FINITE), *TOTALS), {"deterrence": "power"}
    search["mean_cost"] = fd.gravity(*given, beta=1.5, **search).mean_cost
    clock = []
    whole = fd.gravity(*given, callback=lambda p: clock.append(p.elapsed), **search)
    assert whole.success and clock == sorted(clock)
    limit = 0.01 * (whole.nit - 3)  # The pauses alone exceed it, though not in one inner solve.
    with pytest.warns(fd.ConvergenceWarning):
        cut = fd.gravity(*given, time_limit=limit, callback=lambda _: time.sleep(0.01), **search)
    assert cut.status == "time_limit" and cut.nit < whole.nit


def test_a_model_keeps_its_own_tables_and_follows_new_costs():
    table, sizes = 1 / FINITE, np.arange(1.0, 18)
    model = fd.Gravity(COST, PRODUCTIONS, deterrence=table, sizes=sizes)
    table[0, 0] = sizes[0] = 99
    assert_scaled(model.solve(), logs(np.arange(1, 18) / FINITE), PRODUCTIONS, None)
    model.update(sizes=sizes, beta=0.1)
    assert_scaled(model.solve(), logs(sizes / FINITE) - 0.1 * COST, PRODUCTIONS, None)
    model = fd.Gravity(COST, *TOTALS, deterrence=lambda c: 1 / (1 + c**2))
    model.solve()
    model.update(cost=2 * COST)
    assert_scaled(model.solve(), logs(1 / (1 + 4 * FINITE**2)), *TOTALS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beta": 1, "sizes": ATTRACTIONS}, "`sizes` would have no effect"),
        ({"beta": 1, "observed": FINITE}, "`observed` would have no effect"),
        ({"mean_cost": 9, "observed": FINITE}, "`observed` would have no effect"),
        ({"beta": 1, "bands": EDGES}, "`bands` goes with"),
        ({"deterrence": "bands", "observed": FINITE}, "needs `bands`"),
        ({"deterrence": lambda c: 5 - c}, "finite and nonnegative, but is -"),
        ({"deterrence": lambda c: 1.0}, "a factor for each cost"),
        ({"deterrence": FINITE.T}, "must have the shape of cost"),
        ({"observed": -FINITE}, r"observed\[0, 0\] is -"),
        ({"observed": 0 * FINITE}, "no `observed` trips"),
        ({"observed": [1, 1], "bands": [0, 9, 5]}, "increasing order"),
        ({"observed": [1, 1], "bands": [0, 90, 99]}, "from 90 to 99, but no pair"),
        ({"observed": OPEN, "bands": [0, 5, 9]}, "outside the `bands`"),
        ({"observed": [1, 1], "bands": [0, 9, 99], "deterrence": "combined"}, "more than 2"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        fd.gravity(COST, *TOTALS, **changes)
