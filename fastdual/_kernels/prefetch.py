"""A hint that an array's entry will soon be needed."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def prefetch(_context: Any, array: Any, position: Any) -> Any:
    """`position` counts entries of the flat, contiguous `array`. It need not be in range."""
    if isinstance(array, types.NoneType):
        return types.void(array, types.int64), lambda target, *_: target.get_dummy_value()

    def build(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = target.make_array(signature.args[0])(target, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, into every level of the data cache.
        builder.call(hint, [address, word(0), word(3), word(1)])
        return target.get_dummy_value()

    return types.void(array, types.int64), build
