"""Where public data is read from, and where built problems are kept."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# `make bench-quick` sets this, to have asv and pytest-benchmark cases take their smallest size.
QUICK = bool(os.environ.get("FASTDUAL_BENCH_QUICK"))


class MissingData(NotImplementedError):
    """Public data is absent. asv skips a case whose `setup` raises this."""


def data_path(*parts):
    """A file or folder under FASTDUAL_DATA, such as ``data_path("graphs", "wiki-Vote.txt")``."""
    folder = os.environ.get("FASTDUAL_DATA")
    if not folder:
        raise MissingData(f"set FASTDUAL_DATA to the folder that holds {'/'.join(parts)}")
    path = Path(folder, *parts)
    if not path.exists():
        raise MissingData(f"{path} does not exist")
    return path


def cache_folder():
    folder = Path(os.environ.get("FASTDUAL_BENCH_CACHE") or ROOT / ".bench_cache")
    folder.mkdir(parents=True, exist_ok=True)
    return folder
