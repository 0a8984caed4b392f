"""Calling compiled code at an address, for intrinsics that take it and a tuple of arguments."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types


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
