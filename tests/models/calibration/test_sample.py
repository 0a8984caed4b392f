"""Calibration with totals that are named by variable and level."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp

import fastdual as fd
from tests.models.calibration.test_calibrate import infeasible

SEX, GRADE = {"m": 450, "f": 550}, {1: 200, 2: 300, 3: 500}
TOTALS = {"sex": SEX, "grade": GRADE, "age": 41_000}


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    columns = {
        "sex": rng.choice(["f", "m"], 120, p=[0.7, 0.3]),
        "grade": rng.integers(1, 4, 120),
        "age": rng.integers(18, 70, 120),
        "pw": rng.uniform(4, 12, 120),
        "unused": np.nan,
    }
    return pd.DataFrame(columns, index=rng.permutation(120) + 7)


@pytest.fixture
def expected(frame):
    X = np.column_stack([frame.sex == "m", *(frame.grade == k for k in GRADE), frame.age])
    return fd.calibrate(X, [450, 200, 300, 500, 41_000], frame.pw.to_numpy()).x


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        lambda frame: frame.astype({"sex": "category", "grade": pd.CategoricalDtype([9, 3, 2, 1])}),
        lambda frame: frame.astype({"sex": object, "grade": str, "age": object}),
        lambda frame: frame.astype({"grade": float}),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.to_records(),
    ],
)
def test_forms_of_sample(frame, expected, form):
    sample = form(frame.copy())
    np.testing.assert_allclose(fd.calibrate(sample, TOTALS, "pw").x, expected, rtol=1e-6)


@pytest.mark.parametrize(
    "totals",
    [
        {"sex": pd.Series(SEX), "grade": pd.Series(GRADE), "age": np.int64(41_000)},
        {("sex", "m"): 450, ("sex", "f"): 550, "grade": GRADE, "age": 41_000},
        {**TOTALS, "sex": {"m": 450, "f": None}},
        {**TOTALS, "sex": {"m": 450}, "(Intercept)": 1000},
        {**TOTALS, "sex": {**SEX, "x": 0}},
        pd.DataFrame(
            [*(("sex", *item) for item in SEX.items()), ("age", None, 41_000)]
            + [("grade", str(level), total) for level, total in GRADE.items()],
            columns=["variable", "level", "total"],
        ),
    ],
)
def test_forms_of_totals(frame, expected, totals):
    before = frame.copy()
    np.testing.assert_allclose(fd.calibrate(frame, totals, "pw").x, expected, rtol=1e-6)
    pd.testing.assert_frame_equal(frame, before)


def test_series_are_matched_by_label(frame, expected):
    result = fd.calibrate(frame, TOTALS, frame.pw.sort_index())
    np.testing.assert_allclose(result.x, expected, rtol=1e-6)
    w = fd.calibrate(frame[["grade", "age"]], pd.Series({"age": 5000, "grade": 250})).x
    assert (w @ frame.age, w @ frame.grade) == pytest.approx((5000, 250))


def test_cells_of_two_variables_are_post_stratified(frame):
    table = pd.DataFrame([[10, 20, 30], [60, 50, 45]], index=["m", "f"], columns=[3, 1, 2])
    for cells in table, table.stack(), table.stack().to_dict():
        w = fd.calibrate(frame, {("sex", "grade"): cells}, "pw").x
        sums = frame.assign(w=w).pivot_table("w", "sex", "grade", "sum")
        np.testing.assert_allclose(sums.loc[table.index, table.columns], table, rtol=1e-7)


def test_totals_may_come_in_any_order(frame):
    mixed = {("grade", 1): 200, ("sex", "m"): 450, ("grade", 3): 500, ("sex", "f"): 550}
    w = fd.calibrate(frame, {**mixed, ("grade", 2): 300}).x
    np.testing.assert_allclose(w, fd.calibrate(frame, {"sex": SEX, "grade": GRADE}).x, rtol=1e-6)


def test_fit_is_named(frame):
    fit = fd.calibrate(frame, TOTALS, "pw").fit
    assert fit["variable"] == ["sex", "sex", "grade", "grade", "grade", "age"]
    assert fit["level"] == ["m", "f", 1, 2, 3, None]
    assert fit["before"][0] == pytest.approx(frame.pw[frame.sex == "m"].sum())


def test_a_total_of_zero_gives_weights_of_zero(frame):
    w = fd.calibrate(frame, {"sex": SEX, "grade": {1: 0, 2: 300, 3: 700}}).x
    np.testing.assert_array_equal(w == 0, frame.grade == 1)


def test_exact_banded_and_soft_totals_mix(frame):
    options = {"lower": {"age": 45_000}, "upper": {"grade": {3: 400}}, "sigma": {"sex": 5}}
    result = fd.calibrate(frame, {"sex": SEX, "grade": {1: 200, 2: 300, 3: None}}, "pw", **options)
    men, women, first, second, third, age = result.fit["after"]
    assert (first, second, third, age) == pytest.approx((200, 300, 400, 45_000))
    assert (men - 450, women - 550) == pytest.approx(25 * result.y[:2], rel=1e-5)
    assert abs(men - 450) > 10


def test_a_cap_on_one_level_leaves_the_others_alone(frame):
    w = fd.calibrate(frame, None, "pw", upper={"grade": {2: 100}}).x
    assert w[frame.grade == 2].sum() == pytest.approx(100)
    np.testing.assert_allclose(w[frame.grade != 2], frame.pw[frame.grade != 2])


@pytest.mark.parametrize("distance", ["raking", "linear"])
@pytest.mark.parametrize("excess", [100, 1, 0.001])
def test_margins_that_disagree_are_named_with_their_sums(frame, distance, excess):
    totals = {**TOTALS, "grade": {**GRADE, 3: 500 + excess}}
    message = infeasible(frame, totals, "pw", distance=distance).message
    assert f"sex sums to 1000 and grade sums to {1000 + excess}" in message
    assert "sex='m'" in message
    assert "grade=3" in message
    assert "age" not in message
    assert "rescale" in message


def test_margins_that_differ_by_rounding_pass(frame):
    assert fd.calibrate(frame, {**TOTALS, "grade": dict.fromkeys(GRADE, 333.333333)}).success


def test_rescale_takes_shares(frame, expected):
    shares = {"sex": {"m": 0.45, "f": 0.55}, "grade": {1: 20, 2: 30, 3: 50}, "age": 41_000}
    for totals in {**shares, "(Intercept)": 1000}, {**shares, "sex": SEX}:
        result = fd.calibrate(frame, totals, "pw", rescale=True)
        np.testing.assert_allclose(result.x, expected, rtol=1e-6)


def test_levels_that_no_unit_has_are_named(frame):
    totals = {"sex": {"m": 450, "f": 540, "x": 10}, "grade": {**GRADE, 3: 490, 4: 10}}
    assert "has sex='x' and grade=4. Merge" in infeasible(frame, totals).message
    weights = frame.pw * (frame.grade != 2)
    assert "positive weight has grade=2" in infeasible(frame, TOTALS, weights).message


@pytest.mark.parametrize("kind", [object, "category", "string", list])
def test_missing_levels_are_refused(frame, kind):
    frame.iloc[5, 0] = None
    sample = frame.to_dict("list") if kind is list else frame.astype({"sex": kind})
    with pytest.raises(ValueError, match=r"X\['sex'\] is missing in row 5"):
        fd.calibrate(sample, TOTALS)


@pytest.mark.parametrize("kind", [float, "Int64", object])
def test_missing_numbers_are_refused(frame, kind):
    frame["age"] = frame.age.astype("Int64").mask(np.arange(120) == 9).astype(kind)
    with pytest.raises(ValueError, match=r"X\['age'\] is missing or infinite in row 9"):
        fd.calibrate(frame, TOTALS)


@pytest.mark.parametrize(
    ("totals", "options", "message"),
    [
        ({"sex": {"m": 4}}, {}, "sex='f', for which there is no total"),
        ({"sex": {"m": 4, "F": 5}, "(Intercept)": 9}, {}, "sex='f'.*no unit has 'F'"),
        ({"Sex": SEX}, {}, "no column 'Sex'; did you mean 'sex'"),
        ({"sex": 100}, {}, "needs a total for each level"),
        ({"sex": [450, 550]}, {}, "mapping from its levels"),
        ({"sex": {"m": np.nan, "f": 1}}, {}, "NaN for sex='m'"),
        ({"sex": {"m": np.inf, "f": 1}}, {}, "sex='m', the total must be finite"),
        ({"sex": pd.Series([1, 2, 3], list("mfm"))}, {}, "sex='m' twice"),
        ({"sex": {}}, {}, "no levels for sex"),
        ({}, {}, "at least one variable"),
        (TOTALS, {"sigma": {"sex": {"w": 1}}}, "sex='w', which has no total"),
        (TOTALS, {"sigma": [1, 2]}, "sigma must map"),
        (TOTALS, {"weights": "weight"}, "no column 'weight'"),
        (pd.DataFrame({"a": [1]}), {}, "columns among variable"),
    ],
)
def test_bad_totals(frame, totals, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fd.calibrate(frame, totals, **options)


def test_the_advice_for_a_level_with_no_total_works():
    sample, totals = {"vote": ["yes", "yes", "no", "unsure"]}, {"yes": 4, "no": 3}
    with pytest.raises(
        ValueError, match="a total of None, or in a table of totals a 0 under lower"
    ):
        fd.calibrate(sample, {"vote": totals})
    table = {"variable": "vote", "level": [*totals, "unsure"], "total": [4, 3, None]}
    for free in (
        {"vote": totals | {"unsure": None}},
        pd.DataFrame(table | {"lower": [None, None, 0]}),
    ):
        np.testing.assert_allclose(fd.calibrate(sample, free).x, [2, 2, 3, 1])


def test_bands_find_their_levels_or_say_so(frame):
    totals = {"sex": SEX, "grade": {1: 200, 2: None, 3: None}}
    w = fd.calibrate(frame, totals, "pw", upper={"grade": {"2": 100}}).x
    assert w[frame.grade == 2].sum() == pytest.approx(100)
    with pytest.warns(UserWarning, match="no unit has sex='F', so `upper` has no effect"):
        fd.calibrate(frame, None, "pw", upper={"sex": {"F": 100}})


def test_a_column_of_weights_may_be_named_by_a_number():
    X = pd.DataFrame([["f", 10.0], ["f", 30], ["m", 20]])
    with pytest.warns(UserWarning, match="weights=1 names a column"):
        np.testing.assert_allclose(fd.calibrate(X, {0: {"f": 80, "m": 20}}, 1).x, [20, 60, 20])
    np.testing.assert_allclose(fd.calibrate(X, {0: {"f": 80, "m": 20}}, 1.0).x, [40, 40, 20])


@pytest.mark.parametrize("groups", [["sex"], ["sex", "grade"]])
def test_a_numeric_total_by_group(frame, groups):
    right = frame.pw * np.exp(np.where(frame.sex == "f", 0.01, -0.005) * frame.age)
    sums = (right * frame.age).groupby([frame[name] for name in groups[::-1]]).sum()
    np.testing.assert_allclose(fd.calibrate(frame, {(*groups, "age"): sums}, "pw").x, right, 1e-6)
    with pytest.raises(TypeError, match="name the numeric column last"):
        fd.calibrate(frame, {("age", "sex"): {"f": 1, "m": 1}})


def test_units_of_weight_0_affect_nothing(frame):
    totals = {("sex", "grade"): frame.groupby(["sex", "grade"]).pw.sum(), "age": 42_000}
    expected = fd.calibrate(frame, totals, "pw", bounds=(2 / frame.pw, 13 / frame.pw)).x
    dead = {"sex": [None, "x", "f"], "grade": [1, 7, 2], "age": [np.nan, np.inf, 1e300], "pw": 0}
    both = pd.concat([pd.DataFrame(dead), frame])
    w = fd.calibrate(both, totals, "pw", bounds=(2 / both.pw, 13 / both.pw)).x
    np.testing.assert_allclose(w, [0, 0, 0, *expected], rtol=1e-6)
    for kind in np.array, sp.csr_array:
        w = fd.calibrate(kind([[1, 1], [np.nan, 1e300], [1, 3]]), [3, 7], [1, 0, 1]).x
        np.testing.assert_allclose(w, [1, 0, 2], rtol=1e-6)


def chunked_arrow(columns):
    table = pa.table(columns)
    return pa.concat_tables([table[:2], table[2:]])


@pytest.mark.parametrize("table", [chunked_arrow, pa.record_batch, pl.DataFrame])
def test_arrow_and_polars_tables(frame, expected, table):
    columns = frame.to_dict("list")
    totals = {"variable": ["sex", "sex", "grade", "grade", "grade", "age"]}
    totals |= {"level": [*"mf123", None], "total": [450, 550, 200, 300, 500, 41_000]}
    for given in TOTALS, table(totals):
        np.testing.assert_allclose(fd.calibrate(table(columns), given, "pw").x, expected, rtol=1e-6)
    for name in "sex", "grade", "age":
        with pytest.raises(ValueError, match=rf"X\['{name}'\] is missing.* in row 119"):
            fd.calibrate(table(columns | {name: [*columns[name][:-1], None]}), TOTALS)


def test_categories_of_arrow_and_polars(frame, expected):
    frame = frame.astype({"sex": pd.CategoricalDtype(["x", "m", "f"])})
    polars = pl.from_pandas(frame)
    for sample in pa.table(frame), polars, polars.cast({"sex": pl.Enum(["x", "m", "f"])}):
        np.testing.assert_allclose(fd.calibrate(sample, TOTALS, "pw").x, expected, rtol=1e-6)
    with pytest.raises(TypeError, match=r"collect\(\)"):
        fd.calibrate(polars.lazy(), TOTALS)


@pytest.mark.parametrize(
    ("library", "table"), [("pandas", "DataFrame"), ("polars", "DataFrame"), ("pyarrow", "table")]
)
def test_totals_as_group_by_gives_them(library, table):
    table = getattr(pytest.importorskip(library), table)
    sample = table({"sex": ["f", "f", "m", "m"], "town": [1, 2, 1, 2], "pay": [1, 3, 2, 6]})
    totals = {
        "sex": table({"n": [30, 10], "sex": ["m", "f"]}),
        ("sex", "pay"): table({"sex": ["m", "f"], "pay": [100, 22]}),
    }
    assert fd.calibrate(sample, totals).x == pytest.approx([4, 6, 20, 10])
    cells = table({"town": [2, 2, 1, 1], "sex": ["f", "m", "f", "m"], "n": [5, 6, 7, 8]})
    assert fd.calibrate(sample, {("sex", "town"): cells}).x == pytest.approx([7, 5, 8, 6])
    with pytest.raises(ValueError, match="has a level twice"):
        fd.calibrate(sample, {"sex": table({"sex": ["m", "m"], "n": [1, 2]})})
