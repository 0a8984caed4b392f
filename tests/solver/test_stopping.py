import numpy as np
import pytest

from fastdual._oracles.base import Primal
from fastdual._problem.rows import stated_rows
from fastdual._solver.stopping import Figures, succeeds, verify


@pytest.mark.parametrize(
    ("residual", "gap", "fun", "magnitude", "expected"),
    [
        (1e-6, 1e-4, 101, 500, True),
        (1e-6, -1e-4, -101, 500, True),
        (1.1e-6, 0, 101, 500, False),
        (0, 1.1e-4, 101, 500, False),
        (0, -1.1e-4, 101, 500, False),
        (0, 4e-10, 0, 500, True),
        (0, 6e-10, 0, 500, False),
        (0, 0, 0, 0, True),
        (np.nan, 0, 1, 1, False),
        (0, np.nan, 1, 1, False),
        (0, 0, np.nan, 1, False),
        (0, 1, np.inf, 1, False),
        (0, 1, 1, np.inf, False),
    ],
)
@pytest.mark.parametrize("unit", [1, 1e-30, 1e30])
def test_success(residual, gap, fun, magnitude, expected, unit):
    figures = Figures(residual, 0.0, gap * unit, fun * unit)
    assert succeeds(figures, 1e-6, magnitude * unit) is expected


def measured(product, y=(1, -2, 0, 3), dual=None):
    rows = stated_rows(4, None, [5, 1, -np.inf, 0], [5, 4, 9, 2], sigma=[0, 0, 0, 2])
    primal = Primal(np.empty(0), np.array(product, float), np.array([10, 2, 20, 8.0]), 7.0, 1.0)
    return verify(rows, np.array(y, float), primal, dual)


def test_figures_of_each_kind_of_row():
    figures = measured([5.5, 0.5, 3, 6])
    assert figures.residual == 0.25
    assert figures.fun == 7 + 4**2 / 8
    assert figures.gap == (5 - 5.5) - 2 * (1 - 0.5) + 3 * (2 - 6) + 4 * 9 / 2 + 2
    assert measured([5.5, 0.5, 3, 6], dual=-8.5).gap == 0.5


def test_a_soft_row_has_no_residual_and_a_needless_multiplier_leaves_a_gap():
    figures = measured([5, 3, 3, 14])
    assert (figures.residual, figures.gap) == (0, 4)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("row", range(4))
def test_a_product_that_is_not_finite_never_succeeds(row, value):
    product = [5, 2, 3, 1]
    assert succeeds(measured(product, [0] * 4), 1e-6, 1.0)
    product[row] = value
    assert not succeeds(measured(product, [0] * 4), 1e-6, 1.0)
