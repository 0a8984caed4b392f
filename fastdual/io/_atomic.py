"""Write a file completely or not at all."""

import contextlib
import errno
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from fastdual.io._errors import Source


@contextlib.contextmanager
def atomic_write(path: Source) -> Iterator[Path]:
    """Yield a scratch path with the same extension, which replaces `path` if all goes well."""
    check_destination(path)
    if os.path.exists(path) and not os.path.isfile(path):
        yield Path(path)  # A pipe or a device must be written to, not replaced.
        return
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{os.urandom(6).hex()}{Path(path).suffix}")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def atomic_stream(path: Source) -> Iterator[IO[bytes]]:
    """`atomic_write` as a binary stream, compressed if the name ends in .gz."""
    import gzip

    with atomic_write(path) as scratch, open(scratch, "wb") as file:
        if scratch.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                yield packed  # type: ignore[misc]
        else:
            yield file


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
