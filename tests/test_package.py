import subprocess
import sys

import pytest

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
