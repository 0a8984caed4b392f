"""Checks on output files, made before any long work."""

import os
from collections.abc import Iterable

from fastdual.io._atomic import check_destination
from fastdual.io._errors import Source
from fastdual.io._text.workbook import split_sheet


def check_outputs(outputs: Iterable[Source | None], inputs: Iterable[Source | None]) -> None:
    """Refuse an output that cannot be written, is also an input, or is named twice.

    None stands for a flag that was not given.
    """
    taken: list[tuple[Source, str]] = [
        (split_sheet(path)[0], "an input") for path in inputs if path is not None
    ]
    for output in outputs:
        if output is None:
            continue
        check_destination(output)
        if os.path.exists(output) and not os.path.isfile(output):
            continue  # Writing to a device or a pipe destroys nothing.
        for path, role in taken:
            if _same_file(output, path):
                raise ValueError(f"{os.fspath(output)} is also {role}: choose another output file")
        taken.append((output, "another output"))


def _same_file(one: Source, other: Source) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)
