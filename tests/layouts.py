"""Matrices that lead the packer to each of its layouts."""

import functools
import itertools

import numpy as np
import scipy.sparse as sp

from fastdual._kernels import forest, joint, runs, slices
from fastdual._linalg.margins import find_margins
from fastdual._linalg.packed import Packed
from fastdual._problem.by_columns import transposed
from fastdual._problem.matrix import checked_matrix
from fastdual._problem.team import SOLO

LAYOUTS = list(itertools.product(("slices", "forest"), ("ones", "values"), ("16", "32")))
LAYOUTS += [("joint", "ones", "16"), ("runs", "ones", "32")]


def _scattered(rng, rows, values):
    n = 20_003
    lengths = rng.integers(0, 12, n)
    lengths[77] = 150
    where = rng.choice(rows, lengths.sum()), np.repeat(np.arange(n), lengths)
    return where, values(lengths.sum()), n


def _paths(rng, rows, values, n):
    """Runs of columns that share their first entries, like the paths from one origin."""
    depth, run = 24, np.arange(n) // 150
    table = np.sort(rng.permuted(np.tile(rows[:-20], (run[-1] + 1, 1)), axis=1)[:, :depth], axis=1)
    kept = np.arange(depth) < rng.integers(18, depth + 1, n)[:, None]
    kept[::101] = False
    ends = np.flatnonzero(kept[:, 0] & (rng.random(n) < 0.7))
    i = np.r_[table[run][kept], rng.choice(rows[-20:], len(ends))]
    data = np.r_[values(table.shape)[run][kept], values(len(ends))]
    return (i, np.r_[kept.nonzero()[0], ends]), data, n


def _categories(rng, rows):
    """Sixteen variables of twenty levels, of which some units lack the first three."""
    n = 40_003
    chosen = rows.reshape(16, 20)[np.arange(16), rng.integers(0, 20, (n, 16))]
    kept = (np.arange(16) > 2) | (rng.random((n, 16)) < 0.8)
    return (chosen[kept], kept.nonzero()[0]), np.ones(kept.sum()), n


def _table():
    """Margins over one axis and over two, which lack a few rows, of a table of odd lengths."""
    shape, rows = (7, 13, 3, 67), []
    for kept in (0, 1, 2), (1, 3), (0, 2, 3), (1,), ():
        parts = [
            sp.eye_array(k) if axis in kept else np.ones((1, k)) for axis, k in enumerate(shape)
        ]
        rows.append(functools.reduce(sp.kron, parts))
    A = sp.csr_array(sp.vstack(rows))
    A.eliminate_zeros()
    return A[np.arange(A.shape[0]) % 400 != 5]


@functools.cache
def packed_matrix(layout, entries, bits):
    """A `Packed` on two threads, and the matrix that it holds. Mostly 320 rows are not empty."""
    if layout == "runs":
        matrix = checked_matrix(A := _table(), 2)
        packed = Packed(matrix, 2, SOLO, margins=find_margins(matrix))
        assert packed.kernels is runs
        return packed, A
    rng = np.random.default_rng(0)
    m = 333 if bits == "16" else 2**16 + 5
    rows = np.r_[np.sort(rng.choice(m - 1, 319, replace=False)), m - 1]

    def values(shape):
        return rng.uniform(0.5, 1.5, shape) * rng.choice([-1, 1, 1], shape)

    n = 20_003 if bits == "16" else 100_003
    made = {
        "slices": lambda: _scattered(rng, rows, values),
        "forest": lambda: _paths(rng, rows, values, n),
        "joint": lambda: _categories(rng, rows),
    }[layout]()
    A = sp.csr_array((made[1], made[0]), shape=(m, made[2]))
    if entries == "ones":
        A.data[:] = 1.0
    matrix = transposed(A.T.tocsr(), 2, "X") if layout == "joint" else checked_matrix(A, 2)
    packed = Packed(matrix, 2, SOLO)
    assert packed.kernels is {"slices": slices, "forest": forest, "joint": joint}[layout]
    walked = packed.layout.cells if layout == "joint" else packed.layout
    assert (walked.values is None) == (entries == "ones")
    assert 8 * walked.rows.itemsize == int(bits)
    return packed, A
