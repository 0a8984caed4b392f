import numpy as np
import pytest

import fastdual as fd
from fastdual._kernels.newton import solve_in_place


@pytest.mark.parametrize("m", [1, 2, 17])
def test_the_small_cholesky_solve_matches_numpy(m):
    rng = np.random.default_rng(m)
    root = rng.normal(size=(m, 2 * m))
    matrix, v = root @ root.T, rng.normal(size=m)
    expected = np.linalg.solve(matrix, v)
    solve_in_place(np.triu(matrix).ravel(), v)
    np.testing.assert_allclose(v, expected, rtol=1e-9)


def test_compiled_steps_are_true_points_and_converge_quadratically():
    rng = np.random.default_rng(0)
    A = rng.random((6, 40))
    b, variance = A @ rng.lognormal(0, 0.5, 40), np.array([0, 0, 0, 0, 0.5, 2.0])
    oracle = fd.Solver(fd.Entropy(), A, b)._problem.oracle
    points = list(oracle.newton_steps(oracle.evaluate(np.zeros(6)), b, variance, 1e-9))
    for point in points:
        x = np.exp(-A.T @ point.y)
        np.testing.assert_allclose(point.gradient, -A @ x, rtol=1e-13)
        assert (point.value, point.mean) == pytest.approx((x.sum(), x.mean()), rel=1e-13)
    assert len(points) <= 7
    np.testing.assert_allclose(A @ x, b + variance * points[-1].y, rtol=1e-10)
