"""The matrix of OD estimation: a row for each count, then for each zone total."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Integers
from fastdual._kernels import scan
from fastdual._problem.matrix import MOST_LINES, Compressed, checked_matrix

# Above this many entries, not storing the ones is worth compiling a kernel a second time.
_MANY = 1_000_000


def checked_shares(incidence: Any, shape: tuple[int, int], threads: int) -> Compressed:
    shares = checked_matrix(incidence, threads, "incidence")
    if shares.shape[1] != shape[0] * shape[1]:
        raise ValueError(
            f"incidence has shape {shares.shape}, but needs a row for each count and a column "
            f"for each of the prior's {shape[0]} * {shape[1]} = {shape[0] * shape[1]} pairs"
        )
    if shares.summary[scan.NEGATIVE_SUM].any():
        at = np.argmax(shares.data < 0)
        entry = f"{np.searchsorted(shares.starts, at, 'right') - 1}, {shares.indices[at]}"
        raise ValueError(
            f"incidence must be nonnegative, but incidence[{entry}] is {shares.data[at]}"
        )
    return shares


def restricted(shares: Compressed, cells: Integers, threads: int) -> Compressed:
    """Only the columns `cells`, which are in increasing order."""
    if shares.shape[1] <= max(8 * len(shares.indices), _MANY):
        return checked_matrix(shares.to_scipy()[:, cells], threads)
    # SciPy would allocate an entry for every pair, and here nearly all of them are empty.
    position = np.searchsorted(cells, shares.indices).clip(max=len(cells) - 1)
    kept = np.flatnonzero(cells[position] == shares.indices)
    parts = shares.data[kept], position[kept], np.searchsorted(kept, shares.starts)
    return checked_matrix(sp.csr_array(parts, (shares.shape[0], len(cells))), threads)


def with_zone_rows(
    shares: Compressed, shape: tuple[int, int], cells: Integers | None, axes: list[int]
) -> Compressed:
    """`shares` above the sums that keep each of `axes`. It needs no second check or sort."""
    if not axes:
        return shares
    (m, n), given = shares.shape, len(shares.indices)
    size = given + n * len(axes)
    kind: Any = np.int32 if size <= MOST_LINES else np.int64
    indices, lengths = np.empty(size, kind), [np.diff(shares.starts)]
    indices[:given] = shares.indices
    for axis, part in zip(axes, indices[given:].reshape(-1, n), strict=True):
        if cells is None:
            grid = np.arange(n, dtype=kind).reshape(shape)
            part.reshape(shape[axis], -1)[...] = grid.T if axis else grid
            lengths.append(np.full(shape[axis], shape[1 - axis]))
        else:
            zone = np.divmod(cells, shape[1])[axis].astype(np.min_scalar_type(shape[axis]))
            part[:] = np.argsort(zone, kind="stable")
            lengths.append(np.bincount(zone, minlength=shape[axis]))
    starts = np.cumsum(np.concatenate([[0], *lengths]), dtype=kind)
    summary = np.zeros((3, len(starts) - 1))
    summary[:, :m] = shares.summary
    summary[scan.POSITIVE_SUM, m:] = np.diff(starts[m:])
    summary[scan.LARGEST, m:] = np.diff(starts[m:]) > 0
    data = np.broadcast_to(1.0, size)
    if not (shares.all_ones and size > _MANY):
        data = np.concatenate([shares.data, data[given:]])
    return Compressed((len(starts) - 1, n), starts, indices, data, shares.all_ones, summary)
