"""Section 2 of the paper, and Remarks 3 and 4."""

import itertools

import numpy as np
import pytest

import fastdual as fd
from fastdual._oracles.base import Point
from fastdual.methods import FGM, Gradient, Subgradient, Universal
from fastdual.methods._composite import Composite
from fastdual.methods._coupling import Run, constant_steps

n, L = 200, 4.0
SOLUTION = 1 - np.arange(1, n + 1) / (n + 1)
START = np.full(n, 0.1)
R = np.linalg.norm(START - SOLUTION)


def worst(x):
    """Nesterov's quadratic, on which the accelerated rate cannot be beaten. Its minimum is 0."""
    error = x - SOLUTION
    gradient = 2 * error - np.r_[0, error[:-1]] - np.r_[error[1:], 0]
    return error @ gradient / 2, gradient


def path(fun, x0, method, steps, **options):
    seen = []

    def record(x):
        seen.append(x)
        return len(seen) == steps

    fd.minimize(fun, x0, method=method, jac=True, callback=record, tol=1e-15, **options)
    assert len(seen) == steps
    return np.array(seen)


def values(fun, points):
    return np.array([fun(x)[0] for x in points])


def iterates(averages):
    """The points whose running means these are."""
    return np.diff(averages * np.arange(1, len(averages) + 1)[:, None], axis=0, prepend=0)


@pytest.mark.parametrize("N", [10, 400])
def test_subgradient_descent_meets_3_and_4(N):
    center = np.array([1.0, -2.0, 0.5, 3.0])
    M, radius = 2.0, np.linalg.norm(center)

    def distance(x):
        return np.abs(x - center).sum(), np.sign(x - center)

    averages = path(distance, np.zeros(4), Subgradient(M=M, R=radius), N, max_iter=N)
    points = iterates(averages)
    np.testing.assert_allclose(points[1], radius / (M * np.sqrt(N)) * np.sign(center))
    assert distance(averages[-1])[0] <= M * radius / np.sqrt(N)
    assert np.linalg.norm(points - center, axis=1).max() <= np.sqrt(2) * radius


def test_gradient_descent_meets_its_rate_and_6():
    averages = path(worst, START, Gradient(L=L), 300)
    points = iterates(averages)
    np.testing.assert_allclose(points[1], START - worst(START)[1] / (2 * L))
    assert np.all(values(worst, averages) <= 2 * L * R**2 / np.arange(1, 301))
    assert np.all(np.diff(np.linalg.norm(points - SOLUTION, axis=1)) <= 0)


@pytest.mark.parametrize(
    ("method", "factor"),
    [(FGM(L=L), 2), (FGM(L=L, steps="exact"), 2), (FGM(), 4), ("adaptive", 4)],
    ids=["simplified", "exact", "without L", "adaptive"],
)
def test_theorem_1(method, factor):
    bound = factor * L * R**2 / np.arange(2, 1502) ** 2
    assert np.all(values(worst, path(worst, START, method, 1500)) <= bound)


def test_that_bound_is_beyond_plain_descent():
    last = iterates(path(worst, START, Gradient(L=L / 2), 1500))[-1]
    assert worst(last)[0] > 4 * L * R**2 / 1501**2


@pytest.mark.parametrize("exact", [False, True])
def test_all_three_sequences_stay_within_r(exact):
    problem = Composite(lambda x: Point(x, *worst(x), 0.0), lambda v, _: v, lambda _: 0.0)
    run = Run(problem, problem.evaluate(START), L)
    for _ in itertools.islice(constant_steps(run, exact), 1000):
        assert np.linalg.norm([run.x.y, run.y, run.z] - SOLUTION, axis=1).max() <= R + 1e-12


def shrink(v, step):
    return np.sign(v) * np.maximum(np.abs(v) - 0.01 * step, 0)


SPARSE = SOLUTION * (np.arange(n) % 3 > 0)
# For each term: its options, its value, and one of its subgradients at SPARSE.
TERMS = {
    "orthant": ({"bounds": (0, None)}, lambda x: 0, -0.01 * (SPARSE == 0)),
    "box": ({"bounds": (0, SPARSE.max())}, lambda x: 0, 0.02 * (SPARSE.max() == SPARSE)),
    "simplex": ({"total": SPARSE.sum()}, lambda x: 0, 0.3 - 0.01 * (SPARSE == 0)),
    "prox": ({"prox": shrink}, lambda x: 0.01 * np.abs(x).sum(), 0.01 * np.sign(SPARSE)),
}


@pytest.mark.parametrize(("options", "h", "normal"), TERMS.values(), ids=TERMS)
@pytest.mark.parametrize(("method", "factor"), [(FGM(L=L), 2), (FGM(), 4)], ids=["L", "no L"])
def test_sets_and_composite_terms_keep_the_rate(options, h, normal, method, factor):
    def fun(x):
        value, gradient = worst(x - SPARSE + SOLUTION)
        return value - normal @ (x - SPARSE), gradient - normal

    start = np.full(n, SPARSE.mean())
    options = options | ({"penalty": h} if "prox" in options else {})
    points = path(fun, start, method, 30 if method.L is None else 300, **options)
    errors = np.array([fun(x)[0] + h(x) - h(SPARSE) for x in points])
    bound = factor * L * np.sum((start - SPARSE) ** 2) / np.arange(2, len(points) + 2) ** 2
    assert np.all((errors >= -1e-12) & (errors <= bound))


def test_the_universal_method_meets_both_of_its_counts():
    steps = int(np.sqrt(8 * L * R**2 / 1e-3))
    assert worst(path(worst, START, Universal(accuracy=1e-3), steps)[-1])[0] <= 1e-3

    def largest(x):
        error = np.abs(x - [0.3, -0.2, 0.25])
        return error.max(), np.sign(x - [0.3, -0.2, 0.25]) * (np.arange(3) == error.argmax())

    # Subgradients differ by at most 2, and R**2 is under 0.2.
    seen = path(largest, np.zeros(3), Universal(accuracy=0.02), int(4 * 0.2 / 0.02**2))
    assert values(largest, seen).min() <= 0.02


@pytest.mark.parametrize("delta", [1e-2, 1e-4])
@pytest.mark.parametrize("method", ["adaptive", "auto"])
def test_an_inexact_oracle_has_an_error_floor(delta, method):
    weights, rng = np.linspace(0.2, 1, 5), np.random.default_rng(0)

    def exact(x):
        return weights @ (x - 1) ** 2 / 2, weights * (x - 1)

    def inexact(x):
        """The tangent at a point nearby: within ``delta + norm(u - x)**2`` of the function."""
        shift = rng.normal(size=5)
        shift *= np.sqrt(delta) / np.linalg.norm(shift)
        value, gradient = exact(x + shift)
        return value - gradient @ shift, gradient

    options = {"method": method, "jac": True, "oracle_error": delta}
    with pytest.warns(fd.ConvergenceWarning):
        result = fd.minimize(inexact, np.zeros(5), max_iter=300, **options)
    assert not result.success
    assert exact(result.x)[0] <= min(result.gap, 5 * delta)
    loose = fd.minimize(inexact, np.zeros(5), tol=5 * delta, **options)
    assert loose.success and exact(loose.x)[0] <= loose.gap <= 5 * delta
