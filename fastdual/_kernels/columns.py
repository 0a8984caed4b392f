"""Work on a matrix's columns: counting them, and packing one that is compressed by them."""

from typing import Any

from numba import uint64

from fastdual._kernels.arithmetic import entry, store
from fastdual._kernels.compiler import jit
from fastdual._kernels.slices import WIDTH, seek


@jit
def is_clean_pattern(
    first: int, last: int, starts: Any, indices: Any, bits: Any, limit: int
) -> bool:
    """Whether these lines hold only ones, at rising indices below `limit`.

    The loops run across lines, as lines of a few entries would leave no time to vectorise.
    """
    begin, end = starts[first], starts[last]
    others, outside, falls = 0, 0, 0
    for p in range(uint64(begin), uint64(end)):
        others |= bits[p] ^ 0x3FF0000000000000
        outside |= (indices[p] < 0) | (indices[p] >= limit)
    for p in range(uint64(begin + 1), uint64(end)):
        falls += indices[p] <= indices[p - uint64(1)]
    for line in range(first, last):
        if begin < starts[line] < starts[line + 1]:
            p = uint64(starts[line])
            falls -= indices[p] <= indices[p - uint64(1)]
    return others == 0 and outside == 0 and falls == 0


@jit
def count_window(first: int, last: int, starts: Any, indices: Any, lengths: Any) -> None:
    """The lengths of columns `first` to `last` of a matrix that is compressed by rows."""
    for i in range(len(starts) - 1):
        begin = seek(indices, starts[i], starts[i + 1], first)
        for p in range(uint64(begin), uint64(seek(indices, begin, starts[i + 1], last))):
            lengths[uint64(indices[p])] += 1


@jit
def summarise(indices: Any, data: Any, largest: Any, positive: Any, negative: Any) -> None:
    """Take these entries into each row's largest magnitude, positive sum and negative sum."""
    for p in range(len(indices)):
        i, a = uint64(indices[p]), data[p]
        largest[i] = max(largest[i], abs(a))
        positive[i] += max(a, 0.0)
        negative[i] += min(a, 0.0)


@jit
def fill(layout: Any, first: int, last: int, matrix: Any, order: Any, spare: int) -> None:
    """Copy into place the columns at packed positions `first` to `last`, with their padding."""
    starts, indices, data = matrix
    for q in range(first, (last + WIDTH - 1) // WIDTH * WIDTH if first < last else last):
        at, stop = uint64(layout.starts[q >> 3] + (q & 7)), uint64(layout.starts[(q >> 3) + 1])
        if q < last:
            j = uint64(order[q])
            for p in range(uint64(starts[j]), uint64(starts[j + uint64(1)])):
                layout.rows[at] = indices[p]
                store(layout.values, at, entry(data, p))
                at += uint64(WIDTH)
        while at < stop:
            layout.rows[at] = spare
            store(layout.values, at, 0.0)
            at += uint64(WIDTH)
