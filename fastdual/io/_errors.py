"""The error for a broken file, and the sizes beyond which a file is refused."""

import contextlib
import logging
import math
import os
from collections.abc import Iterator

from fastdual._arrays import MAX_CELLS
from fastdual._ids import listing

Source = str | os.PathLike[str]

MAX_SIDE = 100_000_000
MAX_TEXT_BYTES = 2_000_000_000

log = logging.getLogger("fastdual.io")


class FileError(ValueError):
    """A file is broken or ambiguous. The message gives the file, the line and the cause."""


class ChoiceError(FileError):
    """A file holds several matrices or columns, and the argument `name` must pick one."""

    where = choices = ""


def unchosen(path: Source, cause: str, names: list[str], line: int | None = None) -> ChoiceError:
    error = ChoiceError(*broken(path, f"{cause} one of {listing(names, 30)}", line).args)
    error.where, error.choices = os.fspath(path), listing(names, 30)
    return error


def broken(path: Source, cause: str, line: int | None = None) -> FileError:
    where = "" if line is None else f", line {line}"
    return FileError(printable(f"{os.fspath(path)}{where}: {cause}"))


@contextlib.contextmanager
def blamed_on(path: Source) -> Iterator[None]:
    """Name the file in a ValueError about what came from it."""
    try:
        yield
    except ValueError as error:
        raise broken(path, str(error)) from None


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a terminal does not obey them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def check_size(
    path: Source, shape: tuple[int, ...], line: int | None = None, *, sparse: bool = False
) -> None:
    """Refuse a shape that a file claims, before memory is asked for."""
    size = " by ".join(f"{side:,}" for side in shape)
    if any(side < 0 for side in shape):
        raise broken(path, f"the size {size} is negative", line)
    if not sparse and math.prod(shape) > MAX_CELLS:
        raise broken(path, f"the size {size} is over the limit of {MAX_CELLS:,} cells", line)
    if len(shape) > 1 and max(shape) > MAX_SIDE:
        raise broken(path, f"the size {size} is over the limit of {MAX_SIDE:,} a side", line)
