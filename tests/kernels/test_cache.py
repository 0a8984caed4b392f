import importlib
import inspect
import os
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

import fastdual
from fastdual._kernels import cache

PACKAGE = Path(fastdual.__file__).parent
# It prints two results, and how many of its two signatures came from the disk.
PROGRAM = """
import numpy as np
from fastdual._kernels.probe import doubled
print(doubled(3), doubled(1.25), sum(doubled.stats.cache_hits.values()))
"""


def reached(function, seen):
    """The files of the functions, classes and modules of ours that a kernel names, at any depth."""
    function = getattr(function, "py_func", getattr(function, "_defn", function))
    if not (inspect.isfunction(function) or inspect.ismodule(function)) or function in seen:
        return set()
    seen.add(function)
    file = Path(getattr(function, "__file__", None) or inspect.getfile(function))
    if not file.is_relative_to(PACKAGE):
        return set()
    if inspect.ismodule(function):
        return {file}.union(*(reached(value, seen) for value in vars(function).values()))
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    ours = (v for v in named if not inspect.ismodule(v) or v.__name__.startswith("fastdual"))
    return {file}.union(*(reached(value, seen) for value in ours))


def test_every_file_that_a_kernel_inlines_is_in_its_checksum():
    checked = 0
    for found in pkgutil.walk_packages(fastdual.__path__, "fastdual."):
        if "kernels" in found.name:
            for kernel in vars(importlib.import_module(found.name)).values():
                if isinstance(kernel, Dispatcher):
                    home = Path(inspect.getfile(kernel.py_func))
                    files = reached(kernel, set())
                    assert files <= cache.sources(home), kernel
                    checked += len(files) > 1
    assert checked > 20


@pytest.fixture
def project(tmp_path):
    """A copy of the package, with a kernel that inlines one file, which inlines another."""
    shutil.copytree(PACKAGE, tmp_path / "fastdual", ignore=shutil.ignore_patterns("__pycache__"))
    head = "from fastdual._kernels.compiler import inline, jit\n"
    for name, text in {
        "inner": "@inline\ndef factor():\n    return 2\n",
        "middle": "from fastdual._kernels import inner\n"
        "@inline\ndef times(x):\n    return inner.factor() * x\n",
        "probe": "from fastdual._kernels.middle import times\n"
        "@jit\ndef doubled(x):\n    return times(x)\n",
    }.items():
        (tmp_path / f"fastdual/_kernels/{name}.py").write_text(head + text)
    return tmp_path


def start(project, code=PROGRAM):
    settings = {"NUMBA_CACHE_DIR": str(project / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", code]
    return subprocess.Popen(command, cwd=project, env=os.environ | settings, stdout=subprocess.PIPE)


def printed(process):
    return process.communicate(timeout=300)[0].decode().strip()


def test_racing_writers_damaged_files_and_a_changed_source(project):
    racers = [
        start(project, PROGRAM.replace(call, "0")) for call in ("doubled(3)", "doubled(1.25)")
    ]
    assert [printed(racer) for racer in racers] == ["0 2.5 0", "6 0 0"]
    assert printed(start(project)) == "6 2.5 2"

    one, other = project.glob("cache/*/doubled*")
    other.write_bytes(one.read_bytes())  # whole, but another signature's
    one.write_bytes(one.read_bytes()[:-100])
    assert printed(start(project)) == "6 2.5 0"

    inner = project / "fastdual/_kernels/inner.py"
    inner.write_text(inner.read_text().replace("2", "4"))
    assert printed(start(project)) == "12 5.0 0"


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_disk_costs_only_the_cache(project):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))"
    assert printed(start(project, full + PROGRAM)) == "6 2.5 0"
    assert [path for path in project.glob("cache/**/*") if path.is_file()] == []
