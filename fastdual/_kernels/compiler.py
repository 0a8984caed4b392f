"""The one place that says how kernels are compiled."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from fastdual._kernels.cache import cache_for

# Fused multiply-add only. Reassociation would undo exp's range reduction, and "nnan" or "ninf"
# would remove the overflow that line searches rely on. Sums opt in through `arithmetic.add`.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """A host sets NUMBA_DISABLE_JIT to step through its own code. Ours cannot run uncompiled."""
    with global_compiler_lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


class _Kernel(CPUDispatcher):
    def compile(self, sig: Any) -> Any:
        with _compiling():
            return super().compile(sig)


def uncached(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit`, whatever the host has disabled."""
    # Nothing passes a kernel as a C function, and that wrapper would add to every compilation.
    fixed = {"nopython": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return _Kernel(function, {}, {**fixed, **options})


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """A kernel that releases the GIL, compiled at its first call."""
    cache = cache_for(function)
    kernel = uncached(function, nogil=True, **OPTIONS, **options)
    kernel._cache = cache
    return kernel


def parallel(function: Callable[..., Any]) -> Any:
    """A kernel with a `prange` loop. Launch it through `threads.launch` only."""
    others = "comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"
    return jit(function, parallel={**dict.fromkeys(others, False), "prange": True})


def inline(function: Callable[..., Any]) -> Any:
    """A small function that is compiled into its callers."""
    return uncached(function, forceinline=True, no_cpython_wrapper=True, **OPTIONS)


def callback(function: Callable[..., Any], signature: Any, *, cache: bool = True) -> Any:
    """Compile `function` now, with the C calling convention."""
    compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, dict(OPTIONS))
    if cache:
        compiled._cache = cache_for(function)
    with _compiling():
        compiled.compile()
    return compiled
