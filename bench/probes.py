"""Loops that measure what the machine can do, each at its most favourable."""

import numba
import numpy as np

from bench.timing import best_time
from fastdual._kernels.arithmetic import exp
from fastdual._kernels.compiler import OPTIONS

# Doubles in a table that stays in the first-level cache with its indices.
TABLE = 2048
_probe = numba.njit(parallel=True, cache=True, **OPTIONS)
_loop = numba.njit(cache=True, **OPTIONS)


@_loop
def _stream(words):
    total = np.uint64(0)
    for word in range(len(words)):
        total ^= words[word]
    return total


@_probe
def _streams(words, out):
    for lane in numba.prange(len(words)):
        out[lane] = _stream(words[lane])


@_loop
def _unpack(word):
    """Four 16-bit indices from one load."""
    mask, bits = np.uint64(0xFFFF), np.uint64(16)
    return word & mask, (word >> bits) & mask, (word >> 2 * bits) & mask, word >> 3 * bits


@_loop
def _load(table, words):
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
    for p in range(len(words) // 2):
        i, j = _unpack(words[2 * p]), _unpack(words[2 * p + 1])
        s0, s1, s2, s3 = s0 + table[i[0]], s1 + table[i[1]], s2 + table[i[2]], s3 + table[i[3]]
        s4, s5, s6, s7 = s4 + table[j[0]], s5 + table[j[1]], s6 + table[j[2]], s7 + table[j[3]]
    table[0] = 1e-9 * (s0 + s1 + s2 + s3 + s4 + s5 + s6 + s7)


@_loop
def _update(table, words):
    for p in range(len(words)):
        for i in _unpack(words[p]):
            table[i] += 1.0


@_loop
def _exponentiate(table):
    for j in range(len(table)):
        table[j] = exp(-table[j])


@_probe
def _repeat(which, tables, words, times):
    for lane in numba.prange(len(tables)):
        for _ in range(times):
            if which == 0:
                _load(tables[lane], words)
            elif which == 1:
                _update(tables[lane], words)
            else:
                _exponentiate(tables[lane])


def _best(job):
    job()
    return best_time(job, repeat=1000, budget=0.2)[0]


def bandwidth(size, threads):
    """Bytes a second, for threads that between them read `size` bytes again and again."""
    words = np.ones((threads, size // 8 // threads), dtype=np.uint64)
    return words.nbytes / _best(lambda: _streams(words, np.empty(threads, np.uint64)))


def throughputs(threads, times=4000):
    """Indexed loads, indexed updates (a load, an add and a store) and exponentials a second."""
    words = np.random.default_rng(0).permutation(TABLE).astype(np.uint16).view(np.uint64)
    rates = []
    for which in range(3):
        tables = np.ones((threads, TABLE))
        seconds = _best(lambda which=which, tables=tables: _repeat(which, tables, words, times))
        rates.append(tables.size * times / seconds)
    return rates
