"""The general layout of A: columns of like length, interleaved eight at a time.

Entry k of the slice's column c is at `starts[slice] + 8 k + c`. Inner loops so have eight
independent chains and a predictable trip count. Padding points at a spare row, m.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from fastdual._kernels.arithmetic import PLAIN, entry, store, term
from fastdual._kernels.compiler import inline, jit
from fastdual._kernels.intrinsics import prefetch

WIDTH = 8
SLICES_BLOCK = 256


class Slices(NamedTuple):
    columns: int
    block: int
    starts: Any  # int64, one more than there are slices
    rows: Any  # uint16 or uint32
    words: Any  # the same memory as uint64: one load and a few shifts fetch several indices
    values: Any  # float64, or None when all are 1


@inline
def _eight_rows(layout: Slices, p: Any) -> Any:
    if layout.rows.itemsize == 2:
        a, b = layout.words[p >> uint64(2)], layout.words[(p >> uint64(2)) + uint64(1)]
        mask, one, two, three = uint64(0xFFFF), uint64(16), uint64(32), uint64(48)
        left = a & mask, (a >> one) & mask, (a >> two) & mask, a >> three
        return (*left, b & mask, (b >> one) & mask, (b >> two) & mask, b >> three)
    q, mask, half = p >> uint64(1), uint64(0xFFFFFFFF), uint64(32)
    a, b = layout.words[q], layout.words[q + uint64(1)]
    c, d = layout.words[q + uint64(2)], layout.words[q + uint64(3)]
    return a & mask, a >> half, b & mask, b >> half, c & mask, c >> half, d & mask, d >> half


@inline
def _eight(values: Any, p: Any) -> Any:
    a, b = entry(values, p), entry(values, p + uint64(1))
    c, d = entry(values, p + uint64(2)), entry(values, p + uint64(3))
    e, f = entry(values, p + uint64(4)), entry(values, p + uint64(5))
    return a, b, c, d, e, f, entry(values, p + uint64(6)), entry(values, p + uint64(7))


def gather(layout: Any, first: int, count: int, y: Any, block: Any, nodes: Any) -> None:
    """`block = A.T y` for `count` columns from `first`."""
    for offset in range(0, count, WIDTH):
        piece = uint64((first + offset) >> 3)
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
        p, end = uint64(layout.starts[piece]), uint64(layout.starts[piece + uint64(1)])
        while p < end:
            i, a = _eight_rows(layout, p), _eight(layout.values, p)
            s0, s1 = s0 + a[0] * y[i[0]], s1 + a[1] * y[i[1]]
            s2, s3 = s2 + a[2] * y[i[2]], s3 + a[3] * y[i[3]]
            s4, s5 = s4 + a[4] * y[i[4]], s5 + a[5] * y[i[5]]
            s6, s7 = s6 + a[6] * y[i[6]], s7 + a[7] * y[i[7]]
            p += uint64(WIDTH)
        sums = s0, s1, s2, s3, s4, s5, s6, s7
        for c in range(WIDTH):
            block[uint64(offset + c)] = sums[c]


def scatter(
    layout: Any, first: int, count: int, block: Any, out: Any, nodes: Any, kind: int
) -> None:
    """`out += A block`, with A's entries changed as `kind` says."""
    # This block is in cache and memory is idle, so the next block's entries are fetched meanwhile.
    ahead = uint64(layout.starts[(first + count + 7) >> 3] - layout.starts[first >> 3])
    for offset in range(0, count, WIDTH):
        piece = uint64((first + offset) >> 3)
        x = _eight(block, uint64(offset))
        p, end = uint64(layout.starts[piece]), uint64(layout.starts[piece + uint64(1)])
        if kind == PLAIN:
            while p < end:
                i, a = _eight_rows(layout, p), _eight(layout.values, p)
                prefetch(layout.values, p + ahead)
                prefetch(layout.rows, p + ahead)
                for c in range(WIDTH):
                    out[i[c]] += a[c] * x[c]
                p += uint64(WIDTH)
        else:
            for q in range(p, end):
                value = block[uint64(offset) + (q & uint64(WIDTH - 1))]
                out[layout.rows[q]] += term(entry(layout.values, q), value, kind)


@inline
def _add_outer_product(column: Any, size: Any, h: float, base: Any, out: Any) -> None:
    """Four columns of the triangle at a time, as the ends of short loops are mispredicted."""
    kept, values, own = column
    count = 0
    for a in range(size):
        own[uint64(count)] = a
        count += base[uint64(kept[a])] >= 0
    for first in range(0, count, 4):
        common = own[uint64(first + 3)] if first + 3 < count else size
        for k in range(uint64(first), uint64(min(first + 3, count))):
            start, scaled = base[uint64(kept[own[k]])], values[own[k]] * h
            for b in range(own[k], common):
                out[uint64(start + kept[b])] += scaled * values[b]
        if common == size:
            break
        a0, a1, a2 = own[uint64(first)], own[uint64(first + 1)], own[uint64(first + 2)]
        s0, s1 = base[uint64(kept[a0])], base[uint64(kept[a1])]
        s2, s3 = base[uint64(kept[a2])], base[uint64(kept[common])]
        v0, v1, v2, v3 = values[a0] * h, values[a1] * h, values[a2] * h, values[common] * h
        for b in range(common, size):
            i, value = kept[b], values[b]
            out[uint64(s0 + i)] += v0 * value
            out[uint64(s1 + i)] += v1 * value
            out[uint64(s2 + i)] += v2 * value
            out[uint64(s3 + i)] += v3 * value


@jit
def gram(layout: Slices, begin: int, end: int, h: Any, chosen: Any, out: Any) -> None:
    """Add blocks `begin` to `end` of `A diag(h) A.T` to a packed lower triangle.

    `chosen` is each row's place in the triangle or -1, each row's scale, and the triangle's base,
    which is -1 for columns of the triangle that are left to another lane.
    """
    place, scales, base = chosen
    kept, values = np.empty(len(base) + 1, np.int64), np.empty(len(base) + 1)
    own = np.empty(len(base) + 1, np.uint64)
    for j in range(begin * layout.block, min(end * layout.block, layout.columns)):
        if h[j] == 0:
            continue
        size, p = 0, layout.starts[j >> 3] + (j & 7)
        while p < layout.starts[(j >> 3) + 1]:
            i = layout.rows[uint64(p)]
            # No branch: which rows of an active set are kept cannot be predicted.
            kept[uint64(size)] = place[i]
            values[uint64(size)] = entry(layout.values, uint64(p)) * scales[i]
            size += place[i] >= 0
            p += WIDTH
        _add_outer_product((kept, values, own), uint64(size), h[j], base, out)


@jit
def unpack(layout: Slices, spare: int, starts: Any, rows: Any, values: Any) -> None:
    """Write the columns, in packed order, as a compressed sparse column matrix."""
    size = 0
    for j in range(layout.columns):
        for p in range(layout.starts[j >> 3] + (j & 7), layout.starts[(j >> 3) + 1], WIDTH):
            if layout.rows[p] != spare:
                rows[size], values[size] = layout.rows[p], entry(layout.values, p)
                size += 1
        starts[j + 1] = size


@jit
def unpack_rows(layout: Slices, places: Any, cursor: Any, columns: Any, values: Any) -> None:
    """Append each column j, which is packed at `places[j]`, to the rows, which end at `cursor`."""
    for j, q in enumerate(places):
        for p in range(layout.starts[q >> 3] + (q & 7), layout.starts[(q >> 3) + 1], WIDTH):
            i = layout.rows[p]
            if i < len(cursor):
                columns[cursor[i]], values[cursor[i]] = j, entry(layout.values, p)
                cursor[i] += 1


@jit
def count_columns(indices: Any, lengths: Any) -> None:
    for p in range(len(indices)):
        lengths[uint64(indices[p])] += 1


@jit
def arrange(lengths: Any, window: int, order: Any, starts: Any, cursor: Any) -> float:
    """Sort each window of columns by length and lay out the slices; returns the Gram's work.

    Columns of one length are shuffled: neighbours often share a row, and would queue on it.
    """
    n = len(lengths)
    for first in range(0, n, window):
        size = min(window, n - first)
        most = 0
        for j in range(first, first + size):
            most = max(most, lengths[j])
        ahead = np.zeros(most + 2, np.int64)
        for j in range(first, first + size):
            ahead[lengths[j] + 1] += 1
        for length in range(1, len(ahead)):
            ahead[length] += ahead[length - 1]
        span = 1
        while span < size:
            span *= 2
        stride = int(0.382 * span) | 1
        for turn in range(span):
            j = (turn * stride) & (span - 1)
            if j < size:
                order[first + ahead[lengths[first + j]]] = first + j
                ahead[lengths[first + j]] += 1
    starts[0], pairs = 0, 0.0
    for piece in range(len(starts) - 1):
        longest = 0
        for q in range(piece * WIDTH, min(n, (piece + 1) * WIDTH)):
            cursor[order[q]] = starts[piece] + (q & 7)
            longest = lengths[order[q]]
            pairs += 0.5 * longest * (longest + 1.0)
        starts[piece + 1] = starts[piece] + WIDTH * longest
    return pairs


@inline
def seek(indices: Any, begin: int, end: int, column: int) -> int:
    """The first position in a sorted row whose column is at least `column`."""
    while begin < end:
        middle = (begin + end) >> 1
        if indices[middle] < column:
            begin = middle + 1
        else:
            end = middle
    return begin


@inline
def _blank(layout: Slices, first: int, last: int, spare: int) -> None:
    for p in range(uint64(layout.starts[first >> 3]), uint64(layout.starts[(last + 7) >> 3])):
        layout.rows[p] = spare
        store(layout.values, p, 0.0)


@jit
def fill_from_rows(
    layout: Slices, first: int, last: int, window: int, matrix: Any, cursor: Any
) -> None:
    """Transpose columns `first` to `last` into place, a cache-sized window at a time."""
    starts, indices, data = matrix
    m = len(starts) - 1
    position = np.empty(m, np.int64)
    for i in range(m):
        position[i] = seek(indices, starts[i], starts[i + 1], first)
    for begin in range(first, last, window):
        end = min(last, begin + window)
        _blank(layout, begin, end, m)
        for i in range(m):
            # Each row's next few entries are a cache miss, which is started eight rows early.
            soon = position[min(i + 8, m - 1)]
            for offset in 0, 8, 16:
                prefetch(data, soon + offset)
                prefetch(indices, soon + offset)
            p, stop = uint64(position[i]), uint64(starts[i + 1])
            while p < stop and indices[p] < end:
                j = uint64(indices[p])
                layout.rows[uint64(cursor[j])] = i
                store(layout.values, uint64(cursor[j]), data[p])
                cursor[j] += WIDTH
                p += uint64(1)
            position[i] = p
