"""pytest-benchmark cases for work on the kernels: the pass and its parts."""

import functools

import numpy as np
import pytest

import fastdual as fd
from bench import problems
from bench.data import QUICK
from bench.scipy_dual import Pass

# One is packed as trees of ones, and one as slices with values.
NAMES = problems.SMALL if QUICK else ("city", "random")
load = functools.cache(problems.load)


@pytest.fixture(params=NAMES)
def problem(request, benchmark):
    benchmark.group = request.param
    return load(request.param)


@pytest.fixture
def y(problem):
    return np.random.default_rng(0).normal(0, 0.01, len(problem.b))


def warm(benchmark, function, *arguments):
    function(*arguments)
    return benchmark(function, *arguments)


@pytest.mark.parametrize("threads", [1, 2])
def test_entropy_pass(benchmark, problem, y, threads):
    _, gradient = warm(benchmark, problem.solver(threads=threads).dual, y)
    np.testing.assert_allclose(problem.b - gradient, Pass(problem)(y)[1], rtol=1e-9)


def test_quadratic_pass(benchmark, problem, y):
    A, b, prior = problem
    _, gradient = warm(benchmark, fd.Solver(fd.Quadratic(prior, bounds=(0, None)), A, b).dual, y)
    np.testing.assert_allclose(b - gradient, A @ np.maximum(prior - A.T @ y, 0), atol=1e-6)


def test_gather(benchmark, problem, y):
    slopes = warm(benchmark, problem.solver()._sparse.slopes, y)
    np.testing.assert_allclose(slopes, problem.A.T @ y, atol=1e-12)


def test_scatter(benchmark, problem):
    product = warm(benchmark, problem.solver()._sparse.product, problem.prior)
    np.testing.assert_allclose(product, problem.A @ problem.prior, rtol=1e-9)


def test_packing(benchmark, problem, y):
    solver = warm(benchmark, problem.solver)
    np.testing.assert_allclose(problem.b - solver.dual(y)[1], Pass(problem)(y)[1], rtol=1e-9)
