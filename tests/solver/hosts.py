"""Programs that embed fastdual, each run in a process of its own by `test_embedding.py`."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numba
import numpy as np
import scipy.linalg  # noqa: F401  (so that its BLAS is among the host's)
from threadpoolctl import threadpool_info, threadpool_limits

from tests.reference import assert_entropy_optimal, large_problem, residual


def solved(seed=0):
    import fastdual as fd

    A, b, prior = large_problem(seed=seed)
    result = fd.solve(fd.Entropy(prior), A, b, threads=2)
    assert_entropy_optimal(result, A, b, prior)
    return result.x.tobytes()


def in_workers(start, count=2):
    with ProcessPoolExecutor(count, multiprocessing.get_context(start)) as pool:
        return list(pool.map(solved, range(count), timeout=200))


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def threads_and_workers():
    expected = [solved(0), solved(1)]
    assert numba.threading_layer() == os.environ["NUMBA_THREADING_LAYER"]
    before = blas_threads()
    with ThreadPoolExecutor(3) as pool:
        others = pool.map(solved, [0, 1] * 3)
        assert [solved(0), solved(1)] == expected
        assert list(others) == expected * 3
    assert blas_threads() == before
    if "fork" in multiprocessing.get_all_start_methods():
        assert in_workers("fork") == expected
    assert in_workers("spawn", 1) == expected[:1]
    assert solved(0) == expected[0]


def fork_during_a_solve():
    import fastdual as fd

    expected, inside, forked = solved(), threading.Event(), threading.Event()
    A, b, prior = large_problem()

    def pause(_):
        inside.set()
        forked.wait()

    with ThreadPoolExecutor(1) as pool:
        busy = pool.submit(fd.solve, fd.Entropy(prior), A, b, callback=pause)
        inside.wait()
        try:
            assert in_workers("fork", 1) == [expected]
        finally:
            forked.set()
        assert busy.result().success


def first_import_after_a_fork():
    """The host has started numba's threads itself."""
    assert numba.njit(parallel=True)(lambda v: v.sum())(np.ones(9)) == 9
    assert "fastdual" not in sys.modules
    in_workers("fork", 1)
    if (child := os.fork()) == 0:
        solved()
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0


def fork_after_the_hosts_openmp():
    """One worker is the first to import, and the other inherits the package."""
    team = ctypes.CDLL("libgomp.so.1").GOMP_parallel
    team(ctypes.cast(ctypes.CDLL(None).getpid, ctypes.c_void_p), None, 2, 0)
    first = in_workers("fork", 1)
    import fastdual._kernels.threads  # noqa: F401

    assert in_workers("fork", 1) == first


def without_jit():
    import fastdual as fd

    assert numba.config.DISABLE_JIT
    solved()
    cosh = fd.Separable(lambda x: np.cosh(x), lambda x: np.sinh(x))
    np.testing.assert_allclose(fd.solve(cosh, [[1, 1]], [3]).x, 1.5, rtol=1e-5)
    assert numba.njit(solved) is solved


def two_threads():
    """An objective whose x is the number of the thread of `prange` that computed it."""
    import fastdual as fd

    spy = fd.Separable(lambda x: 0.0, lambda x: 0.0, inverse=lambda s: float(numba.get_thread_id()))
    A, b, _ = large_problem()
    A = abs(A)
    for threads, least, most in (1, 0, 0), (2, 0.3, 0.7):
        gradient = fd.Solver(spy, A, b, threads=threads).dual(np.zeros(len(b)))[1]
        assert least <= round((b - gradient).sum() / A.sum(), 6) <= most


def settings():
    def snapshot():
        return (
            numba.get_num_threads(),
            blas_threads(),
            np.geterr(),
            dict(os.environ),
            signal.getsignal(signal.SIGINT),
            np.random.get_state()[1].tobytes(),  # noqa: NPY002
            threading.active_count(),
        )

    threadpool_limits(3, "blas")
    np.seterr(all="raise")
    numba.set_num_threads(1)
    before = snapshot()
    import fastdual as fd

    A, b, prior = large_problem()
    seen = []
    assert fd.solve(fd.Entropy(prior), A, b, threads=2, callback=lambda _: seen.append(np.geterr()))
    assert seen[0] == before[2]
    assert snapshot() == before
    try:
        fd.solve(fd.Entropy(prior), A, b, threads=2, callback=lambda _: 1 / 0)
    except ZeroDivisionError:
        assert snapshot() == before
    else:
        raise AssertionError("the callback's error was lost")


def start_method_stays_open():
    solved()
    multiprocessing.set_start_method("spawn")


def interrupted():
    import fastdual as fd

    signal.signal(signal.SIGINT, signal.default_int_handler)
    A, b, prior = large_problem()
    solver, before = fd.Solver(fd.Entropy(prior, bounds=(0, 1e6)), A, b), blas_threads()
    solver.solve(method="fgm", callback=lambda _: True)
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    try:
        timer.start()
        solver.solve(method="fgm", tol=1e-15, max_iter=None)
    except KeyboardInterrupt:
        assert blas_threads() == before
        assert_entropy_optimal(solver.solve(), A, b, prior)
    else:
        raise AssertionError("the solve ended by itself")


def bare_machine():
    import fastdual as fd

    assert fd.__file__.startswith(os.getcwd())
    A, b, prior = large_problem()
    assert_entropy_optimal(fd.solve(fd.Entropy(prior), A, b, tol=1e-12), A, b, prior, tol=1e-12)
    result = fd.solve(fd.Logit(prior, bounds=(0, 99)), A, b)
    assert residual(A, result.x, b) <= 1e-6
    odds = prior / (99 - prior) * np.exp(-A.T @ result.y)
    np.testing.assert_allclose(result.x, 99 * odds / (1 + odds), rtol=1e-13)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
    for name in sys.argv[1:]:
        globals()[name]()
    print("done")
