import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastdual._kernels import secant, steps

M = 203
RNG = np.random.default_rng(0)
CENTER = RNG.normal(size=M)
LOWER = CENTER - RNG.choice([0, 0, 1, np.inf], M)
UPPER = CENTER + RNG.choice([0, 0, 0.5, np.inf], M)
VARIANCE = RNG.choice([0, 0, 0.7], M)
BOUNDS = LOWER, UPPER, VARIANCE
Y = np.clip(RNG.normal(size=M), -9.0 * np.isfinite(LOWER), 9.0 * np.isfinite(UPPER))
Y[::4] = 0
PRODUCT, SIZES = RNG.normal(0, 2, M), RNG.uniform(1, 9, M)
HELD = np.where(Y > 0, UPPER, np.where(Y < 0, LOWER, np.clip(PRODUCT, LOWER, UPPER)))


def prox(v, step):
    """By Moreau's identity."""
    return (v - step * np.clip(v / step, LOWER, UPPER)) / (1 + step * VARIANCE)


def test_merge_adds_lanes_in_order():
    partials, out = np.random.default_rng(1).normal(size=(3, M + 5)), np.empty(M)
    steps.merge(partials, -0.3, out)
    np.testing.assert_array_equal(out, -0.3 * (partials[0] + partials[1] + partials[2])[:M])


def test_prox():
    out = np.empty(M)
    steps.prox(3 * PRODUCT, SIZES, BOUNDS, out)
    assert_allclose(out, prox(3 * PRODUCT, SIZES), atol=1e-14)
    steps.prox(np.full(M, np.nan), SIZES, BOUNDS, out)
    assert np.isnan(out).all()


def test_face():
    out, free = np.empty((3, M)), np.empty(M, dtype=bool)
    value, size = steps.face(Y, -PRODUCT, BOUNDS, out, free)
    sign = np.where(Y != 0, np.sign(Y), np.sign(PRODUCT - HELD)) * (LOWER < UPPER)
    assert_allclose(out, [HELD, sign, HELD - PRODUCT + VARIANCE * Y], atol=1e-14)
    np.testing.assert_array_equal(free, (sign != 0) | (LOWER == UPPER))
    terms = Y * HELD + VARIANCE * Y**2 / 2
    assert_allclose((value, size), (terms.sum(), np.abs(terms).sum()))


def test_advance_and_along():
    sign, direction, moved = np.sign(Y) * (LOWER < UPPER), PRODUCT, np.empty(M)
    steps.advance(Y, direction, 0.4, sign, moved)
    stopped = (Y + 0.4 * direction) * sign < 0
    assert_allclose(moved, np.where(stopped, 0, Y + 0.4 * direction), atol=1e-15)
    expected = SIZES @ (moved - Y), CENTER @ (moved - Y), CENTER @ (direction * ~stopped)
    assert_allclose(steps.along((Y, SIZES), (moved, CENTER), direction, sign), expected)


def test_measure():
    plain, soft = np.arange(M) % 9 > 0, VARIANCE > 0
    violation = np.abs(PRODUCT - np.clip(PRODUCT, LOWER, UPPER)) * plain
    penalty = np.sum(violation[soft] ** 2 / VARIANCE[soft]) / 2
    errors = np.abs(HELD - PRODUCT + VARIANCE * Y) / (SIZES + VARIANCE * np.abs(Y))
    gap = (Y * (HELD - PRODUCT) + VARIANCE * Y**2 / 2) @ plain + penalty
    expected = (violation / SIZES)[~soft].max(), errors[plain].max(), gap, penalty, Y @ PRODUCT
    assert_allclose(steps.measure(Y, -PRODUCT, SIZES, BOUNDS, ~plain), expected)


def test_sizes_and_relative_errors():
    out = np.empty(M)
    steps.row_sizes(PRODUCT, SIZES, 0.3, out)
    assert_allclose(out, np.maximum(np.abs(PRODUCT), 0.3 * SIZES))
    shares = np.minimum(np.abs(PRODUCT) / SIZES, 1)
    assert_allclose(steps.relative_error(PRODUCT, SIZES), (1, np.sqrt(np.mean(shares**2))))
    assert steps.relative_error(np.zeros(2), np.zeros(2)) == (0, 0)


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize(("newest", "count"), [(2, 3), (1, 5)])
def test_two_loops_apply_the_bfgs_matrix(newest, count, restricted):
    rng = np.random.default_rng(3)
    moves, free = rng.normal(size=(5, M)), np.arange(M) % 10 >= restricted
    changes = moves * SIZES
    pairs = moves, changes, np.sum(moves * changes, axis=1), np.empty(5)
    inverse = np.eye(M) / 4
    for k in range(newest - count + 1, newest + 1):
        s, t = moves[k] * free, changes[k] * free
        away = np.eye(M) - np.outer(s, t) / (s @ t)
        inverse = away @ inverse @ away.T + np.outer(s, s) / (s @ t)
    v = PRODUCT * free
    secant.first_loop(pairs, newest, count, free, restricted, v)
    v /= 4
    secant.second_loop(pairs, newest, count, free, v)
    assert_allclose(v, inverse @ (PRODUCT * free), atol=1e-13)
