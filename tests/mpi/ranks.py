"""Run under mpiexec by test_ranks.py. Each case compares the ranks' answer with one process's."""

import pickle
import sys
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

import fastdual as fd

COMM = MPI.COMM_WORLD


def problem(m=30, n=400, density=0.2):
    rng = np.random.default_rng(5)
    A = sp.random_array((m, n), density=density, random_state=rng, format="csc")
    return A, A @ rng.lognormal(0, 1, n), rng.lognormal(0, 1, n)


def my_columns(n):
    """Uneven shares."""
    edges = (n * np.linspace(0, 1, COMM.size + 1) ** 1.5).astype(int)
    return slice(edges[COMM.rank], edges[COMM.rank + 1])


def compare(objective, A, mine=None, atol=1e-6, **arguments):
    mine = mine or my_columns(A.shape[1])
    arguments = {"tol": 1e-9, **arguments}
    whole = fd.solve(objective(slice(None)), A, threads=1, **arguments)
    part = fd.solve(objective(mine), A[:, mine], comm=COMM, **arguments)
    assert part.status == whole.status
    assert len(part.x) == len(whole.x[mine])
    shared = part.y.tobytes(), part.fun, part.gap, part.residual, part.nit, part.message
    assert len(set(COMM.allgather(shared))) == 1
    if whole.success:
        np.testing.assert_allclose(part.x, whole.x[mine], rtol=1e-5, atol=atol)
        assert part.fun == pytest.approx(whole.fun, rel=1e-7)
    return whole, part


def equalities():
    A, b, prior = problem()
    assert compare(lambda s: fd.Entropy(prior[s]), A, b=b)[1].success
    assert compare(lambda s: fd.Entropy(prior[s], total=700), A, b=b)[1].success
    assert compare(lambda s: fd.Entropy(prior[s]), A, b=b, method="adaptive")[1].success


def a_factor_shared_out_by_panels():
    A, b, prior = problem(600, 1500, 0.02)
    assert compare(lambda s: fd.Entropy(prior[s]), A, b=b, method="newton")[1].success


def a_sparse_factor_and_the_central_path():
    n = 900
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n), format="csc")
    center = np.sin(np.linspace(0, 6, n)) + 0.1 * np.cos(np.arange(n))
    assert compare(lambda s: fd.Quadratic(center[s]), A, atol=1e-3, lower=0)[1].success


def many_bands():
    A, b, prior = problem(600, 1500, 0.02)
    assert compare(lambda s: fd.Entropy(prior[s]), A, lower=0.98 * b, upper=1.02 * b)[1].success


def inequalities_soft_rows_and_cones():
    A, b, prior = problem()
    sigma = np.where(np.arange(30) % 3 == 0, 0.5, 0.0)
    upper = np.where(np.arange(30) % 2 == 0, 1.02 * b, np.inf)
    rows = {"lower": 0.98 * b, "upper": upper, "sigma": sigma}
    assert compare(lambda s: fd.Quadratic(prior[s], bounds=(0, 9)), A, **rows)[1].success
    assert compare(lambda s: fd.Entropy(prior[s]), A, b=b, cones=[fd.Cone(range(9), 2)])[1].success


def presolve_is_global():
    A, b, prior = problem()
    prior[:5] = 0
    x = prior * np.linspace(1, 2, 400) * (A[[3]].toarray().ravel() == 0)
    part = compare(lambda s: fd.Entropy(prior[s]), A, b=A @ x)[1]
    assert part.success
    np.testing.assert_array_equal(part.x == 0, x[my_columns(400)] == 0)
    b[7] = -1
    assert list(compare(lambda s: fd.Entropy(prior[s]), A, b=b)[1].conflict) == [7]


def an_infeasible_problem():
    A, b, prior = problem()
    A, b = sp.vstack([A, A[[2]] + A[[11]]], format="csc"), np.append(b, 1.1 * (b[2] + b[11]))
    part = compare(lambda s: fd.Entropy(prior[s]), A, b=b)[1]
    assert part.status == "infeasible"
    assert list(part.conflict) == [2, 11, 30]
    assert (A.T @ part.certificate).min() > -1e-12
    assert b @ part.certificate < 0


def small_rows_count():
    A, b, prior = problem()
    A, b = sp.block_diag([A, A], format="csc"), np.append(1e-6 * b, 1e9 * b)
    part = compare(lambda s: fd.Entropy(np.tile(prior, 2)[s]), A, b=b, atol=0)[1]
    np.testing.assert_allclose(COMM.allreduce(A[:, my_columns(800)] @ part.x), b, rtol=1e-9)
    A, b = sp.vstack([A, A[[3]]], format="csc"), np.append(b, 1.01 * b[3])
    assert list(compare(lambda s: fd.Entropy(np.tile(prior, 2)[s]), A, b=b)[1].conflict) == [3, 60]


def no_message_grows_with_the_columns():
    received, largest = [], []

    class Metered(MPI.Intracomm):
        def allgather(self, item):
            received.append(len(pickle.dumps(items := super().allgather(item))))
            return items

    for n in 5000, 40_000:
        A = np.random.default_rng(COMM.rank).uniform(1, 2, (5, n))
        A[2] = A[0] + A[1]
        b = COMM.allreduce(A.sum(axis=1)) * [1, 1, 1.1, 1, 1]
        assert list(fd.solve(fd.Entropy(), A, b, comm=Metered(COMM)).conflict) == [0, 1, 2]
        largest.append(max(received))
    assert largest[1] < 1.5 * largest[0]


def a_rank_with_no_columns():
    A, b, prior = problem()
    mine = slice(0, 400 * (COMM.rank == 1))
    assert compare(lambda s: fd.Entropy(prior[s]), A, mine, b=b)[1].success


def a_solver_is_updated():
    A, b, prior = problem()
    mine = my_columns(400)
    solver = fd.Solver(fd.Entropy(prior[mine]), A[:, mine], b, comm=COMM, tol=1e-9)
    y = solver.solve().y
    x = prior * np.exp(-A.T @ y)
    np.testing.assert_allclose(solver.dual(y)[1], b - A @ x, atol=1e-10)
    solver.update(b=1.1 * b, objective=fd.Entropy(2 * prior[mine]))
    expected = fd.solve(fd.Entropy(2 * prior), A, 1.1 * b, tol=1e-9, threads=1).x
    np.testing.assert_allclose(solver.solve().x, expected[mine], rtol=1e-6)


def bad_input_on_one_rank_raises_on_all():
    A, b, prior = problem()
    mine, odd = my_columns(400), COMM.rank == 1
    spoilt = A[:, mine] * (np.nan if odd else 1.0)
    with pytest.raises(ValueError, match="A must be finite"):
        fd.solve(fd.Entropy(), spoilt, b, comm=COMM)
    with pytest.raises(ValueError, match="prior has length"):
        fd.solve(fd.Entropy(prior if odd else prior[mine]), A[:, mine], b, comm=COMM)
    with pytest.raises(ValueError, match="prior must be nonnegative"):
        fd.solve(fd.Entropy(prior[mine] * (-1 if odd else 1)), A[:, mine], b, comm=COMM)
    with pytest.raises(ValueError, match="same on every rank"):
        fd.solve(fd.Entropy(), A[:, mine], b + odd, comm=COMM)


def one_rank_stops_all():
    A, b, _ = problem()
    arguments, odd = (fd.Entropy(), A[:, my_columns(400)], b), COMM.rank == 1
    assert fd.solve(*arguments, comm=COMM, callback=(lambda p: True) if odd else None).nit == 1
    assert fd.solve(*arguments, comm=COMM, time_limit=0 if odd else None).status == "time_limit"
    with pytest.raises((ZeroDivisionError, RuntimeError)):
        fd.solve(*arguments, comm=COMM, callback=lambda p: 1 / (not odd))


CASES = [
    equalities,
    a_factor_shared_out_by_panels,
    a_sparse_factor_and_the_central_path,
    many_bands,
    inequalities_soft_rows_and_cones,
    presolve_is_global,
    an_infeasible_problem,
    small_rows_count,
    no_message_grows_with_the_columns,
    a_rank_with_no_columns,
    a_solver_is_updated,
    bad_input_on_one_rank_raises_on_all,
    one_rank_stops_all,
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", fd.ConvergenceWarning)
    for case in CASES:
        case()
        COMM.Barrier()
        if COMM.rank == 0:
            print(case.__name__, flush=True)
    if COMM.rank == 0:
        print("all passed")
    sys.exit(0)
