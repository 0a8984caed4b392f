"""Categorical variables are found and crossed, whatever else the matrix holds."""

import numpy as np
import pytest
import scipy.sparse as sp

import fastdual as fd
from fastdual._kernels import joint, slices
from fastdual._linalg.packed import Packed
from fastdual._problem.by_columns import transposed
from fastdual._problem.team import SOLO


def indicators(rng, n, levels, absent=0.0):
    codes = rng.integers(0, levels, (n, len(levels))) + np.cumsum([0, *levels[:-1]])
    kept = rng.random(codes.shape) >= absent
    entries = np.ones(kept.sum()), (kept.nonzero()[0], codes[kept])
    return sp.csr_array(entries, shape=(n, sum(levels)))


def packed_exactly(X, threads=2):
    packed = Packed(transposed(X, threads, "X"), threads, SOLO)
    copy = packed.to_scipy()
    assert copy.has_sorted_indices
    assert (copy != X.T).nnz == 0
    rng = np.random.default_rng(0)
    x, y = rng.random(X.shape[0]), rng.random(X.shape[1])
    np.testing.assert_allclose(packed.product(x), x @ X, rtol=1e-11)
    np.testing.assert_allclose(packed.slopes(y), X @ y, rtol=1e-11)
    return packed


@pytest.mark.parametrize(
    ("levels", "absent", "groups"),
    [
        ([2, 3, 5], 0, 1),
        ([1, 1, 7], 0, 1),
        ([30], 0, 1),
        ([4500, 2, 3], 0, 2),
        ([20] * 10, 0, 5),
        ([20] * 19, 0.2, 10),
        ([1] * 30, 0.5, 3),
    ],
)
def test_variables_share_tables(levels, absent, groups):
    packed = packed_exactly(indicators(np.random.default_rng(1), 50_001, levels, absent))
    assert packed.kernels is joint
    assert packed.layout.cells.starts[1] == groups * slices.WIDTH


@pytest.mark.parametrize("seed", range(12))
def test_a_few_units_with_two_levels_of_a_variable(seed):
    rng = np.random.default_rng(seed)
    n, levels = rng.integers(20_000, 30_000), list(rng.integers(1, 12, rng.integers(3, 9)))
    X = indicators(rng, n, levels, rng.choice([0, 0.1]))
    where = [n - 1, rng.integers(n)], rng.integers(0, X.shape[1], 2)
    X = X.maximum(sp.csr_array(([1.0, 1.0], where), shape=X.shape))
    assert packed_exactly(X, rng.integers(1, 4)).kernels is joint


def test_a_matrix_without_variables_keeps_the_general_layout():
    X = sp.random_array(
        (30_000, 400), density=0.01, random_state=np.random.default_rng(0), format="csr"
    ).ceil()
    assert packed_exactly(X).kernels is slices


@pytest.mark.parametrize("options", [{}, {"distance": "logit", "bounds": (0.2, 5)}])
def test_weights_are_those_of_the_general_layout(options):
    rng = np.random.default_rng(2)
    X = indicators(rng, 60_000, [2, 5, 9, 30, 4])
    weights = rng.uniform(1, 3, X.shape[0])
    totals = (weights * np.exp(X @ rng.normal(0, 0.15, X.shape[1]))) @ X
    crossed, general = (fd.calibrate(form, totals, weights, **options) for form in (X, X.tocsc()))
    np.testing.assert_allclose(crossed.x @ X, totals, rtol=2e-8)
    np.testing.assert_allclose(crossed.x, general.x, rtol=1e-6)
    np.testing.assert_allclose(crossed.fit["before"], weights @ X, rtol=1e-11)


def test_a_conflict_and_a_zero_total():
    X = indicators(np.random.default_rng(3), 20_000, [2, 3, 4])
    totals = np.array([60, 60, 0, 60, 60, 30, 30, 30, 30.0])
    w = fd.calibrate(X, totals).x
    np.testing.assert_allclose(w @ X, totals, rtol=2e-8)
    totals[0] = 90
    with pytest.warns(fd.ConvergenceWarning):
        result = fd.calibrate(X, totals)
    assert result.status == "infeasible"
    assert (X @ result.certificate).min() >= -1e-9 > totals @ result.certificate
