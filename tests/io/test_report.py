import numpy as np
import pytest

from fastdual.io._atomic import atomic_stream
from fastdual.io._report import write_report


def test_text_stays_text(tmp_path):
    columns = {"id": ["007", "=A1", "a,\x1b[0m", "-3"], "fit": [0.1, np.nan, -2, np.inf]}
    write_report(tmp_path / "r.csv", columns)
    lines = ["id,fit", "007,0.1", "'=A1,", '"a,\\x1b[0m",-2.0', "-3,inf"]
    assert (tmp_path / "r.csv").read_text().splitlines() == lines


def test_a_failed_write_leaves_the_old_file(file):
    path = file("old")
    with pytest.raises(KeyboardInterrupt), atomic_stream(path) as scratch:
        scratch.write(b"half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in path.parent.iterdir()] == ["old"]


def test_a_write_keeps_permissions_and_follows_a_link(file, tmp_path):
    (path := file("old")).chmod(0o640)
    (link := tmp_path / "link.csv").symlink_to(path)
    with atomic_stream(link) as scratch:
        scratch.write(b"new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="nowhere"):
        write_report(tmp_path / "nowhere" / "r.csv", {"a": [1]})
