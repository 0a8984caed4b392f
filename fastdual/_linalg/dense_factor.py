"""A dense Cholesky factor of the Hessian, in half the memory of a square.

The lower triangle is kept as panels of columns, each a column-major rectangle, so that BLAS works
on them in place and threads and ranks can each take whole panels.
"""

import functools
import math
from typing import Any

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels import cholesky, triangle
from fastdual._kernels.threads import each_lane, lanes_for, launch
from fastdual._linalg.packed import Packed
from fastdual._oracles.base import FACTOR_BYTES, Factor, Request
from fastdual._problem.team import Team

# Below this many rows, single precision saves nothing that matters.
_ALWAYS_PRECISE = 400
# Columns solved by one thread before the rest of their product is shared out.
_SOLVE_BLOCK = 512
_STRETCHES = 47  # of a sample in each lane; a prime, so as not to keep step with sorted windows


def _width(size: int) -> int:
    return size if size <= 256 else 128 if size < 3000 else 256


def _entries(size: int) -> int:
    return size * (size + _width(size)) // 2


def dense_work(size: int, pairs: float, workers: int) -> float:
    """The work of `dense_factor`, given the terms of the Gram matrix; infinite if it cannot fit."""
    if 4 * _entries(size) > FACTOR_BYTES:
        return np.inf
    gram = pairs * (1.0 if size < 1000 else 2.0)
    work = gram + size**3 / 3 / (25 if size <= _ALWAYS_PRECISE else 70) + 3.0 * size**2
    return 30_000 + work / lanes_for(work / 20, workers)


@functools.lru_cache(maxsize=8)
def _shape(size: int) -> tuple[list[int], list[int], Any]:
    """Each panel's first column and first entry, and the `base` of `_kernels.triangle`."""
    edges = np.append(np.arange(0, size, _width(size)), size)
    widths, heights = np.diff(edges), size - edges[:-1]
    offsets = np.append(0, np.cumsum(widths * heights))
    panel = np.repeat(np.arange(len(widths)), widths)
    base = offsets[panel] + (np.arange(size) - edges[panel]) * heights[panel] - edges[panel]
    return edges.tolist(), offsets.tolist(), base


class Triangle:
    def __init__(self, size: int, kind: Any, threads: int, team: Team) -> None:
        self.size, self._threads, self._team = size, threads, team
        self._edges, self._offsets, self.base = _shape(size)
        self.values = np.zeros(self._offsets[-1], dtype=kind)

    def _owners(self, done: int) -> tuple[Any, int, float]:
        """A lane for each of this rank's later panels, or -1; the lanes used; and their work."""
        edges, team = self._edges, self._team
        mine = [k for k in range(done + 1, len(edges) - 1) if k % team.size == team.rank]
        costs = [(self.size - edges[k]) * (2 if k == done + 1 else 1) for k in mine]
        work = sum(costs) * edges[1] ** 2 / 30
        loads = [0] * min(lanes_for(work, self._threads), len(mine))
        owners = np.full(len(edges) - 1, -1)
        for k, cost in zip(mine, costs, strict=True):
            owners[k] = lane = loads.index(min(loads))
            loads[lane] += cost
        return owners, len(loads), work

    def factor(self) -> bool:
        """Right-looking; the next panel is finished while the others are still being updated."""
        values, offsets, team = self.values, self._offsets, self._team
        signs = np.array([1, -1], dtype=values.dtype)
        routines = cholesky.routines("s" if values.itemsize == 4 else "d")
        panels = cholesky.Panels(values, np.array(self._edges), np.array(offsets), signs, routines)
        owners, lanes, work = np.array([0]), int(team.rank == 0), 0.0
        for k in range(len(offsets) - 1):
            if k:
                owners, lanes, work = self._owners(k - 1)
            if lanes:
                launch(cholesky.step, cholesky.step_lane, lanes, work, panels, k - 1, owners)
            team.share(values[offsets[k] : offsets[k + 1]], k % team.size)
            if not math.isfinite(values[offsets[k]]):
                return False
        return math.isfinite(values[self.base[-1] + self.size - 1])

    def solve(self, v: Any) -> None:
        """Overwrite v with its product with the matrix's inverse."""
        values, base, size = self.values, self.base, self.size
        lanes = lanes_for(size**2 / 50, self._threads)
        step = size if lanes == 1 else _SOLVE_BLOCK
        spans = [(first, min(first + step, size)) for first in range(0, size, step)]

        def below(first: int, last: int, transposed: int) -> None:
            if last < size:
                span = first, last, lanes, transposed
                work = 0.2 * (size - last) * (last - first)
                launch(triangle.below, triangle.below_lane, lanes, work, values, base, span, v)

        for first, last in spans:
            triangle.forward(values, base, first, last, v)
            below(first, last, 0)
        for first, last in reversed(spans):
            below(first, last, 1)
            triangle.backward(values, base, first, last, v)


def sampling(packed: Packed) -> int:
    """Where columns far outnumber rows, one in so many gives nearly the same Hessian."""
    return max(1, min(10, packed.columns // max(500 * packed.m, 30_000)))


def _fill(packed: Packed, matrix: Triangle, chosen: Any, every: int) -> None:
    """The Gram matrix weighted by `packed.space.x`, over one stretch of columns in `every`.

    Each lane adds to a copy of its own.
    """
    values, work = matrix.values, 2.0 * packed.pairs / packed.team.size / every
    copies = min(packed.threads, FACTOR_BYTES // values.nbytes, 1 + int(work / len(values)))
    lanes = lanes_for(work / 20, copies)
    parts = [values, *(np.zeros_like(values) for _ in range(1, lanes))]
    cuts = packed.split(lanes * (1 if every == 1 else _STRETCHES * every), 0.0)[0]

    def add(k: int) -> None:
        for j in range(k * every, len(cuts) - 1, lanes * every):
            packed.kernels.gram(
                packed.layout, cuts[j], cuts[j + 1], packed.space.x, chosen, parts[k]
            )

    def combine(k: int) -> None:
        for part in parts[1:] or [values[:0]]:
            triangle.combine(values, part, len(values) * k // lanes, len(values) * (k + 1) // lanes)

    each_lane(add, lanes, work)
    each_lane(combine, lanes, len(values))
    packed.team.add(values)


def dense_factor(packed: Packed, request: Request) -> Factor | None:
    rows = request.free.nonzero()[0]
    size = len(rows)
    precise = size <= _ALWAYS_PRECISE or (request.precise and 8 * _entries(size) <= FACTOR_BYTES)
    scales = 1 / np.sqrt(request.diagonal[rows])
    place, row_scales = np.full(packed.m + 1, -1), np.zeros(packed.m + 1)
    place[rows], row_scales[rows] = np.arange(size), scales
    ridge = max(request.ridge, 1e-14 if precise else 4e-6)
    every = 1 if request.curvature is None else sampling(packed)
    while ridge < 1e3:
        matrix = Triangle(size, np.float64 if precise else np.float32, packed.threads, packed.team)
        _fill(packed, matrix, (place, math.sqrt(every) * row_scales, matrix.base), every)
        corners = matrix.base + place[rows]
        # The sample keeps its own diagonal, so that dependent rows stay exactly dependent in it.
        surplus: Any = 0.0
        if every > 1 and request.curvature is not None:
            surplus = matrix.values[corners] - request.curvature[rows] * scales**2
            if not np.abs(surplus).max(initial=0.0) < 0.6:
                every = 1
                continue
        if request.coupling:
            i, j, values = request.coupling
            left, right = np.minimum(place[i], place[j]), np.maximum(place[i], place[j])
            matrix.values[matrix.base[left] + right] += values * row_scales[i] * row_scales[j]
        matrix.values[corners] = 1 + surplus + ridge
        if matrix.factor():
            break
        ridge *= 16
    else:
        return None

    def solve(v: Floats) -> Floats:
        v = v * scales
        unit = np.abs(v).max(initial=0.0) or 1.0
        # In the factor's own precision, which is twice as fast where that is single.
        rounded = (v / unit).astype(matrix.values.dtype, copy=False)
        matrix.solve(rounded)
        return rounded * (unit * scales)

    return Factor(solve, 0.1 * matrix.values.nbytes / min(packed.workers, 2), ridge)
