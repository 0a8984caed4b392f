import itertools

import numpy as np
import pytest

import fastdual as fd
from bench import planted
from fastdual._kernels import ellipsoid

rng = np.random.default_rng(3)
A, Y = rng.random((4, 30)), rng.normal(0, 1, 4)
X = np.exp(-A.T @ Y)


def test_cuts_match_the_textbook_update():
    m, center, shape, normals = 4, np.zeros(4), np.eye(4), rng.normal(size=(30, 4))
    c, P, axes = np.zeros(4), np.eye(4), np.empty((30, 4))
    for normal, axis in zip(normals, axes, strict=True):
        ellipsoid.cut(center, shape, normal, axis)
        np.testing.assert_allclose(axis, P @ normal / (normal @ P @ normal))
        step = P @ normal / np.sqrt(normal @ P @ normal)
        c, P = c - step / (m + 1), m**2 / (m**2 - 1) * (P - 2 / (m + 1) * np.outer(step, step))
    np.testing.assert_allclose(center, c)
    np.testing.assert_allclose(shape @ shape.T, P)

    weights, expected, left = np.zeros(30), np.zeros(30), Y.copy()
    ellipsoid.unwind(normals, axes, Y, weights)
    for t in reversed(range(30)):
        expected[t] = max(left @ axes[t], 0)
        left -= expected[t] * normals[t]
    np.testing.assert_allclose(weights, expected)


def test_each_digit_costs_the_same():
    counts = []
    for tol in 1e-3, 1e-6, 1e-9:
        result = fd.solve(fd.Entropy(), A, A @ X, method="ellipsoid", tol=tol)
        assert np.abs(A @ result.x / (A @ X) - 1).max() <= 1.01 * tol
        counts.append(result.nit)
    assert 0 < min(np.diff(counts)) <= max(np.diff(counts)) <= 3 * 6 * len(A)


@pytest.mark.parametrize("R", [1e-6, 10, 1e6])
def test_any_first_radius_serves(R):
    result = fd.solve(fd.Entropy(), A, A @ X, method=fd.methods.Ellipsoid(R=R))
    np.testing.assert_allclose(result.x, X, rtol=1e-3)


def test_planted_problems_with_inequalities_and_cones():
    small = (p for k in range(25, 2000) for p in planted.plain_programs([k]) if len(p.A) <= 10)
    pointed = (p for p in small if any(cone.radius_row is not None for cone in p.cones))
    for problem in [*itertools.islice(small, 10), next(pointed), next(pointed)]:
        result = problem.solve(method="ellipsoid")
        assert result.success
        assert planted.judge.fault(problem, result, 1e-6) is None


def test_a_conflict_is_found():
    with pytest.warns(fd.ConvergenceWarning):
        result = fd.solve(fd.Entropy(), [[1, 1, 0], [1, 1, 1]], [3, 2], method="ellipsoid")
    assert result.status == "infeasible"


def test_a_large_dual_is_refused():
    with pytest.raises(ValueError, match=r'at most 64 rows.*"lbfgs"'):
        fd.solve(fd.Entropy(), np.eye(65), 2, method="ellipsoid")
