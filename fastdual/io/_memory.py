"""How much memory a reader can still ask for."""

import contextlib
import math
import re
from pathlib import Path


def free_memory() -> float:
    """In bytes, within the limits of the process and its container; infinite if unknown.

    Linux grants more than it has, and kills the process that goes on to use it. Other systems
    refuse the request, which a reader can report.
    """
    limits = [math.inf]
    with contextlib.suppress(OSError, LookupError):
        limits.append(1024 * sum(_figures("/proc/meminfo", r"(?:MemAvailable|SwapFree):")))
        used = 1024 * _figures("/proc/self/status", "VmSize:")[0]
        limits += [most - used for most in _figures("/proc/self/limits", "Max address space")]
        used = _figures("/sys/fs/cgroup/memory.stat", "anon ")[0]
        limits += [most - used for most in _figures("/sys/fs/cgroup/memory.max", "")]
    return max(min(limits), 0)


def _figures(path: str, label: str) -> list[int]:
    return list(map(int, re.findall(rf"(?m)^{label}\s*(\d+)", Path(path).read_text())))
