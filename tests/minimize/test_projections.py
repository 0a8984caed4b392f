import numpy as np
import pytest

from fastdual._models.minimize.minorants import nonnegative_least_squares
from fastdual._models.minimize.terms import project_on_total


@pytest.mark.parametrize("seed", range(40))
def test_no_transfer_brings_a_projection_nearer(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 9)
    inside = rng.uniform(0.1, 1, n)
    low = inside - rng.choice([0, 0.5, np.inf], n)
    high = inside + rng.choice([0, 0.3, np.inf], n)
    v = rng.normal(0, 2, n).round(seed % 3) + 1e6 * (seed % 2)
    x = project_on_total(v, low, high, inside.sum())
    assert np.all((low <= x) & (x <= high))
    assert x.sum() == pytest.approx(inside.sum(), rel=1e-13)
    pull = v - x
    assert pull[x < high].max(initial=-np.inf) <= pull[x > low].min(initial=np.inf) + 1e-8


@pytest.mark.parametrize("seed", range(20))
def test_nonnegative_least_squares_with_dependent_columns(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 12, 2)
    A, b = np.tile(rng.normal(size=(m, n)), 3), rng.normal(size=m)
    A[:, -1] = 0
    x = nonnegative_least_squares(A, b)
    slope = A.T @ (A @ x - b)
    assert x.min() >= 0 and slope.min() >= -1e-10 and abs(slope @ x) <= 1e-9
