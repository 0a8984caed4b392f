"""SciPy's BLAS and LAPACK on parts of a flat array, in place and without the GIL."""

import ctypes
import functools
from typing import Any

import numpy as np


@functools.cache
def _routine(name: str, arguments: int) -> Any:
    from scipy.linalg import cython_blas, cython_lapack

    capsule = {**cython_blas.__pyx_capi__, **cython_lapack.__pyx_capi__}[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    title = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, title)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _int(value: int) -> Any:
    # Eight bytes read as the same small number on a little-endian machine, whichever is expected.
    return ctypes.byref(ctypes.c_int64(value) if np.little_endian else ctypes.c_int(value))


class Blocks:
    """A block is (the position of its first entry, the distance between its columns)."""

    def __init__(self, array: Any) -> None:
        self._array, self._address = array, array.ctypes.data
        single = array.dtype == np.float32
        self._prefix, real = ("s", ctypes.c_float) if single else ("d", ctypes.c_double)
        self._one, self._minus_one = ctypes.byref(real(1)), ctypes.byref(real(-1))

    def _call(self, name: str, *arguments: Any) -> None:
        _routine(self._prefix + name, len(arguments))(*arguments)

    def _at(self, block: tuple[int, int]) -> tuple[int, Any]:
        return self._address + block[0] * self._array.itemsize, _int(block[1])

    def cholesky(self, block: tuple[int, int], size: int) -> bool:
        """Factor the lower triangle; false if it is not positive definite."""
        info = ctypes.c_int64(0)
        self._call("potrf", b"L", _int(size), *self._at(block), ctypes.byref(info))
        return info.value == 0

    def divide(self, block: tuple[int, int], shape: tuple[int, int], by: tuple[int, int]) -> None:
        """``block = block @ inv(by).T``, for a lower triangle `by`."""
        sizes = map(_int, shape)
        self._call(
            "trsm", b"R", b"L", b"T", b"N", *sizes, self._one, *self._at(by), *self._at(block)
        )

    def downdate(
        self, block: tuple[int, int], shape: tuple[int, int, int], by: tuple[int, int]
    ) -> None:
        """``block -= by @ by[:columns].T``; `shape` is (rows, columns, the columns of `by`)."""
        left = (self._minus_one, *self._at(by), *self._at(by))
        self._call("gemm", b"N", b"T", *map(_int, shape), *left, self._one, *self._at(block))
