"""The one place that says how kernels are compiled and cached."""

import contextlib
import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Fused multiply-add only. Reassociation would undo exp's range reduction, and "nnan" or "ninf"
# would remove the overflow that line searches rely on. Sums opt in through `arithmetic.add`.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}

# Kernels inline code from these files, but numba's cache sees only a kernel's own file.
_INLINED = (
    "compiler",
    "arithmetic",
    "prefetch",
    "foreign",
    "response",
    "slices",
    "forest",
    "steps",
    "sweep",
)


@functools.cache
def _stamp() -> str:
    checksum = 0
    for name in _INLINED:
        with contextlib.suppress(OSError):
            checksum = zlib.crc32(Path(__file__).with_name(f"{name}.py").read_bytes(), checksum)
    return f"{checksum:08x}"


def _cached(compiled: Any) -> Any:
    """Turn the disk cache on, unless no folder for it can be written."""
    with contextlib.suppress(RuntimeError, OSError):
        compiled.enable_caching()
    return compiled


def _stamped(function: Callable[..., Any]) -> Callable[..., Any]:
    function.__qualname__ = f"{function.__name__}_{_stamp()}"
    return function


def jit(function: Callable[..., Any]) -> Any:
    """A serial kernel that releases the GIL, compiled at its first call."""
    return _cached(numba.njit(nogil=True, **OPTIONS)(_stamped(function)))


def parallel(function: Callable[..., Any]) -> Any:
    """A kernel with a `prange` loop. Launch it through `threads.launch` only."""
    loops_only = dict.fromkeys(
        ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"),
        False,
    )
    options = {"parallel": {**loops_only, "prange": True}, "nogil": True, **OPTIONS}
    return _cached(numba.njit(**options)(_stamped(function)))


def inline(function: Callable[..., Any]) -> Any:
    """A small function that is compiled into its callers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **OPTIONS)(function)


def callback(function: Callable[..., Any], signature: Any, *, cache: bool = True) -> Any:
    """Compile `function` now, with the C calling convention."""
    if cache:
        with contextlib.suppress(RuntimeError, OSError):
            return numba.cfunc(signature, cache=True, **OPTIONS)(_stamped(function))
    return numba.cfunc(signature, **OPTIONS)(function)
