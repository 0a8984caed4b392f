"""What numba has no word for: prefetching, and calling compiled code at an address."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def prefetch(_context: Any, array: Any, position: Any) -> Any:
    """Hint that an entry of the flat, contiguous `array` is needed. It need not exist."""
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


def call_at(
    target: Any, builder: Any, signature: Any, given: Any, returns: Any, scalar: Callable[..., Any]
) -> Any:
    """An array is passed as a pointer to its first entry, and anything else through `scalar`."""
    values = []
    for position, kind in enumerate(signature.args[1]):
        value = builder.extract_value(given[1], position)
        is_array = isinstance(kind, types.Array)
        values.append(
            target.make_array(kind)(target, builder, value).data if is_array else scalar(value)
        )
    prototype = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(builder.inttoptr(given[0], prototype.as_pointer()), values)
