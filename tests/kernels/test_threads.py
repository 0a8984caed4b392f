"""A kernel's lanes give the same bits on numba's threads as on Python's."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastdual as fd
from fastdual._kernels.threads import each_lane
from fastdual._linalg.metrics.base import Request
from fastdual._oracles.sparse import SparseOracle
from tests.layouts import LAYOUTS, packed_matrix
from tests.reference import large_problem


def assert_same_in_another_thread(job):
    with ThreadPoolExecutor(1) as pool:
        np.testing.assert_equal(pool.submit(job).result(), job())


@pytest.mark.parametrize("layout", LAYOUTS[::2], ids="-".join)
def test_the_pass(layout):
    packed, A = packed_matrix(*layout)
    oracle = SparseOracle(packed, fd.Entropy())
    ys = np.random.default_rng(0).normal(0, 0.2, (40, A.shape[0]))
    assert_same_in_another_thread(lambda: [(*oracle.evaluate(y), oracle.curvature(y)) for y in ys])


@pytest.mark.parametrize("precise", [False, True])
def test_the_triangular_solve(precise):
    A, b, prior = large_problem(2203, 9000)
    oracle = fd.Solver(fd.Entropy(prior), A, b, threads=2)._sparse
    diagonal = oracle.curvature(0 * b)
    factor = oracle.hessian(0 * b).factor(Request(diagonal > 0, diagonal, 1e-3, precise))
    assert_same_in_another_thread(lambda: [factor.solve(np.roll(b, k)) for k in range(5)])


@pytest.mark.parametrize("work", [0, 1e9])
def test_results_come_in_lane_order_and_errors_reach_the_caller(work):
    assert each_lane(lambda lane: lane**2, 4, work) == [0, 1, 4, 9]
    with pytest.raises(ZeroDivisionError):
        each_lane(lambda lane: 1 / (lane - 2), 4, work)
