"""Labelled totals are matched to a labelled table, and never silently by position."""

import numpy as np
import pandas as pd
import pytest

import fastdual as fd

TABLE = pd.DataFrame(1.0 + np.eye(3), index=[30, 10, 20], columns=["30", "10", "20"])
TOTALS = pd.Series({10: 1.0, 20: 2.0, 30: 7.0})


def gravity_after_update(table, rows, columns):
    model = fd.Gravity(table, [1, 1, 1], [1, 1, 1], beta=0.1)
    model.update(productions=rows, attractions=columns)
    return model.solve()


each_model = pytest.mark.parametrize(
    "model",
    [
        lambda table, rows, columns: fd.balance(table, {0: rows, 1: columns}),
        lambda table, rows, columns: fd.gravity(table, rows, columns, beta=0.1),
        gravity_after_update,
        lambda table, rows, columns: fd.optimal_transport(rows, columns, table, 1.0),
        lambda table, rows, columns: fd.estimate_od(
            table, np.ones((1, 9)), [10], productions=rows, attractions=columns
        ),
    ],
)


@each_model
def test_the_same_labels_in_another_order(model):
    x = model(TABLE, TOTALS, TOTALS.to_frame()).x
    np.testing.assert_allclose([x.sum(axis=1), x.sum(axis=0)], [[7, 1, 2]] * 2, rtol=1e-5)


@each_model
@pytest.mark.parametrize("index", [range(3), ["a", "b", "c"]])
def test_labels_that_say_nothing(model, index):
    totals = TOTALS.set_axis(index)
    np.testing.assert_allclose(model(TABLE, totals, totals).x.sum(axis=1), [1, 2, 7], rtol=1e-5)


@each_model
def test_doubtful_labels_are_refused(model):
    with pytest.raises(ValueError, match="lacks the table's label 30"):
        model(TABLE, TOTALS.set_axis([10, 20, 40]), TOTALS)
    with pytest.raises(ValueError, match="not in the table's order"):
        model(pd.DataFrame(TABLE.to_numpy()), TOTALS.set_axis([2, 0, 1]), TOTALS)


def test_a_new_cost_keeps_the_order_of_zones():
    with pytest.raises(ValueError, match="order of its zones"):
        fd.Gravity(TABLE, TOTALS, TOTALS, beta=0.1).update(cost=TABLE.sort_index())


def test_a_margin_of_two_axes():
    margin = pd.DataFrame([[1, 2], [3, 4]], index=["b", "a"], columns=["y", "x"])
    x = fd.balance(np.ones((2, 2, 2)), {(0, 1): margin}, labels=[["a", "b"], ["x", "y"], None]).x
    np.testing.assert_allclose(x.sum(axis=2), [[4, 3], [2, 1]], rtol=1e-5)


def test_a_crosstab_is_read_by_the_names_of_its_axes():
    sample = pd.DataFrame({"a": [0, 0, 1, 1], "c": [0, 1, 0, 1], "w": [10, 20, 30, 40]})
    cells = sample.groupby(["c", "a"])["w"].sum()
    for totals in cells, cells.unstack(), cells.unstack().T:
        np.testing.assert_allclose(fd.calibrate(sample, {("a", "c"): totals}).x, sample["w"])


def test_shares_need_every_level():
    totals = {"(Intercept)": 100, "sex": {"f": 0.4}}
    with pytest.raises(ValueError, match="each level of sex"):
        fd.calibrate({"sex": ["f", "m"]}, totals, rescale=True)
