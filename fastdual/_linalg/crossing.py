"""Finding categorical variables in a matrix of ones, and crossing them into joint tables."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastdual._arrays import Integers
from fastdual._kernels import joint, scan, slices
from fastdual._kernels.threads import each_lane
from fastdual._problem.matrix import Compressed

# Larger tables save too few entries to repay their cache misses.
_TABLE_CELLS = 4096
# Every pass visits every cell, so cells must be few beside the columns.
_COLUMNS_A_CELL = 8
_SAMPLE = 2000


class Variable(NamedTuple):
    """Neighbouring rows, of which no column has two."""

    first: int
    levels: int
    optional: bool  # whether some column has none of them

    @property
    def choices(self) -> int:
        return self.levels + self.optional


def _variables(matrix: Compressed, columns: int, lanes: int) -> list[Variable]:
    """As the first `columns` columns show them."""
    m, n = matrix.shape

    def look(k: int) -> Integers:
        nearest = np.full(m, m, dtype=matrix.indices.dtype)
        span = columns * k // lanes, columns * (k + 1) // lanes
        joint.next_rows(*span, matrix.starts, matrix.indices, nearest)
        return nearest

    nearest = np.min(each_lane(look, lanes, matrix.starts[columns]), axis=0)
    ends = np.minimum.accumulate(nearest[::-1])[::-1].tolist()
    counts = np.append(0, np.cumsum(matrix.summary[scan.POSITIVE_SUM]))
    found, first = [], 0
    while first < m:
        last = ends[first]
        found.append(Variable(first, last - first, bool(counts[last] - counts[first] < n)))
        first = last
    return found


def _cells(group: list[Variable]) -> int:
    return math.prod(variable.choices for variable in group)


def _groups(variables: list[Variable], matrix: Compressed) -> list[list[Variable]] | None:
    """The fewest groups whose tables are small, unless they outnumber a column's entries."""
    n = matrix.shape[1]
    most_cells = min(n // _COLUMNS_A_CELL, 2**16 - 1)
    variables = sorted(variables, key=lambda variable: -variable.choices)
    bits = sum(min(1.0, math.log(variable.choices, _TABLE_CELLS)) for variable in variables)
    fewest = max(1, math.ceil(bits - 1e-9))
    for count in range(fewest, min(len(matrix.data) // n, 2 * fewest + 1) + 1):
        groups: list[list[Variable]] = [[] for _ in range(count)]
        sizes = [1] * count
        for variable in variables:
            k = sizes.index(min(sizes))
            groups[k].append(variable)
            sizes[k] *= variable.choices
        small = all(len(group) == 1 or _cells(group) <= _TABLE_CELLS for group in groups)
        if small and sum(sizes) <= most_cells:
            return groups
    return None


def _table(group: list[Variable], digits: Any, shift: int) -> Integers:
    """Each cell's row in each variable, or -1. Writes what each row adds to a cell's number."""
    cells, stride = np.arange(_cells(group)), 1
    table = np.empty((len(cells), len(group)), dtype=np.int64)
    for k, variable in enumerate(group):
        first, levels, optional = variable
        level = cells // stride % variable.choices - optional
        table[:, k] = np.where(level < 0, -1, first + level)
        steps = stride * (np.arange(levels) + optional)
        digits[first : first + levels] = steps.astype(np.uint64) << np.uint64(shift)
        stride *= variable.choices
    return table


def crossed(matrix: Compressed, lanes: int) -> joint.Joint | None:
    """None unless the joint layout has no more entries than the matrix."""
    m, n = matrix.shape
    if not (matrix.by_columns and matrix.all_ones and 0 < m < 2**16 and n > 2 * _SAMPLE):
        return None
    # A sample may show too few variables, but never too many.
    if len(matrix.data) > 100 * n or not _groups(_variables(matrix, _SAMPLE, 1), matrix):
        return None
    if not (groups := _groups(_variables(matrix, n, lanes), matrix)):
        return None

    digits = np.zeros((-(-len(groups) // 4), m), dtype=np.uint64)
    origins = np.zeros(len(digits), dtype=np.uint64)
    lengths, rows, size = [[0]], [], 0
    for g, group in enumerate(groups):
        table = _table(group, digits[g // 4], 16 * (g % 4))
        origins[g // 4] += np.uint64(size << 16 * (g % 4))
        lengths.append((table >= 0).sum(axis=1).tolist())
        rows.append(table[table >= 0].astype(np.uint16))
        size += len(table)

    starts = np.arange(-(-n // slices.WIDTH) + 1) * (slices.WIDTH * len(groups))
    named = np.empty(starts[-1], dtype=np.uint16)
    named[starts[-2] :] = size  # padding points at a spare cell
    cells = slices.Slices(n, slices.SLICES_BLOCK, starts, named, named.view(np.uint64), None)
    source = matrix.starts, matrix.indices

    def fill(k: int) -> None:
        joint.fill(cells, n * k // lanes, n * (k + 1) // lanes, source, digits, origins)

    each_lane(fill, lanes, len(matrix.data))
    return joint.Joint(cells, np.cumsum(np.concatenate(lengths)), np.concatenate(rows))
