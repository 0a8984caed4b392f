"""Passes over a quadratic plan, ``max(offsets[j] - values[i, j] - levels[i], 0) / weight``.

Most cells are 0. So each row keeps a list of those near its level, and a bound on the others; it
reads its costs again only when that bound is above the level. Lanes are as in `table`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange, uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from fastdual._kernels.arithmetic import add, from_bits, to_bits
from fastdual._kernels.compiler import inline, jit, parallel
from fastdual._kernels.table import State, ordered

# A row lists about so many cells that are 0, and this share of its positive ones more.
_SPARE, _SPARE_SHARE = 24.0, 0.4
_LOWEST = -1e300
_STRIDE = 8  # of the cells from which a row with no list guesses its level


class Screen(NamedTuple):
    """The lists lie in the memory of the plan, which is written last."""

    plan: Any  # each row begins with its listed cells' costs
    columns: Any  # the same memory as 32-bit words: their columns follow the costs
    counts: Any
    ceilings: Any  # no other cell's ``offsets - values`` is above this plus `Projection.rise`
    margins: Any  # how far below its level a row will list cells


class Projection(NamedTuple):
    weight: float
    variances: Any  # of the rows
    least_level: float
    rise: float  # the sum, over all passes, of the most that an offset rose
    support: Any  # unless empty, gets a bit for each positive cell
    write: bool  # whether to put x in the plan, which ends the lists


@jit
def _level(z: Any, count: int, level: float, demand: float, give: float) -> tuple[float, float]:
    """The t at which ``sum(max(z - t, 0)) = demand + give * t``, and the number of z above it.

    The largest z is 0. The left side is convex, so Newton's steps rise to t from the first on.
    """
    before = above = -1.0
    for step in range(count + 2):
        total = above = 0.0
        for k in range(uint64(count)):
            inside = np.float64(z[k] > level)
            total, above = add(total, z[k] * inside), add(above, inside)
        if above == before or (step > 1 and above > before):
            break
        level = (total - demand) / (above + give) if above + give > 0 else -demand
        before = above
    return level, above


@jit
def _scan(row: Any, offsets: Any, floor: float, z: Any, columns: Any) -> Any:
    """List the cells above `floor`. Their test vectorises if it only sets bits."""
    count, whole = uint64(0), uint64(len(row) // 64 * 64)
    for first in range(uint64(0), whole, uint64(64)):
        bits = uint64(0)
        for k in range(uint64(64)):
            j = uint64(first) + k
            bits |= uint64(offsets[j] - row[j] > floor) << k
        while bits:
            j = uint64(first) + trailing_zeros(bits)
            z[count], columns[count] = offsets[j] - row[j], j
            count, bits = count + uint64(1), bits & (bits - uint64(1))
    for j in range(whole, uint64(len(row))):
        z[count], columns[count] = offsets[j] - row[j], j
        count += uint64(z[count] > floor)
    return np.int64(count)


@inline
def _solve(
    i: int, z: Any, count: int, task: Projection, state: State
) -> tuple[float, float, float]:
    """The best of z, which is taken from all; the level less that; and the cells above it."""
    most = ordered(to_bits(_LOWEST))
    for k in range(uint64(count)):
        most = max(most, ordered(to_bits(z[k])))
    best = from_bits(ordered(most)) if count else 0.0
    # Measured from the best cell, a light row's cells lose nothing to rounding.
    for k in range(uint64(count)):
        z[k] -= best
    give = task.weight * task.variances[i]
    level, above = _level(
        z, count, state.sums[i], task.weight * state.totals[i] + give * best, give
    )
    if level < task.least_level - best:
        level, above = task.least_level - best, 0.0
        for k in range(uint64(count)):
            above = add(above, np.float64(z[k] > level))
    state.sums[i] = level
    return best, level, above


@inline
def _margin(z: Any, count: int, level: float, margin: float, above: float, spare: float) -> float:
    """Narrowed until about `spare` cells lie within it, below the level."""
    for _ in range(4):
        near = -above
        for k in range(uint64(count)):
            near = add(near, np.float64(z[k] > level - margin))
        if near < 1.5 * spare:
            break
        margin = max(margin * spare / near, 1e-290)
    return margin


@inline
def _keep_above(floor: float, z: Any, columns: Any, count: int) -> Any:
    kept = uint64(0)
    for k in range(uint64(count)):
        value = z[k]
        z[kept], columns[kept] = value, columns[k]
        kept += uint64(value > floor)
    return np.int64(kept)


@jit
def project_lane(lane: int, values: Any, task: Projection, screen: Screen, state: State) -> None:
    """Each row, at the level at which its sum meets its `Marginal`.

    `state.scales` holds the offsets. `sums` keeps each level less its row's best, as a start, and
    `shifts` gets the level. The rows' figures are their sums of squares and their sums; with a
    support, their positive cells come second. With `write` the lane's second figures are costs.
    """
    offsets, state.columns[lane] = state.scales, 0.0
    n, rate = len(offsets), 1 / task.weight
    room, sums, z = 2 * n // 3, state.columns[lane, 0], state.columns[lane, 2]
    found = np.empty(n, np.uint32)
    for i in range(state.cuts[lane], state.cuts[lane + 1]):
        row, costs, listed = values[i], screen.plan[i], screen.columns[i, 2 * room :]
        count, columns, floor = screen.counts[i], listed, _LOWEST
        best = level = above = 0.0
        if not count:
            for j in range(i % _STRIDE, n if room > _STRIDE else 0, _STRIDE):
                listed[count], costs[count] = j, row[j]
                count += offsets[j] - row[j] > _LOWEST
            screen.ceilings[i] = np.inf
        if count:
            for k in range(uint64(count)):
                z[k] = offsets[listed[k]] - costs[k]
            best, level, above = _solve(i, z, count, task, state)
            floor = best + level  # More cells could only raise it.
        ceiling, margin = screen.ceilings[i] + task.rise, screen.margins[i]
        changed = floor <= ceiling
        if changed:
            ceiling, columns = floor - margin - 1e-15 * abs(floor), found
            count = _scan(row, offsets, ceiling, z, found)
            best, level, above = _solve(i, z, count, task, state)
        spare = _SPARE + _SPARE_SHARE * above
        if count - above > 2 * spare:
            margin = _margin(z, count, min(level, 0.0), margin, above, spare)
            ceiling = max(ceiling, best + min(level, 0.0) - margin)
            count, changed = _keep_above(min(level, 0.0) - margin, z, columns, count), True
        elif changed:
            margin = min(margin * min(spare / (count - above + 1), 4.0), 1e290)
        if changed:
            for k in range(uint64(min(count, room))):
                j = columns[k]
                listed[k], costs[k] = j, row[j]
            screen.counts[i], screen.margins[i] = min(count, room), margin
            screen.ceilings[i] = ceiling - task.rise if count <= room else np.inf
        total = squares = 0.0
        for k in range(uint64(count)):
            z[k] = x = max(z[k] - level, 0.0) * rate
            total, squares = add(total, x), add(squares, x * x)
        for k in range(uint64(count)):
            sums[columns[k]] += z[k]
        state.shifts[i], state.rows[0, i], state.rows[1, i] = level + best, squares, total
        if len(task.support):
            words, state.rows[1, i] = task.support[i], above
            for k in range(uint64(count)):
                words[columns[k] >> 6] |= uint64(z[k] > 0) << uint64(columns[k] & 63)
        if task.write:
            for k in range(uint64(count)):
                found[k] = columns[k]
            costs[:], screen.counts[i], screen.ceilings[i] = 0.0, 0, np.inf
            for k in range(uint64(count)):
                costs[found[k]] = z[k]
                state.columns[lane, 1, found[k]] += z[k] * row[found[k]]


@parallel
def project(values: Any, task: Projection, screen: Screen, state: State) -> None:
    for lane in prange(len(state.columns)):
        project_lane(np.int64(lane), values, task, screen, state)


@jit
def cheapest(values: Any, levels: Any, columns: Any) -> Any:
    """For each of those columns, the offset at which its first cell turns positive."""
    out = np.full(len(columns), np.inf)
    for i in range(len(values)):
        row, level = values[i], levels[i]
        for k in range(len(columns)):
            out[k] = min(out[k], row[columns[k]] + level)
    return out


@jit
def entering(values: Any, floors: Any, offsets: Any, listed: Any, stripes: int) -> Any:
    """The rows and columns of unlisted cells whose ``offsets - values`` is above their row's floor.

    Only the highest are taken: of each line, one in each of its interleaved `stripes`.
    """
    (m, n), (rows, columns), mask = values.shape, listed, stripes - 1
    taken = np.zeros((m + 1, n // 8 + 1), np.uint8)
    for k in range(len(rows)):
        taken[rows[k], columns[k] >> 3] |= 1 << (columns[k] & 7)
    z, found = np.empty(n), np.empty(n, np.uint32)
    across, down = np.empty(stripes), np.zeros((stripes, n))
    across_at, down_at = np.empty(stripes, np.int64), np.empty((stripes, n), np.int64)
    out, count = np.empty((2, stripes * (m + n)), np.int64), 0
    for i in range(m):
        across[:], marks, best, best_at = 0.0, taken[i], down[i & mask], down_at[i & mask]
        for k in range(_scan(values[i], offsets, floors[i], z, found)):
            j = found[k]
            height = 0.0 if marks[j >> 3] >> (j & 7) & 1 else z[k] - floors[i]
            if height > across[j & mask]:
                across[j & mask], across_at[j & mask] = height, j
            if height > best[j]:
                best[j], best_at[j] = height, i
        for stripe in range(stripes):
            if across[stripe] > 0:
                j = across_at[stripe]
                marks[j >> 3] |= 1 << (j & 7)
                out[0, count], out[1, count], count = i, j, count + 1
    for stripe in range(stripes):
        for j in range(n):
            i = down_at[stripe, j]
            if down[stripe, j] > 0 and not taken[i, j >> 3] >> (j & 7) & 1:
                out[0, count], out[1, count], count = i, j, count + 1
    return out[0, :count], out[1, :count]
