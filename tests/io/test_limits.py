import os
import subprocess
import sys

import numpy as np
import pytest

from fastdual import io
from fastdual.io import _errors, read_matrix, read_network, read_zone_totals
from fastdual.io._memory import free_memory
from fastdual.io._text import table

READERS = read_matrix, read_network, read_zone_totals, io.read_array, io.read_vector, io.read_graph

FULL_DISK = """
import resource, signal, sys, numpy as np, fastdual.io as io
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
for path in sys.argv[1:]:
    try:
        io.write_matrix(path, np.random.default_rng(0).random((60, 60)))
    except OSError as error:
        print(error.filename)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_disk_leaves_the_old_file_and_names_it(file, tmp_path):
    kinds = "csv", "csv.gz", "omx", "xlsx", "mtx", "npy", "npz", "tntp"
    paths = [str(file("old", f"m.{kind}")) for kind in kinds]
    done = subprocess.run(
        [sys.executable, "-Bc", FULL_DISK, *paths], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.split(), done.stderr) == (0, paths, "")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"] * len(kinds)


def test_a_table_that_does_not_fit_is_named_with_its_size(file, monkeypatch):
    assert free_memory() > 0
    monkeypatch.setattr(_errors, "free_memory", lambda: 2e9)
    message = r"t\.tntp, line 1: a table of 31,000 by 31,000 needs 7,688 MB.*2,000 MB"
    with pytest.raises(ValueError, match=message) as error:
        read_matrix(file("<NUMBER OF ZONES> 31000\nOrigin 1\n2 : 5;\n", "t.tntp"))
    assert isinstance(error.value, MemoryError)


@pytest.mark.parametrize("read", READERS)
def test_running_out_of_memory_names_the_file(file, monkeypatch, read):
    def split(*_):
        raise MemoryError

    monkeypatch.setattr(table, "split", split)
    with pytest.raises(MemoryError, match=r"table\.csv: there is not enough memory.* 8 bytes"):
        read(file("a,b\n1,2\n"))


def test_running_out_of_memory_in_a_sheet_gives_the_workbooks_size(tmp_path, monkeypatch):
    def split(*_):
        raise MemoryError

    io.write_matrix(path := tmp_path / "m.xlsx", np.eye(2), name="cars")
    monkeypatch.setattr(table, "split", split)
    with pytest.raises(MemoryError, match=rf"m\.xlsx:cars: .* {path.stat().st_size:,} bytes"):
        read_matrix(path, "cars")


@pytest.mark.parametrize("read", [read_matrix, io.read_array, io.read_vector, io.read_graph])
def test_an_array_that_does_not_fit_is_refused_by_its_header(tmp_path, monkeypatch, read):
    monkeypatch.setattr(_errors, "free_memory", lambda: 2e9)
    header = {"descr": "<f8", "fortran_order": False, "shape": (20_000, 20_000)}
    with open(path := tmp_path / "m.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(MemoryError, match=r"m\.npy: .* needs 3,200 MB"):
        read(path)


@pytest.mark.parametrize("read", READERS)
def test_text_past_the_limit_is_refused_unread(file, read):
    os.truncate(path := file("a,b\n1,2\n"), _errors.MAX_TEXT_BYTES + 1)
    with pytest.raises(ValueError, match="over the limit of 2,000,000,000 bytes"):
        read(path)
