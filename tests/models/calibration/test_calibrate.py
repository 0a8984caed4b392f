import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import fastdual as fd

DISTANCES = [("raking", None), ("linear", None), ("logit", (0.2, 4))]


@pytest.fixture
def units():
    """X with redundant margins and a signed numeric column, its totals, and design weights."""
    rng = np.random.default_rng(3)
    first, second = rng.integers(0, 3, 300), rng.integers(0, 4, 300)
    X = np.column_stack([np.eye(3)[first], np.eye(4)[second], rng.normal(0.3, 1, 300)])
    d = rng.uniform(5, 40, 300)
    return X, X.T @ (d * np.exp(0.25 * X[:, 7] + 0.2 * (first == 1) - 0.1 * second)), d


def infeasible(*arguments, **options):
    with pytest.warns(fd.ConvergenceWarning) as caught:
        result = fd.calibrate(*arguments, **options)
    assert result.status == "infeasible"
    assert [str(warning.message) for warning in caught] == [result.message]
    return result


@pytest.fixture(scope="module")
def schools(data):
    return pd.read_csv(data / "calibration/apiclus1.csv")


@pytest.mark.parametrize(
    ("distance", "variables", "mean", "total"),
    [("raking", 2, 641.23, 3647280), ("linear", 1, 642.31, 3680893)],
)
def test_estimates_match_r_survey(schools, distance, variables, mean, total):
    known = {"stype": {"E": 4421, "H": 755, "M": 1018}, "sch.wide": {"No": 1072, "Yes": 5122}}
    w = fd.calibrate(schools, dict([*known.items()][:variables]), "pw", distance=distance).x
    assert round(np.average(schools.api00, weights=w), 2) == mean
    assert round(w @ schools.enroll) == total


@pytest.mark.parametrize(
    ("bounds", "expected"), [(None, [0.7906782, 1.7891164]), ((0.6, 1.5), [0.7198751, 1.5])]
)
def test_ratios_match_r_survey(schools, bounds, expected):
    X = np.column_stack([np.ones(len(schools)), schools.enroll])
    named = {"(Intercept)": 6194, "enroll": 3811472}
    for sample, totals in (X, [6194, 3811472]), (schools, named):
        result = fd.calibrate(sample, totals, schools.pw, distance="linear", bounds=bounds)
        assert np.round(result.ratio_range, 7).tolist() == expected


def test_entropy_balancing_matches_weightit(data):
    people = pd.read_csv(data / "calibration/lalonde.csv")
    treated, controls = people[people.treat == 1], people[people.treat == 0]
    totals = dict(treated[["age", "educ", "married", "nodegree", "re74", "re75"]].sum())
    result = fd.calibrate(controls, {**totals, "race": treated.race.value_counts()})
    assert round(result.effective_size, 2) == 98.46
    assert round(treated.re78.mean() - np.average(controls.re78, weights=result.x)) == 1273


@pytest.mark.parametrize(
    "form", [np.array, sp.csr_array, sp.csc_matrix, sp.coo_array, pd.DataFrame]
)
@pytest.mark.parametrize(("distance", "bounds"), DISTANCES)
def test_weights_have_deville_and_sarndals_form(units, form, distance, bounds):
    X, totals, d = units
    result = fd.calibrate(form(X), totals, d, distance=distance, bounds=bounds)
    u = -X @ result.y
    e = np.exp(3.8 / (0.8 * 3) * u)
    logit = (0.2 * 3 + 4 * 0.8 * e) / (3 + 0.8 * e)
    expected = {"raking": np.exp(u), "linear": 1 + u, "logit": logit}[distance]
    np.testing.assert_allclose(result.x / d, expected, rtol=1e-10)
    np.testing.assert_allclose(X.T @ result.x, totals, rtol=1e-7)


def test_report(units):
    X, totals, d = units
    result = pickle.loads(pickle.dumps(fd.calibrate(X, totals, d)))
    w, fit = result.x, pd.DataFrame(result.fit)
    assert result.ratio_range == ((w / d).min(), (w / d).max())
    assert result.effective_size == pytest.approx(w.sum() ** 2 / (w @ w))
    np.testing.assert_allclose(fit[["total", "before", "after"]].T, [totals, d @ X, w @ X])


@pytest.mark.parametrize("distance", ["raking", "linear", "logit"])
def test_no_ratio_is_above_a_cap_of_50(distance):
    rng = np.random.default_rng(0)
    size, d = rng.lognormal(0, 1, 2000), rng.uniform(0.3, 90, 2000)
    X = np.column_stack([np.ones(2000), size])
    totals = X.T @ (d * np.where(size > np.quantile(size, 0.97), 49.5, 0.11))
    w = fd.calibrate(X, totals, d, distance=distance, bounds=(0.1, 50)).x
    assert 49.999 < (w / d).max() <= 50
    assert (w / d).min() >= 0.1
    assert (w <= 50 * d).all()
    np.testing.assert_allclose(X.T @ w, totals, rtol=1e-7)


@pytest.mark.parametrize("distance", ["raking", "linear"])
def test_bounds_hold_where_the_product_rounds_outwards(units, distance):
    X, _, d = units
    totals = X.T @ (d * np.where(X[:, 7] > 0.3, 1.28, 0.72))
    assert ((0.7 * d) / d < 0.7).any()
    assert ((1.3 * d) / d > 1.3).any()
    ratios = fd.calibrate(X, totals, d, distance=distance, bounds=(0.7, 1.3)).x / d
    assert (ratios.min(), ratios.max()) == (0.7, 1.3)


def test_bounds_for_each_unit_cap_the_weights_themselves(units):
    X, totals, d = units
    w = fd.calibrate(X, totals, d, bounds=(None, 35 / d)).x
    assert w.max() == pytest.approx(35, rel=1e-14)
    np.testing.assert_allclose(X.T @ w, totals, rtol=1e-7)


def test_design_weights_keep_their_ratios_within_a_cell(units):
    X, totals, d = units
    ratios = fd.calibrate(X[:, :7], totals[:7], d).x / d
    cells = np.unique(X[:, :7], axis=0, return_inverse=True)[1].ravel()
    assert max(np.ptp(ratios[cells == cell]) for cell in range(12)) < 1e-12 < 0.1 < np.ptp(ratios)


@pytest.mark.parametrize(("distance", "bounds"), [*DISTANCES, ("raking", (0.5, np.inf))])
def test_zero_weights_stay_zero(units, distance, bounds):
    X, totals, d = units
    kept = np.arange(300) % 7 > 0
    result = fd.calibrate(X, totals, d * kept, distance=distance, bounds=bounds)
    without = fd.calibrate(X[kept], totals, d[kept], distance=distance, bounds=bounds)
    assert not result.x[~kept].any()
    np.testing.assert_allclose(result.x[kept], without.x, rtol=1e-6)
    assert result.ratio_range == pytest.approx(without.ratio_range, rel=1e-6)


def test_a_target_outside_the_hull_names_its_variables():
    sample = {"age": [20, 30, 45, 60], "income": [1, 3, 4, 7], "pets": [2, 0, 1, 1]}
    totals = {"(Intercept)": 10, "age": 250, "income": 60, "pets": 10}
    result = infeasible(sample, totals)
    assert "age" in result.message
    assert "income" in result.message
    A, y = np.array([[1] * 4, *sample.values()]), result.certificate
    assert (y @ A).min() > -1e-9 * np.abs(y).max()
    assert y @ list(totals.values()) < 0
    assert "column 1 and column 2" in infeasible(A.T, list(totals.values())).message


def test_tight_bounds_are_blamed(units):
    assert "Widen the `bounds`" in infeasible(*units, bounds=(0.95, 1.05)).message


def test_soft_totals_match_ridge_calibration(units):
    X, totals, d = units
    sigma = np.array([0, 0, 0, 9, 20, 30, 40, 15.0])
    w = fd.calibrate(X, 1.1 * totals, d, distance="linear", sigma=sigma).x
    slopes = np.linalg.solve(X.T * d @ X + np.diag(sigma**2), 1.1 * totals - d @ X)
    np.testing.assert_allclose(w, d * (1 + X @ slopes), rtol=1e-6)


def test_bands_move_only_the_totals_outside_them(units):
    X, totals, d = units
    lower, upper = 0.9 * totals, 1.1 * totals
    result = fd.calibrate(X, None, d, lower=lower, upper=upper)
    after, y = result.x @ X, result.y
    assert (y == 0).any()
    assert ((lower * (1 - 1e-7) <= after) & (after <= upper * (1 + 1e-7))).all()
    np.testing.assert_allclose(after[y != 0], np.where(y > 0, upper, lower)[y != 0], rtol=1e-7)
    np.testing.assert_allclose(result.x, d * np.exp(-X @ y))
    np.testing.assert_array_equal(fd.calibrate(X, totals, d, lower=lower, upper=upper).x, result.x)


def test_solver_options_pass_through(units):
    with pytest.warns(fd.ConvergenceWarning, match="max_iter"):
        assert fd.calibrate(*units, max_iter=1).status == "iteration_limit"
    assert fd.calibrate(*units, warm_start=fd.calibrate(*units)).nit == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": [[1, 2], [np.nan, 1], [1, 1]]}, r"X\[1, 0\] is nan"),
        ({"X": sp.csr_array([[1, 2], [np.nan, 1], [1, 1]])}, r"X\[1, 0\] is nan"),
        ({"X": sp.csc_array([[1, 2], [np.nan, 1], [1, 1]])}, r"X.T\[0, 1\] is nan"),
        ({"X": np.ones((2, 3))}, "totals has length 2, but X has 3 columns"),
        ({"X": np.ones((0, 2))}, "at least one row"),
        ({"totals": [1, np.nan]}, r"totals\[1\] is nan"),
        ({"totals": 3}, "totals has length 1"),
        ({"totals": None}, "give totals"),
        ({"totals": {"a": 1}}, "X must be a DataFrame"),
        ({"weights": [1, -1, 1]}, r"weights\[1\] is -1"),
        ({"weights": [1, 1]}, "weights has length 2"),
        ({"weights": [0, 0, 0]}, "not all be 0"),
        ({"weights": "pw"}, "no named columns"),
        ({"distance": "rake"}, "distance must be"),
        ({"distance": "logit"}, "needs finite bounds"),
        ({"distance": "logit", "bounds": (1, 2)}, "low < 1 < high"),
        ({"bounds": (2, 1)}, "must not exceed"),
        ({"bounds": (0, [1, 2])}, r"bounds\[1\] has length 2"),
        ({"lower": [5, 5], "upper": [6, 4]}, "column 1, lower must not exceed upper"),
        ({"lower": [5, 5]}, "column 0, the total must lie between"),
        ({"sigma": -1}, "sigma must be nonnegative"),
        ({"rescale": True}, "rescale needs"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fd.calibrate(**{"X": [[1, 2], [3, 1], [1, 1]], "totals": [4, 5], **changes})


def test_example(capsys):
    runpy.run_path(str(Path(__file__).parents[3] / "examples/calibration.py"))
    truth, raw, *weighted = (
        float(line.split()[1]) for line in capsys.readouterr().out.splitlines()
    )
    assert len(weighted) == 3
    assert max(abs(estimate - truth) for estimate in weighted) < abs(raw - truth) / 3
