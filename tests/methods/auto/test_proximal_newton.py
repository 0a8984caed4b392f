"""Many rows with bounds that nearly repeat each other, as counts along a road do."""

import numpy as np
import pytest

import fastdual as fd
from bench import families
from fastdual._linalg.running_gram import RunningGram
from fastdual._oracles.sparse import SparseOracle
from tests.layouts import LAYOUTS, packed_matrix
from tests.reference import assert_refuted


@pytest.fixture(scope="module")
def counts():
    A, prior, b = families.make("od-shares", 0.05)[:3]
    return A, prior, b


def assert_optimal(result, A, x, lower, upper, sigma=0.0):
    """x is the response to y, and each multiplier holds its row at the bound of its sign."""
    assert result.success
    np.testing.assert_allclose(result.x, x, rtol=1e-6, atol=1e-9)
    y, product = result.y, A @ x - sigma**2 * result.y
    held = np.where(y > 0, upper, np.where(y < 0, lower, np.clip(product, lower, upper)))
    np.testing.assert_allclose(product, held, rtol=3e-5)


@pytest.mark.parametrize("seed", range(3))
def test_bands_with_bounds_take_few_passes(seed):
    given = families.make("od-bands", 0.05, seed)
    A, objective = given.A, fd.Entropy(given.prior, bounds=given.bounds)
    result = fd.solve(objective, A, lower=given.lower, upper=given.upper)
    x = np.clip(given.prior * np.exp(-A.T @ result.y), *given.bounds)
    assert_optimal(result, A, x, given.lower, given.upper)
    assert result.nfev < 80


@pytest.mark.parametrize("form", ["upper", "lower", "mixed", "soft", "narrow"])
@pytest.mark.parametrize("unit", [1.0, 1e-60])
def test_every_form_of_row(counts, form, unit):
    A, prior, b = counts[0], unit * counts[1], unit * counts[2]
    width = 0.05 * (np.arange(len(b)) % 3 > 0)
    lower, upper, sigma = {
        "upper": (-np.inf, 0.7 * b, 0.0),
        "lower": (b, np.inf, 0.0),
        "mixed": (b - width * b, b + width * b, 0.0),
        "soft": (0.98 * b, 1.02 * b, 0.1 * np.sqrt(b)),
        "narrow": (0.9999 * b, 1.0001 * b, 0.0),
    }[form]
    result = fd.solve(fd.Entropy(prior), A, lower=lower, upper=upper, sigma=sigma, max_iter=400)
    assert_optimal(result, A, prior * np.exp(-A.T @ result.y), lower, upper, sigma)


def test_nonnegative_least_squares_within_bands(counts):
    A, prior, b = counts
    objective = fd.Quadratic(prior, bounds=(0, None))
    result = fd.solve(objective, A, lower=0.97 * b, upper=1.03 * b, max_iter=200)
    assert_optimal(result, A, np.maximum(prior - A.T @ result.y, 0), 0.97 * b, 1.03 * b)


@pytest.mark.filterwarnings("ignore:Infeasible")
def test_bands_that_conflict_are_refuted(counts):
    A, prior, b = counts
    b = b * np.random.default_rng(0).lognormal(0, 0.1, len(b))
    result = fd.solve(fd.Entropy(prior), A, lower=0.97 * b, upper=1.03 * b)
    assert_refuted(result, A.toarray(), 0.97 * b, 1.03 * b)


@pytest.mark.parametrize("layout", [kind for kind in LAYOUTS if "16" in kind], ids="-".join)
def test_the_running_hessian_follows_weights_up_and_down(layout):
    packed, A = packed_matrix(*layout)
    rng, chosen = np.random.default_rng(0), np.arange(A.shape[0]) % 3 > 0
    oracle, scales = SparseOracle(packed, fd.Entropy()), rng.uniform(1, 2, A.shape[0])
    gram, weights = RunningGram(packed, chosen, scales), rng.lognormal(size=A.shape[1])
    for _ in range(3):
        weights = weights * rng.choice([0, 0.5, 1, 1, 3], len(weights))
        gram.update(oracle.weigh(weights))
    part = A[chosen].multiply(scales[chosen, None])
    i, j = np.tril_indices(part.shape[0])
    expected = (part.multiply(weights) @ part.T).toarray()[i, j]
    found = gram.matrix.values[gram.matrix.base[j] + i]
    np.testing.assert_allclose(found, expected, atol=1e-5 * expected.max())
