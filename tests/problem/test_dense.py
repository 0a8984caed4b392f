"""A dense A is used where it lies."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import fastdual as fd
from fastdual._kernels import dense
from fastdual._kernels.arithmetic import ABSOLUTE, NEGATIVE, PLAIN, POSITIVE, SQUARED
from fastdual._linalg.dense_gram import dense_gram
from fastdual._linalg.triangle import Triangle
from fastdual._problem.team import SOLO
from tests.reference import assert_entropy_optimal, assert_refuted, problem


def wide(m=11, n=6501, order="C"):
    A, b, prior = problem(m, n, signed=True, density=0.8)
    return np.asarray(A, order=order), b, prior


def packed_from(A, **options):
    return fd.Solver(fd.Entropy(), A, 0.0, **options)._sparse.packed


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("threads", [1, 2])
def test_products_agree_with_numpy(order, threads):
    A, y, x = wide(n=30_001, order=order)
    packed = packed_from(A, threads=threads)
    assert packed.kernels is dense and packed.lanes == threads
    np.testing.assert_array_equal(packed.largest, np.abs(A).max(axis=1))
    np.testing.assert_allclose(
        [packed.positive, packed.negative], [A.clip(0).sum(1), A.clip(max=0).sum(1)]
    )
    np.testing.assert_allclose(packed.slopes(y), y @ A, atol=1e-6)
    kinds = {
        PLAIN: A,
        SQUARED: A * A,
        ABSOLUTE: abs(A),
        POSITIVE: A.clip(0),
        NEGATIVE: A.clip(max=0),
    }
    for kind, entries in kinds.items():
        np.testing.assert_allclose(packed.product(x, kind), entries @ x)
    np.testing.assert_array_equal(packed.to_scipy().toarray(), A)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(("sampled", "error"), [(False, 1e-12), (True, 0.03)])
def test_the_gram_matrix_survives_uneven_weights(order, sampled, error):
    A, rows, scales = wide(n=30_001, order=order)[0], np.array([0, 3, 4, 10]), np.arange(1.0, 5)
    weights = np.random.default_rng(0).lognormal(0, 3, A.shape[1]) * (np.arange(A.shape[1]) % 3)
    matrix = Triangle(4, np.float64, 1, SOLO)
    dense_gram(packed_from(A), weights, matrix, rows, scales, sampled)
    scaled = A[rows] * scales[:, None]
    expected = np.triu(scaled * weights @ scaled.T)
    np.testing.assert_allclose(matrix.values.reshape(4, 4), expected, atol=error * expected.max())


CASES = {
    "quadratic": lambda b, p: (fd.Quadratic(p, bounds=(0, 3)), {"b": b}),
    "logit": lambda b, p: (fd.Logit(p, bounds=(0, 4)), {"b": b}),
    "total": lambda b, p: (fd.Entropy(p, total=1.2 * p.sum()), {"b": b}),
    "soft": lambda b, p: (fd.Entropy(p), {"b": b, "sigma": 30.0}),
    "bands": lambda b, p: (fd.Entropy(p), {"lower": b - 100, "upper": b + 50}),
    "cone": lambda b, p: (fd.Entropy(p), {"b": b, "cones": [fd.Cone([1, 2, 3], 80.0)]}),
    "fgm": lambda b, p: (fd.Quadratic(p), {"b": b, "method": "adaptive"}),
}


@pytest.mark.parametrize("case", CASES)
def test_every_objective_and_row_agrees_with_the_sparse_path(case):
    A, b, prior = wide()
    objective, rows = CASES[case](b, prior)
    solver = fd.Solver(objective, A, **rows, tol=1e-9)
    assert solver._sparse.packed.kernels is dense
    # Rows of zeros that ask for nothing make the same problem sparse.
    padded = sp.vstack([sp.csr_array(A), sp.csr_array((11, A.shape[1]))])
    rows |= {
        side: np.append(rows[side], np.zeros(11)) for side in {"b", "lower", "upper"} & {*rows}
    }
    expected = fd.solve(objective, padded, **rows, tol=1e-9)
    np.testing.assert_allclose(solver.solve().x, expected.x, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("order", ["C", "F"])
def test_neither_solve_nor_calibrate_copies_the_array(order):
    A, b, prior = wide(100, 25_000, order)
    A.flags.writeable = False
    for job in lambda: fd.solve(fd.Entropy(prior), A, b), lambda: fd.calibrate(A.T, b, prior):
        assert_entropy_optimal(job(), A, b, prior)
        tracemalloc.start()
        job()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 0.3 * A.nbytes


def test_a_solver_keeps_its_own_copy_as_a_total_comes_and_goes():
    A, b, prior = wide()
    given = A.copy()
    solver = fd.Solver(fd.Entropy(prior), given, b)
    given[:] = np.nan
    solver.update(objective=fd.Entropy(prior, total=1.2 * prior.sum()))
    assert solver.solve().x.sum() == pytest.approx(1.2 * prior.sum())
    solver.update(objective=fd.Entropy(prior))
    assert_entropy_optimal(solver.solve(), A, b, prior)
    assert solver._sparse.packed.kernels is dense


def test_the_layout_follows_the_share_of_nonzeros():
    A = wide()[0]
    assert packed_from(sp.csc_array(A)).kernels is dense
    assert packed_from(A.astype(np.float32)[:, ::-1]).kernels is dense
    assert packed_from(A * (A > 2.5)).kernels is not dense


def test_a_conflict_is_proved():
    A, b, prior = wide()
    A[7] = A[2] + A[5]
    b[7] = 1.1 * (b[2] + b[5])
    with pytest.warns(fd.ConvergenceWarning):
        assert_refuted(fd.solve(fd.Entropy(prior), A, b), A, b, b)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_a_bad_entry_is_named(order, value):
    A, b, prior = wide(order=order)
    A[9, 6000] = value
    with pytest.raises(ValueError, match=r"A\[9, 6000\] is"):
        fd.solve(fd.Entropy(prior), A, b)
    with pytest.raises(ValueError, match=r"X\[6000, 9\] is"):
        fd.calibrate(A.T, b, prior)
