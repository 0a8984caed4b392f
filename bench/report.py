"""Markdown tables, with figures rounded to what a timing can support."""

import math
import os
import platform
from importlib import metadata
from pathlib import Path


def print_table(header, rows):
    """The first column is aligned left, and the others right."""
    cells = [[str(cell).replace("|", "\\|") for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    for first, *rest in cells:
        padded = [first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]
        print(f"| {' | '.join(padded)} |")
    print(flush=True)


def rounded(value, digits=3):
    """`value` to `digits` significant digits, with no exponent."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    value = float(f"{value:.{digits}g}")
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{rounded(seconds / size)} {unit}"
    return f"{rounded(seconds * 1e6)} us"


def ratio(value, at_least=False):
    """`at_least` marks a ratio to a peer that ran out of time."""
    return f"{'> ' * at_least}{rounded(value, 2 if value < 100 else 3)}x"


def print_machine(*packages):
    """One line on the hardware, and on the versions of numba, SciPy and `packages`."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    versions = ", ".join(f"{name} {_version(name)}" for name in ("numba", "scipy", *packages))
    print(f"{cores} cores of {models[0] if models else platform.machine()}; {versions}\n")


def _version(name):
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"
