"""Write a file completely or not at all."""

import contextlib
import errno
import gzip
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from fastdual.io._errors import Source


@contextlib.contextmanager
def atomic_stream(path: Source) -> Iterator[IO[bytes]]:
    """A stream that replaces `path` if all goes well. It is compressed if the name ends in .gz."""
    check_destination(path)
    target = Path(os.path.realpath(path))
    special = os.path.exists(path) and not os.path.isfile(path)  # A pipe is written, not replaced.
    scratch = Path(path) if special else target.with_name(f".{os.urandom(6).hex()}.part")
    try:
        with open(scratch, "wb") as file:
            packed = os.fspath(path).lower().endswith(".gz")
            with gzip.GzipFile("", "wb", 6, file, mtime=0) if packed else file as stream:
                yield stream  # type: ignore[misc]
        if not special:
            if target.exists():
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
    except OSError as error:
        error.filename, error.filename2 = os.fspath(path), None
        raise
    finally:
        if not special:
            scratch.unlink(missing_ok=True)


def check_destination(path: Source) -> None:
    """Raise the OSError that writing `path` would. Commands call this before they solve."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "Is a folder, not a file", os.fspath(path))
    if os.path.exists(path) and not os.path.isfile(path):
        return
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "No such folder", os.fspath(Path(path).parent))
    if not all(os.access(part, os.W_OK) for part in (target.parent, target) if part.exists()):
        raise PermissionError(errno.EACCES, "Permission denied", os.fspath(path))
