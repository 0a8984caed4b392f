"""The layout of a dense A: the array itself, in either order."""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from fastdual._kernels.arithmetic import PLAIN, add, term
from fastdual._kernels.compiler import inline, jit
from fastdual._kernels.scan import _MAGNITUDE, LARGEST, NEGATIVE_SUM, POSITIVE_SUM

_1, _2, _3 = np.uint64(1), np.uint64(2), np.uint64(3)


class Dense(NamedTuple):
    columns: int
    block: int
    lines: Any  # C-ordered and read-only: A, or with `by_columns` its transpose
    by_columns: bool


@inline
def _add_multiples(lines: Any, own: Any, span: Any, factors: Any, out: Any) -> None:
    """`out += factors @ lines[own, span]`. Four lines at a time keep four streams in flight."""
    (first, count), (begin, size) = own, (uint64(span[0]), uint64(span[1]))
    for k in range(0, count - 3, 4):
        i, a, b, c, d = (
            uint64(first + k),
            factors[k],
            factors[k + 1],
            factors[k + 2],
            factors[k + 3],
        )
        for p in range(size):
            q = begin + p
            out[p] += (a * lines[i, q] + b * lines[i + _1, q]) + (
                c * lines[i + _2, q] + d * lines[i + _3, q]
            )
    for k in range(count // 4 * 4, count):
        i, a = uint64(first + k), factors[k]
        for p in range(size):
            out[p] += a * lines[i, begin + p]


@inline
def _add_products(lines: Any, own: Any, span: Any, v: Any, out: Any) -> None:
    """`out += lines[own, span] @ v`."""
    (first, count), (begin, size) = own, (uint64(span[0]), uint64(span[1]))
    for k in range(0, count - 3, 4):
        i, a, b, c, d = uint64(first + k), 0.0, 0.0, 0.0, 0.0
        for p in range(size):
            q = begin + p
            a, b = add(a, lines[i, q] * v[p]), add(b, lines[i + _1, q] * v[p])
            c, d = add(c, lines[i + _2, q] * v[p]), add(d, lines[i + _3, q] * v[p])
        out[k], out[k + 1] = out[k] + a, out[k + 1] + b
        out[k + 2], out[k + 3] = out[k + 2] + c, out[k + 3] + d
    for k in range(count // 4 * 4, count):
        i, a = uint64(first + k), 0.0
        for p in range(size):
            a = add(a, lines[i, begin + p] * v[p])
        out[k] += a


@jit
def _multiply(layout: Dense, columns: Any, transposed: bool, v: Any, out: Any) -> None:
    """Add a product with some of A's columns, or their transpose. Ranges are (first, count)."""
    lines = layout.lines
    own = columns if layout.by_columns else (0, len(lines))
    span = (0, lines.shape[1]) if layout.by_columns else columns
    if transposed == layout.by_columns:
        _add_products(lines, own, span, v, out)
    else:
        _add_multiples(lines, own, span, v, out)


def gather(layout: Any, first: int, count: int, y: Any, block: Any, nodes: Any) -> None:
    """As `slices.gather`."""
    for c in range(count):
        block[c] = 0.0
    _multiply(layout, (first, count), np.bool_(True), y, block)


def scatter(
    layout: Any, first: int, count: int, block: Any, out: Any, nodes: Any, kind: int
) -> None:
    """As `slices.scatter`."""
    lines = layout.lines
    if kind == PLAIN:
        _multiply(layout, (first, count), np.bool_(False), block, out)
    elif layout.by_columns:
        for c in range(count):
            j, x = uint64(first + c), block[c]
            for i in range(lines.shape[1]):
                out[i] += term(lines[j, i], x, kind)
    else:
        for i in range(len(lines)):
            total = 0.0
            for c in range(uint64(count)):
                total = add(total, term(lines[i, uint64(first) + c], block[c], kind))
            out[i] += total


@jit
def summarise(lines: Any, by_columns: bool, first: int, last: int, summary: Any) -> None:
    """Take those lines into a `scan` summary. An entry that is not finite shows as the largest."""
    bits, largest = lines.view(np.int64), summary[LARGEST].view(np.int64)
    positive, negative = summary[POSITIVE_SUM], summary[NEGATIVE_SUM]
    for k in range(first, last):
        line, own = lines[k], bits[k]
        if by_columns:
            for i in range(len(line)):
                largest[i] = max(largest[i], own[i] & _MAGNITUDE)
            for i in range(len(line)):
                positive[i] += line[i] if line[i] > 0 else 0.0
                negative[i] += line[i] if line[i] < 0 else 0.0
        else:
            most, above, below = 0, 0.0, 0.0
            for j in range(len(line)):
                most = max(most, own[j] & _MAGNITUDE)
                above = add(above, line[j] if line[j] > 0 else 0.0)
                below = add(below, line[j] if line[j] < 0 else 0.0)
            largest[k], positive[k], negative[k] = most, above, below


@jit
def copy_scaled(layout: Dense, rows: Any, columns: Any, scales: Any, out: Any) -> None:
    """Copy those rows and columns of A, each times its scale, in the order of `lines`."""
    outer, inner = (columns, rows) if layout.by_columns else (rows, columns)
    outer_scales, inner_scales = scales[::-1] if layout.by_columns else scales
    for k in range(len(outer)):
        line, scale, target = layout.lines[outer[k]], outer_scales[k], out[k]
        for p in range(len(inner)):
            target[p] = line[uint64(inner[p])] * scale * inner_scales[p]


@jit
def unpack(layout: Dense, spare: int, starts: Any, rows: Any, values: Any) -> None:
    """As `slices.unpack`."""
    size = 0
    for j in range(layout.columns):
        for i in range(spare):
            value = layout.lines[j, i] if layout.by_columns else layout.lines[i, j]
            if value != 0:
                rows[size], values[size] = i, value
                size += 1
        starts[j + 1] = size
