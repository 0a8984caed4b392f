"""The transpose of a checked matrix, left where it lies in memory."""

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels import columns, scan, slices
from fastdual._kernels.threads import each_lane, lanes_for
from fastdual._matrix import Matrix


def transposed(matrix: Matrix, threads: int) -> Matrix:
    """`matrix.T`, compressed by columns. It is packed as slices, so it suits short columns."""
    m, size = matrix.shape[1], len(matrix.data)
    lanes = lanes_for(0.3 * size, min(threads, 1 + size // (4 * m + 1)))

    def summarise(lane: int) -> Floats:
        part, summary = slice(size * lane // lanes, size * (lane + 1) // lanes), np.zeros((3, m))
        if matrix.all_ones:
            counts = np.zeros(m, dtype=np.int32)
            slices.count_columns(matrix.indices[part], counts)
            summary[scan.LARGEST], summary[scan.POSITIVE_SUM] = counts > 0, counts
        else:
            columns.summarise(matrix.indices[part], matrix.data[part], *summary)
        return summary

    parts = np.array(each_lane(summarise, lanes, size))
    summary = parts.sum(axis=0)
    summary[scan.LARGEST] = parts[:, scan.LARGEST].max(axis=0)
    return matrix._replace(shape=(m, matrix.shape[0]), summary=summary, by_columns=True)


def two_products(A: Matrix, u: Floats, v: Floats, threads: int) -> tuple[Floats, Floats]:
    """``A @ u`` and ``A @ v``."""
    if not A.by_columns:
        matrix = A.to_scipy()
        return matrix @ u, matrix @ v
    (m, n), size = A.shape, len(A.data)
    lanes = lanes_for(0.3 * size, min(threads, 1 + size // (4 * m + 1)))
    source = A.starts, A.indices, None if A.all_ones else A.data

    def part(lane: int) -> Floats:
        out = np.zeros((m, 2))
        columns.add_products(n * lane // lanes, n * (lane + 1) // lanes, source, u, v, out)
        return out

    first, second = np.sum(each_lane(part, lanes, size), axis=0).T.copy()
    return first, second
