"""Passes over a dense table whose row sums are held exactly.

The table is ``x[i, j] = weights[i] * kernel[i, j] * scales[j]``. Each lane takes a range of rows,
and adds the columns' sums to a vector of its own while a row is in cache.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from fastdual._kernels.arithmetic import add, exp, from_bits, to_bits
from fastdual._kernels.compiler import inline, jit, parallel

# Tasks of `stream`, which takes exponentials, and of `scan`, which reads a kernel.
KEEP, TALLY, FINISH, SWEEP, MOMENTS, WRITE = range(6)

# Lower exponents are kept as 0, so that nothing is subnormal. A row's largest entry is 1 in
# double precision, and 2**_HEADROOM in single, which so holds exponents that span 167.
FLUSH_SINGLE, FLUSH_DOUBLE = -84.0, -400.0
_HEADROOM = 120.0
LOG2 = 0.6931471805599453
_MAGNITUDE = 2**63 - 1
_ODD = tuple(2 / (2 * k + 1) for k in range(10, -1, -1))
_TAYLOR = tuple(1 / math.factorial(k) for k in range(9))
_ROUND = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


class Source(NamedTuple):
    """The exponents ``power * log(values) - slope * values + offsets[j]``, at allowed cells."""

    values: Any
    barred: float  # the value that forbids a cell
    power: float
    slope: float
    offsets: Any
    # A zero under the logarithm counts as the product of these two.
    row_stand_ins: Any
    column_stand_ins: Any
    priced: bool  # whether to sum `values * x`


class State(NamedTuple):
    cuts: Any  # the rows at which lanes begin
    totals: Any  # of the rows
    scales: Any
    shifts: Any  # what was taken from each row's exponents
    sums: Any  # of each row of `kernel * scales`
    rows: Any  # two figures a row, which depend on the task
    columns: Any  # lanes by 3 by columns: two such figures, and a spare row


@inline
def log(value: float) -> float:
    """For a positive, finite value. Unlike the library's, it vectorises."""
    tiny = value < 1e-300
    bits = to_bits(value * 2.0**100 if tiny else value)
    # The mantissa is taken from sqrt(1/2) to sqrt(2), where the series is short.
    biased = (bits + 0x00095F619980C433) >> 52
    mantissa = from_bits(bits - ((biased - 1023) << 52))
    k = from_bits(biased | 0x4330000000000000) - (2.0**52 + (1123.0 if tiny else 1023.0))
    z = (mantissa - 1.0) / (mantissa + 1.0)
    z2, series = z * z, 0.0
    for term in range(11):
        series = series * z2 + _ODD[term]
    return k * LOG2 + z * series


@inline
def _single_exp(u: float) -> float:
    """Within 3e-10, which is lost in single precision. Gives 0 below FLUSH_SINGLE."""
    shifted = u * (1 / LOG2) + _ROUND
    r, c = u - (shifted - _ROUND) * LOG2, _TAYLOR
    r2 = r * r
    even = (((c[8] * r2 + c[6]) * r2 + c[4]) * r2 + c[2]) * r2 + 1.0
    odd = ((c[7] * r2 + c[5]) * r2 + c[3]) * r2 + 1.0
    value = (odd * r + even) * from_bits((to_bits(shifted) + 1023) << 52)
    return 0.0 if u < FLUSH_SINGLE else value


@inline
def ordered(bits: int) -> int:
    """Maps a float's bits to an integer of the same order, and back. Integer maxima vectorise."""
    return bits ^ ((bits >> 63) & _MAGNITUDE)


@inline
def _weight(total: float, row_sum: float) -> float:
    return total / row_sum if total > 0 and row_sum != 0 else 0.0


@jit
def survey(first: int, last: int, values: Any, barred: float, out: Any) -> None:
    """Each row's least, largest and least positive value, and its count of barred cells.

    A NaN shows in one of the first two.
    """
    for i in range(first, last):
        row = values[i]
        least, most, positive = _MAGNITUDE, -_MAGNITUDE, to_bits(np.inf)
        count = 0
        for j in range(len(row)):
            count += row[j] == barred
            key = ordered(to_bits(row[j]))
            least, most = min(least, key), max(most, key)
            positive = min(positive, key if key > 0 else _MAGNITUDE)
        out[0, i], out[1, i] = from_bits(ordered(least)), from_bits(ordered(most))
        out[2, i], out[3, i] = from_bits(positive), count


@jit
def _exponents(i: int, source: Source, out: Any) -> float:
    """Writes a row's exponents, and returns the largest."""
    row, offsets, barred, slope = source.values[i], source.offsets, source.barred, source.slope
    if source.power == 0:
        for j in range(len(row)):
            out[j] = -np.inf if row[j] == barred else offsets[j] - slope * row[j]
    else:
        power, stand_in, stand_ins = source.power, source.row_stand_ins[i], source.column_stand_ins
        for j in range(len(row)):
            value, substitute = row[j], stand_in * stand_ins[j]
            exponent = power * log(value if value > 0 else substitute) + offsets[j] - slope * value
            out[j] = -np.inf if value == barred else exponent
    most = -_MAGNITUDE
    for j in range(len(row)):
        most = max(most, ordered(to_bits(out[j])))
    return from_bits(ordered(most))


@jit
def _tally(i: int, x: Any, source: Source, columns: Any, state: State) -> None:
    """Add a row of x to the columns' sums. Its figures are its total cost and its sum."""
    values, total, cost = source.values[i], 0.0, 0.0
    for j in range(len(x)):
        columns[j] += x[j]
        total = add(total, x[j])
    if source.priced:
        for j in range(len(x)):
            cost = add(cost, x[j] * (values[j] if values[j] < np.inf else 0.0))
    state.rows[0, i], state.rows[1, i] = cost, total


@jit
def stream_lane(lane: int, task: int, source: Source, single: Any, out: Any, state: State) -> None:
    """KEEP writes a kernel to `single`, or if that is empty to `out`. FINISH writes x to `out`."""
    state.columns[lane] = 0.0
    columns, work = state.columns[lane, 0], state.columns[lane, 1]
    for i in range(state.cuts[lane], state.cuts[lane + 1]):
        shift = _exponents(i, source, work)
        shift = 0.0 if shift == -np.inf else shift
        if task == KEEP and len(single):
            # A power of two leaves the rounding of every entry as it was in the last kernel.
            shift, short = LOG2 * (np.rint(shift / LOG2) - _HEADROOM), single[i]
            for j in range(len(work)):
                short[j] = _single_exp(work[j] - shift)
        elif task == KEEP:
            row = out[i]
            for j in range(len(work)):
                gap = work[j] - shift
                row[j] = exp(-np.inf if gap < FLUSH_DOUBLE else gap)
        else:
            x, total = out[i] if task == FINISH else state.columns[lane, 2], 0.0
            for j in range(len(work)):
                x[j] = entry = exp(work[j] - shift)
                total = add(total, entry)
            state.sums[i], weight = total, _weight(state.totals[i], total)
            for j in range(len(x)):
                x[j] *= weight
            _tally(i, x, source, columns, state)
        state.shifts[i] = shift


@parallel
def stream(task: int, source: Source, single: Any, out: Any, state: State) -> None:
    for lane in prange(len(state.columns)):
        stream_lane(np.int64(lane), task, source, single, out, state)


@jit
def _sweep(lane: int, kernel: Any, state: State) -> None:
    """Four rows are summed while the four before them are added, so memory never waits."""
    first, last = state.cuts[lane], state.cuts[lane + 1]
    columns, scales, totals, sums = state.columns[lane, 0], state.scales, state.totals, state.sums
    w0 = w1 = w2 = w3 = 0.0
    whole = first + (last - first) // 4 * 4
    for i in range(first, whole, 4):
        k = max(first, i - 4)
        p0, p1, p2, p3 = kernel[k], kernel[k + 1], kernel[k + 2], kernel[k + 3]
        r0, r1, r2, r3 = kernel[i], kernel[i + 1], kernel[i + 2], kernel[i + 3]
        s0 = s1 = s2 = s3 = 0.0
        for j in range(len(scales)):
            scale = scales[j]
            s0, s1 = add(s0, r0[j] * scale), add(s1, r1[j] * scale)
            s2, s3 = add(s2, r2[j] * scale), add(s3, r3[j] * scale)
            columns[j] += w0 * p0[j] + w1 * p1[j] + w2 * p2[j] + w3 * p3[j]
        sums[i], sums[i + 1], sums[i + 2], sums[i + 3] = s0, s1, s2, s3
        w0, w1 = _weight(totals[i], s0), _weight(totals[i + 1], s1)
        w2, w3 = _weight(totals[i + 2], s2), _weight(totals[i + 3], s3)
    for i in range(max(first, whole - 4), last):
        row, total = kernel[i], 0.0
        for j in range(len(row)):
            total = add(total, row[j] * scales[j])
        sums[i], weight = total, _weight(totals[i], total)
        for j in range(len(row)):
            columns[j] += weight * row[j]
    for j in range(len(scales)):
        columns[j] *= scales[j]


@jit
def _moments(lane: int, source: Source, kernel: Any, state: State) -> None:
    """The Hessian's diagonal, and its row for the cost; each row's mean cost and variance."""
    diagonal, mixed, scales = state.columns[lane, 0], state.columns[lane, 1], state.scales
    for i in range(state.cuts[lane], state.cuts[lane + 1]):
        row, values, total = kernel[i], source.values[i], state.totals[i]
        inverse = _weight(1.0, state.sums[i]) if total > 0 else 0.0
        for j in range(len(row)):
            share = row[j] * scales[j] * inverse
            diagonal[j] += total * share * max(1.0 - share, 1e-14)
        if not source.priced:
            continue
        mean = variance = 0.0
        for j in range(len(row)):
            mean = add(mean, row[j] * scales[j] * (values[j] if values[j] < np.inf else 0.0))
        mean *= inverse
        for j in range(len(row)):
            deviation = values[j] - mean if values[j] < np.inf else 0.0
            moment = total * (row[j] * scales[j] * inverse) * deviation
            mixed[j] += moment
            variance = add(variance, moment * deviation)
        state.rows[0, i], state.rows[1, i] = mean, variance


@jit
def _write(lane: int, source: Source, kernel: Any, out: Any, state: State) -> None:
    for i in range(state.cuts[lane], state.cuts[lane + 1]):
        row, x, scales = kernel[i], out[i], state.scales
        inverse, total = _weight(1.0, state.sums[i]), state.totals[i]
        for j in range(len(row)):
            x[j] = row[j] * scales[j] * inverse * total
        _tally(i, x, source, state.columns[lane, 0], state)


@jit
def scan_lane(lane: int, task: int, source: Source, kernel: Any, out: Any, state: State) -> None:
    """MOMENTS and WRITE, which puts x in `out`, need the rows' sums from a SWEEP."""
    state.columns[lane] = 0.0
    if task == SWEEP:
        _sweep(lane, kernel, state)
    elif task == MOMENTS:
        _moments(lane, source, kernel, state)
    else:
        _write(lane, source, kernel, out, state)


@parallel
def scan(task: int, source: Source, kernel: Any, out: Any, state: State) -> None:
    for lane in prange(len(state.columns)):
        scan_lane(np.int64(lane), task, source, kernel, out, state)


@jit
def reach(values: Any, barred: float, row_totals: Any, column_totals: Any) -> tuple[Any, Any]:
    """For each row, the total of the columns that it may use; and the same for each column."""
    rows, columns = np.zeros(len(row_totals)), np.zeros(len(column_totals))
    for i in range(len(rows)):
        row, own, total = values[i], row_totals[i], 0.0
        for j in range(len(row)):
            allowed = 1.0 if row[j] != barred else 0.0
            total = add(total, allowed * column_totals[j])
            columns[j] += allowed * own
        rows[i] = total
    return rows, columns


@jit
def lowest(values: Any, barred: float, slope: float, offsets: Any) -> Any:
    """Each row's least ``slope * values + offsets[j]`` over its allowed cells; else infinity."""
    out = np.empty(len(values))
    for i in range(len(values)):
        row, least = values[i], to_bits(np.inf)
        for j in range(len(row)):
            price = slope * row[j] + offsets[j]
            least = min(least, ordered(to_bits(np.inf if row[j] == barred else price)))
        out[i] = from_bits(ordered(least))
    return out
