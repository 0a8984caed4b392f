import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastdual as fd
from tests.models.tables.references import (
    assert_refuted,
    assert_scaled,
    city,
    dense,
    listed,
    margin_error,
    sinkhorn,
)

FORMS = {
    "exponential": ({}, lambda cost, beta: -beta * cost),
    "power": ({}, lambda cost, beta: -beta * np.log(cost)),
    "combined": ({"alpha": -0.4}, lambda cost, beta: -0.4 * np.log(cost) - beta * cost),
}


def mean_cost(x, cost):
    x = dense(x)
    return x[x > 0] @ cost[x > 0] / x.sum()


def test_agrees_with_sinkhorn():
    cost, productions, attractions = city(11, 14, barred=0.1)
    result = fd.gravity(cost, productions, attractions, beta=0.2, tol=1e-12)
    expected = sinkhorn(-0.2 * cost, productions, attractions, 300)
    np.testing.assert_allclose(result.x, expected, rtol=1e-9)


@pytest.mark.parametrize("kind", [np.array, listed])
@pytest.mark.parametrize("given", ["both", "productions", "attractions"])
@pytest.mark.parametrize("deterrence", FORMS)
def test_every_form_is_solved_and_calibrated(deterrence, given, kind):
    cost, productions, attractions = city(17, 23, barred=0.1)
    totals = (
        None if given == "attractions" else productions,
        None if given == "productions" else attractions,
    )
    options, exponents = FORMS[deterrence]
    first = fd.gravity(kind(cost), *totals, beta=0.3, deterrence=deterrence, **options)
    assert_scaled(first, exponents(cost, 0.3), *totals)
    wanted = mean_cost(first.x, cost)
    assert first.mean_cost == pytest.approx(wanted, rel=1e-12)
    found = fd.gravity(kind(cost), *totals, mean_cost=wanted, deterrence=deterrence, **options)
    assert_scaled(found, exponents(cost, found.beta), *totals)
    assert mean_cost(found.x, cost) == pytest.approx(wanted, rel=1e-6)
    assert found.beta == found.y[-1] == pytest.approx(0.3, rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "beta", "passes"),
    [((40, 50), 3, 300), ((40, 50), 3000, 1500), ((520, 500), 0.1, 30), ((520, 500), 30, 900)],
)
def test_any_scale_of_cost(shape, beta, passes):
    cost, *totals = city(*shape)
    cost += 1000 / beta * np.arange(shape[0])[:, None]
    result = fd.gravity(cost, *totals, beta=beta)
    assert_scaled(result, -beta * cost, *totals)
    assert result.nfev <= passes


@pytest.mark.parametrize("stand_in", [99999, 1e20, 3.4e38, 1.7e308])
def test_a_huge_cost_acts_as_infinity(stand_in):
    cost, *totals = city(20, 25, barred=0.6)
    expected = fd.gravity(cost, *totals, beta=0.2).x
    result = fd.gravity(np.minimum(cost, stand_in), *totals, beta=0.2)
    np.testing.assert_allclose(result.x, expected, rtol=1e-4)


def test_a_remote_destination():
    cost, *totals = city(30, 25)
    cost[:, 4] += 1e5
    assert_scaled(fd.gravity(cost, *totals, beta=0.5), -0.5 * cost, *totals)


def test_a_large_table_whose_objective_is_near_zero():
    cost, *totals = city(520, 500)
    first = fd.gravity(cost, *totals, beta=0.2, tol=1e-10)
    cost -= first.fun / first.x.sum() / 0.2
    assert_scaled(fd.gravity(cost, *totals, beta=0.2), -0.2 * cost, *totals)


@pytest.mark.parametrize("options", [{"beta": 0.1}, {"mean_cost": 18}])
def test_zones_with_no_trips_and_unreachable_pairs_get_exactly_0(options):
    cost, productions, attractions = city(12, 15, barred=0.2)
    productions[3] = attractions[8] = 0
    cost[3] = np.inf
    attractions *= productions.sum() / attractions.sum()
    result = fd.gravity(cost, productions, attractions, **options)
    assert_scaled(result, -result.beta * cost, productions, attractions)
    assert not (result.x[3].any() or result.x[:, 8].any() or result.x[cost == np.inf].any())


@pytest.mark.parametrize("kind", [np.array, listed])
@pytest.mark.parametrize("productions", [[5, 6, 7], None])
def test_a_zero_cost_to_a_power_is_half_the_nearest_neighbours(kind, productions):
    cost = np.array([[0, 4, 9], [6, 0, 2], [8, 5, 0.0]])
    result = fd.gravity(kind(cost), productions, [8, 4, 6], beta=2, deterrence="power")
    assert_scaled(result, -2 * np.log(cost + np.diag([2, 1, 2.5])), productions, [8, 4, 6])


def test_totals_that_disagree():
    arguments = np.ones((2, 3)), [40, 60], [50, 31, 20]
    with pytest.raises(ValueError, match=r"productions is 100 .* attractions is 101\. .*rescale="):
        fd.gravity(*arguments, beta=1)
    for rescale, total in (True, 100), ("attractions", 100), ("productions", 101):
        assert fd.gravity(*arguments, beta=1, rescale=rescale).x.sum() == pytest.approx(total)
    assert fd.gravity(np.ones((2, 1)), [0.1, 0.2], [0.3], beta=1, tol=1e-14).success


def test_an_island_is_named_by_its_ids():
    cost, _, _ = city(40, 40)
    island = np.isin(np.arange(40), [5, 6])
    cost[island[:, None] != island] = np.inf
    productions, attractions = np.full(40, 10.0), np.full(40, 10.0)
    attractions[[5, 20]] = 7, 13
    zones = [f"{k:03}" for k in range(40)]
    with pytest.warns(
        fd.ConvergenceWarning, match="productions of zones 005 and 006, and the attr"
    ):
        result = fd.gravity(cost, productions, attractions, beta=0.1, zones=zones)
    assert_refuted(result, cost < np.inf, productions, attractions)
    assert len(result.conflict) == 4


def test_a_zone_that_cannot_be_reached_is_named_at_once():
    cost, productions, attractions = city(6, 8)
    cost[:, 2] = np.inf
    for totals in (productions, attractions), (None, attractions):
        with pytest.warns(fd.ConvergenceWarning, match="the attraction of zone c cannot be met"):
            assert fd.gravity(cost, *totals, beta=1, zones=(range(6), list("abcdefgh"))).nit == 0


@pytest.mark.parametrize("wanted", [0.1, 7.0, 100.0])
def test_a_mean_cost_out_of_reach(wanted):
    cost, productions, attractions = city(10, 12)
    with pytest.warns(fd.ConvergenceWarning, match=f"mean cost of {wanted:g}"):
        result = fd.gravity(cost, productions, attractions, mean_cost=wanted)
    u, v, (sign,) = np.split(result.certificate, [10, 22])
    assert (u[:, None] + v + sign * cost).min() >= -1e-9
    assert u @ productions + v @ attractions + sign * wanted * productions.sum() < 0
    with pytest.warns(fd.ConvergenceWarning, match="Found no power"):
        fd.gravity(cost, productions, attractions, mean_cost=wanted, deterrence="power")


def test_calibration_to_chicago_sketch(data):
    folder = data / "tntp" / "Chicago-Sketch"
    cost = fd.io.read_network(folder / "ChicagoSketch_net.tntp").skim()
    trips = fd.io.read_matrix(folder / "ChicagoSketch_trips.tntp").values
    totals, observed = (trips.sum(axis=1), trips.sum(axis=0)), mean_cost(trips, cost)
    result = fd.gravity(cost, *totals, mean_cost=observed)
    assert_scaled(result, -result.beta * cost, *totals)
    assert abs(mean_cost(result.x, cost) - observed) <= 1e-6 * observed
    assert result.nfev <= 60


@pytest.mark.parametrize("beta", [0.1, 3.0])
def test_memory_is_within_two_and_a_half_tables(beta):
    cost, *totals = city(1200, 1200)
    fd.gravity(cost, *totals, beta=beta)
    tracemalloc.start()
    try:
        fd.gravity(cost, *totals, beta=beta)
        assert tracemalloc.get_traced_memory()[1] <= 2.5 * cost.nbytes
    finally:
        tracemalloc.stop()


def test_a_model_starts_from_its_last_solution():
    cost, productions, attractions = city(150, 160)
    model = fd.Gravity(cost, productions, attractions, beta=0.4)
    first = model.solve()
    kept = first.x.copy()
    assert model.solve().nit == 0
    cost *= np.random.default_rng(0).uniform(1, 1.01, cost.shape)
    assert model.solve().nit == 0, "it has its own copy"
    model.update(cost=cost)
    second = model.solve()
    assert_scaled(second, -0.4 * cost, productions, attractions)
    assert second.nit < first.nit and (first.x == kept).all()
    assert fd.gravity(cost, productions, attractions, beta=0.4, warm_start=first).nit < first.nit


def test_a_model_follows_every_change():
    cost, productions, attractions = city(15, 18)
    model = fd.Gravity(cost, productions, None, beta=0.2)
    model.solve()
    model.update(attractions=attractions)
    assert_scaled(model.solve(), -0.2 * cost, productions, attractions)
    with pytest.raises(ValueError, match="totals must agree"):
        model.update(productions=2 * productions, beta=5)
    with pytest.raises(ValueError, match="keep its shape"):
        model.update(cost=cost.T)
    assert model.solve().nit == 0
    wanted = fd.gravity(cost, productions, attractions, beta=0.1).mean_cost
    model.update(mean_cost=wanted)
    assert mean_cost(model.solve(tol=1e-9).x, cost) == pytest.approx(wanted, rel=1e-9)
    emptied = np.append(attractions[:-2], [attractions[-2:].sum(), 0])
    for totals in emptied, attractions:
        model.update(attractions=totals, beta=0.3)
        assert_scaled(model.solve(), -0.3 * cost, productions, totals)


@pytest.mark.parametrize("options", [{"beta": 0.05}, {"mean_cost": 15}])
@pytest.mark.parametrize("method", sorted(fd.methods._BY_NAME))
def test_every_method_works_or_says_why_not(method, options):
    cost, *totals = city(5, 4, seed=3)
    try:
        result = fd.gravity(cost, *totals, method=method, tol=1e-10, **options)
    except ValueError as error:
        assert method == "coordinate" and "method=" in str(error)
    else:
        assert margin_error(result.x, *totals) <= 1e-10
        # The gap and the rows' errors bound the divergence from the solution by under 500 * tol.
        # In the least cell, of 1.7e-4, that is an error of 2.5%.
        exact = fd.gravity(cost, *totals, tol=1e-13, **options).x
        np.testing.assert_allclose(result.x, exact, rtol=0.03)


def test_results_repeat_on_any_thread():
    cost, *totals = city(700, 720)

    def run(_):
        return fd.gravity(cost, *totals, beta=0.3, threads=2).x

    with ThreadPoolExecutor(2) as pool:
        assert all((x == run(0)).all() for x in list(pool.map(run, range(2))))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beta": None}, "either beta"),
        ({"mean_cost": 2}, "either beta"),
        ({"beta": -np.inf}, "beta must be finite"),
        ({"beta": None, "mean_cost": np.nan}, "mean_cost must be finite"),
        ({"deterrence": "gamma"}, "deterrence must be"),
        ({"deterrence": "combined"}, "alpha goes with"),
        ({"cost": [[1, np.nan], [1, 1]]}, r"cost\[0, 1\] is nan"),
        ({"cost": [[1, 1], [-np.inf, 1]]}, r"cost\[1, 0\] is -inf"),
        ({"cost": [[1, -1], [1, 1]], "deterrence": "power"}, r"cost\[0, 1\] is -1"),
        ({"cost": [1, 2]}, "two dimensions"),
        ({"productions": [1, 1, 1]}, "productions has length 3"),
        ({"attractions": [4, -1]}, r"attractions\[1\] is -1"),
        ({"productions": None, "attractions": None}, "give productions"),
        ({"zones": [1]}, "zones has length 1"),
        ({"warm_start": [0, 0]}, "warm_start has 2"),
        ({"rescale": "rows"}, "rescale must be"),
        ({"tolerance": 1}, "unexpected keyword argument 'tolerance'"),
    ],
)
def test_bad_input(changes, message):
    good = {"cost": [[1, 2], [3, 1]], "productions": [1, 2], "attractions": [2, 1], "beta": 1}
    with pytest.raises((ValueError, TypeError), match=message):
        fd.gravity(**good | changes)
