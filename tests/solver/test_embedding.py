"""The promises to a program that embeds fastdual. The programs are in `hosts.py`."""

import logging
import os
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from ctypes.util import find_library
from pathlib import Path

import numpy as np
import pytest

import fastdual as fd
from tests.reference import assert_entropy_optimal, large_problem, problem

ROOT = Path(__file__).parents[2]
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def python(*arguments, folder=ROOT, **settings):
    # pip puts TBB in the environment's lib folder, where the loader does not look.
    libraries = [f"{sys.prefix}/lib", *filter(None, [os.environ.get("LD_LIBRARY_PATH")])]
    settings = {"LD_LIBRARY_PATH": os.pathsep.join(libraries), "NUMBA_NUM_THREADS": "2", **settings}
    options = {"cwd": folder, "env": os.environ | settings, "text": True, "timeout": 300}
    return subprocess.run([sys.executable, *arguments], capture_output=True, **options)


def host(*names, **settings):
    """Run those programs, which must succeed, with nothing printed but their last word."""
    run = python("-m", "tests.solver.hosts", *names, **settings)
    assert (run.returncode, run.stdout, run.stderr) == (0, "done\n", ""), run.stderr


@pytest.fixture(scope="module", params=["omp", "workqueue", "tbb"])
def layer(request):
    setting = {"NUMBA_THREADING_LAYER": request.param}
    if python("-c", "import numba; numba.get_num_threads()", **setting).returncode:
        pytest.skip(f"numba's {request.param} layer is not installed")
    return setting


@posix
def test_threads_and_workers_get_the_same_bits(layer):
    host("threads_and_workers", "fork_during_a_solve", **layer)


@posix
def test_a_worker_may_be_the_first_to_import(layer):
    host("first_import_after_a_fork", **layer)


@pytest.mark.skipif(not find_library("gomp"), reason="needs GNU OpenMP")
def test_a_fork_after_the_hosts_own_openmp():
    host("fork_after_the_hosts_openmp", NUMBA_THREADING_LAYER="omp")


def test_the_pass_runs_on_two_threads():
    host("two_threads")


def test_a_host_that_disables_numba():
    host("without_jit", NUMBA_DISABLE_JIT="1")


@posix
def test_settings_are_left_as_found_and_ctrl_c_is_answered():
    host("settings", "interrupted")


def test_the_host_may_still_choose_a_start_method():
    host("start_method_stays_open")


def test_no_cache_folder_and_a_processor_with_no_extensions(tmp_path):
    """One process tests both, as each needs every kernel compiled afresh."""
    for name in "fastdual", "tests":
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops even root from writing there.
    for package in tmp_path.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    blocked = str(tmp_path / "fastdual/__pycache__/home")
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    before = set(tmp_path.rglob("*"))
    host("bare_machine", folder=tmp_path, NUMBA_CPU_NAME="generic", **homes)
    assert set(tmp_path.rglob("*")) == before


def test_threads_take_turns_on_one_solver():
    A, b, prior = large_problem()
    solver = fd.Solver(fd.Entropy(prior), A, b)
    y = np.linspace(-0.1, 0.1, len(b))

    def use(start):
        assert_entropy_optimal(solver.solve(warm_start=start), A, b, prior)
        return solver.dual(y)[1]

    with ThreadPoolExecutor(4) as pool:
        for gradient in pool.map(use, np.linspace(0, 0.1, 8)):
            np.testing.assert_allclose(gradient, b - A @ (prior * np.exp(-A.T @ y)), rtol=1e-9)


def test_it_logs_and_does_not_print(caplog, capfd):
    A, b, prior = problem()
    with caplog.at_level(logging.DEBUG, "fastdual"), warnings.catch_warnings(action="ignore"):
        results = [fd.solve(fd.Entropy(prior), A[[0, 0, 1]], b[[0, k, 1]]) for k in (0, 1)]
    assert [result.status for result in results] == ["optimal", "infeasible"]
    assert all(result.message in caplog.text for result in results)
    assert {record.levelname for record in caplog.records} == {"DEBUG", "INFO"}
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "objective",
    [
        lambda: fd.Entropy([1, 0, 1e-300], cost=[0, 1, 1e4]),
        lambda: fd.Entropy([1, 0, 2], cost=[0, np.inf, 900], bounds=(0, 9), total=2.5),
        lambda: fd.Quadratic(1e-200, bounds=(0, None)),
        lambda: fd.Logit([1, 0, 1e-300], bounds=(0, 9)),
    ],
)
def test_a_host_that_traps_floating_point_errors(objective):
    with np.errstate(all="raise"):
        solver = fd.Solver(objective(), [[1, 1, 2], [1, 0, 0]], [3, 1], sigma=0.1)
        solver.update(objective=objective(), sigma=[1e-200, 1])
        assert solver.solve().x @ [1, 1, 2] == pytest.approx(3, rel=1e-5)
        assert np.isfinite(solver.dual([900, 0])[0])
