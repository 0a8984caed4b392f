import numba
import numpy as np
import pytest

from fastdual._kernels import arithmetic
from fastdual._kernels.compiler import OPTIONS


def mapped(function, values):
    @numba.njit(**OPTIONS)
    def loop(values, out):
        for j in range(len(values)):
            out[j] = function(values[j])

    out = np.empty_like(values)
    loop(values, out)
    return out


def test_exp_is_within_two_units_in_the_last_place_and_saturates():
    rng = np.random.default_rng(0)
    halves = np.log(2) * (np.arange(-1019, 1023) + 0.5)
    u = np.r_[rng.uniform(-707, 709.78, 10**5), rng.normal(0, 1, 10**5), halves, 709.782712893384]
    edges = {0: 1, 1e-300: 1, -707.1: 0, -746: 0, -1e18: 0, -1e308: 0, -np.inf: 0, np.nan: np.nan}
    edges |= dict.fromkeys([709.783, 1500, 1e18, 1e308, np.inf], np.inf)
    values = mapped(arithmetic.exp, np.r_[u, list(edges)])
    np.testing.assert_array_max_ulp(values[: len(u)], np.exp(u), 2)
    np.testing.assert_array_equal(values[len(u) :], list(edges.values()))


def test_log1p():
    e = np.r_[np.linspace(0, 1, 10_001), np.geomspace(1e-300, 1, 1000)]
    assert mapped(arithmetic.log1p, e) == pytest.approx(np.log1p(e), rel=1e-15, abs=0)
