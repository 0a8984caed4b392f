"""Loops over runs of neighbouring entries, four at a time.

A table's axis is often a dozen long, and the compiler's own vector loops begin at sixteen. They
may also reorder a sum differently in each caller.
"""

from typing import Any

from llvmlite import ir
from numba import types, uint64
from numba.extending import intrinsic

from fastdual._kernels.compiler import inline

_FOUR = ir.VectorType(ir.DoubleType(), 4)


def _in_fours(operation: str) -> Any:
    """`out[i:i + 4]` is combined with `source[j:j + 4]`, or with `source` if that is a number."""

    @intrinsic
    def combine(_context: Any, out: Any, i: Any, source: Any, j: Any) -> Any:
        def build(target: Any, builder: Any, signature: Any, given: Any) -> Any:
            def address(k: int) -> Any:
                data = target.make_array(signature.args[k])(target, builder, given[k]).data
                return builder.bitcast(builder.gep(data, [given[k + 1]]), _FOUR.as_pointer())

            if isinstance(source, types.Array):
                other = builder.load(address(2), align=8)
            else:
                other = _FOUR(ir.Undefined)
                for c in range(4):
                    other = builder.insert_element(other, given[2], ir.IntType(32)(c))
            result = getattr(builder, operation)(builder.load(address(0), align=8), other)
            builder.store(result, address(0), align=8)
            return target.get_dummy_value()

        return types.void(out, uint64, source, uint64), build

    return combine


_add, _multiply = _in_fours("fadd"), _in_fours("fmul")


@inline
def _whole(size: Any) -> Any:
    return size & ~uint64(3)


@inline
def add_run(out: Any, i: Any, source: Any, j: Any, size: Any) -> None:
    """`out[i:i + size] += source[j:j + size]`. Here and below, positions are unsigned."""
    for c in range(uint64(0), _whole(size), uint64(4)):
        _add(out, i + c, source, j + c)
    for c in range(_whole(size), size):
        out[i + c] += source[j + c]


@inline
def multiply_run(out: Any, i: Any, source: Any, j: Any, size: Any) -> None:
    for c in range(uint64(0), _whole(size), uint64(4)):
        _multiply(out, i + c, source, j + c)
    for c in range(_whole(size), size):
        out[i + c] *= source[j + c]


@inline
def add_number(out: Any, i: Any, number: float, size: Any) -> None:
    for c in range(uint64(0), _whole(size), uint64(4)):
        _add(out, i + c, number, c)
    for c in range(_whole(size), size):
        out[i + c] += number


@inline
def multiply_by_number(out: Any, i: Any, number: float, size: Any) -> None:
    for c in range(uint64(0), _whole(size), uint64(4)):
        _multiply(out, i + c, number, c)
    for c in range(_whole(size), size):
        out[i + c] *= number


@inline
def sum_of_run(source: Any, j: Any, size: Any) -> float:
    a = b = c = d = 0.0
    for p in range(j, j + _whole(size), uint64(4)):
        a, b = a + source[p], b + source[p + uint64(1)]
        c, d = c + source[p + uint64(2)], d + source[p + uint64(3)]
    for p in range(j + _whole(size), j + size):
        a += source[p]
    return (a + b) + (c + d)
