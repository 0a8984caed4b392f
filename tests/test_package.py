import doctest
import inspect
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import fastdual as fd


def test_every_public_name_loads():
    for name in fd.__all__:
        assert getattr(fd, name).__name__.endswith(name)
    assert set(fd.__all__) <= set(dir(fd))


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="slove"):
        _ = fd.slove


def test_importing_loads_nothing_heavy():
    code = "import sys, fastdual; assert not {'numba', 'scipy'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


PUBLIC = [getattr(home, name) for home in (fd, fd.io, fd.methods) for name in home.__all__]
CLASSES = list(filter(inspect.isclass, PUBLIC))


@pytest.mark.parametrize("kind", CLASSES, ids=lambda kind: kind.__name__)
def test_the_examples_of_classes_run(kind):
    """doctest looks for a class in the module that it names, and so misses these."""
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(kind, module=False, globs={}):
        assert runner.run(example).failed == 0


def test_the_extras_allow_only_what_runs_on_numpy_2():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    too_old = {"h5py": "3.10.0", "matplotlib": "3.8.3"}
    needs = [
        Requirement(line) for lines in project["optional-dependencies"].values() for line in lines
    ]
    allowed = [too_old[need.name] in need.specifier for need in needs if need.name in too_old]
    assert allowed and not any(allowed)
