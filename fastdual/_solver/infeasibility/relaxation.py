"""The least violation of a few rows, as a linear program. Its multipliers are a Farkas vector.

They come from a vertex, so few of them are nonzero.
"""

import time
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Floats, Integers
from fastdual._kernels.threads import each_lane
from fastdual._solver.infeasibility.farkas import Farkas

# More distinct columns than this enter the program as they are found to matter.
_COLUMNS = 3000


class BoundedColumns(NamedTuple):
    B: Any
    low: Floats
    high: Floats


class Outcome(NamedTuple):
    y: Floats | None
    feasible: bool  # the rows were shown to be, as opposed to nothing being shown


def _merged(columns: BoundedColumns) -> BoundedColumns:
    """Empty columns go, and equal ones become one whose bounds are their sums."""
    B = columns.B.tocsc()
    key = np.random.default_rng(0).uniform(1, 2, B.shape[0]) @ B
    used = np.flatnonzero(key)
    _, first, group = np.unique(key[used], return_index=True, return_inverse=True)
    low, high = (np.bincount(group, side[used], len(first)) for side in columns[1:])
    return BoundedColumns(B[:, used[first]], low.astype(float), high.astype(float))


def _generators(
    farkas: Farkas, chosen: Integers, directions: list[Floats]
) -> tuple[Any, Floats, Floats]:
    """Combinations G of rows, with bounds on ``G A x``. Each direction cuts each cone."""
    rows, m = farkas.rows, len(farkas.largest)
    plain = chosen[~rows.in_cone[chosen]]
    parts = [sp.csr_array((np.ones(len(plain)), (np.arange(len(plain)), plain)), (len(plain), m))]
    lower, upper = [rows.lower[plain]], [rows.upper[plain]]
    if rows.cones:
        cones = rows.cones
        groups = np.unique(cones.group[np.isin(cones.rows, chosen)])
        for direction in directions:
            y = direction[cones.rows]
            planes = sp.csr_array((y, (cones.group, cones.rows)), (len(cones.radius), m))
            parts.append(planes[groups])
            lower.append(np.full(len(groups), -np.inf))
            upper.append(cones.supports(y)[groups])
    G = sp.vstack(parts, format="csr")
    scale = 1 / np.maximum(abs(G) @ farkas.largest, 1e-290)
    return sp.diags_array(scale) @ G, scale * np.concatenate(lower), scale * np.concatenate(upper)


def _multipliers(
    columns: BoundedColumns, lower: Floats, upper: Floats, sizes: Floats, seconds: float
) -> tuple[Floats | None, float]:
    """Of ``min t`` with each row within ``t * sizes`` of its bounds; and that t."""
    from scipy.optimize import linprog

    tops, bottoms = np.flatnonzero(upper < np.inf), np.flatnonzero(lower > -np.inf)
    B = columns.B.tocsr()
    slack = -np.concatenate([sizes[tops], sizes[bottoms]])[:, None]
    matrix = sp.hstack([sp.vstack([B[tops], -B[bottoms]]), sp.csr_array(slack)], format="csc")
    cost = np.append(np.zeros(B.shape[1]), 1.0)
    bounds = np.column_stack([np.append(columns.low, 0.0), np.append(columns.high, np.inf)])
    limits = np.concatenate([upper[tops], -lower[bottoms]])
    options = {
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
        "time_limit": seconds,
    }
    solved = each_lane(
        lambda _: linprog(cost, matrix, limits, bounds=bounds, method="highs-ds", options=options),
        1,
        1e4 * matrix.nnz,
    )[0]
    if solved.status != 0:
        return None, np.inf
    y = np.zeros(len(lower))
    y[tops] -= solved.ineqlin.marginals[: len(tops)]
    y[bottoms] += solved.ineqlin.marginals[len(tops) :]
    return y, solved.fun


def _solve(columns: BoundedColumns, lower: Floats, upper: Floats, deadline: float) -> Outcome:
    B, low, high = columns
    sizes = np.maximum(*(np.where(np.isinf(side), 0.0, np.abs(side)) for side in (lower, upper)))
    known = np.abs(np.concatenate([sizes, low, high]) if not sizes.any() else sizes)
    known = known[(known > 0) & (known < np.inf)]
    unit = float(np.median(known)) if len(known) else 1.0
    norms = np.maximum(abs(B).max(axis=0).toarray().ravel(), 1e-100)
    B, low, high = (B @ sp.diags_array(1 / norms)).tocsc(), low * norms / unit, high * norms / unit
    lower, upper, sizes = lower / unit, upper / unit, np.clip(sizes / unit, 1e-3, 1e6)

    entered = np.full(len(low), len(low) <= _COLUMNS)
    entered[np.argsort(np.diff(B.indptr), kind="stable")[: _COLUMNS // 2]] = True
    rest = np.clip(0.0, low, high)
    while (seconds := deadline - time.perf_counter()) > 0:
        fixed = B @ np.where(entered, 0.0, rest)
        part = BoundedColumns(B[:, np.flatnonzero(entered)], low[entered], high[entered])
        y, violation = _multipliers(part, lower - fixed, upper - fixed, sizes, seconds)
        if y is None or violation <= 0:
            return Outcome(None, y is not None)
        slopes = y @ B
        room = np.where(slopes > 0, rest - low, high - rest)
        wanted = np.where(entered | (room == 0), 0.0, np.abs(slopes))
        best = np.argsort(-wanted, kind="stable")[: max(_COLUMNS // 2, int(entered.sum()) // 2)]
        best = best[wanted[best] > 1e-14 * np.abs(y).max()]
        if len(best) == 0:
            return Outcome(y, False)
        entered[best] = True
    return Outcome(None, False)


def least_violation(
    farkas: Farkas, chosen: Integers, directions: list[Floats], deadline: float
) -> Outcome:
    """For the `chosen` rows. One rank solves the program, so that all get the same answer."""
    G, lower, upper = _generators(farkas, chosen, directions)
    shards = farkas.team.gather(_merged(BoundedColumns(G @ farkas.A, farkas.low, farkas.high)))
    outcome = None
    if farkas.team.rank == 0:
        B, lows, highs = zip(*shards, strict=True)
        whole = BoundedColumns(
            sp.hstack(B, format="csc"), np.concatenate(lows), np.concatenate(highs)
        )
        if whole.B.shape[1] == 0:
            whole = BoundedColumns(sp.csc_array((G.shape[0], 1)), np.zeros(1), np.zeros(1))
        bounded = np.isfinite(lower) | np.isfinite(upper)
        outcome = _solve(whole, lower, upper, deadline) if bounded.any() else Outcome(None, True)
    y, feasible = farkas.team.gather(outcome)[0]
    return Outcome(None if y is None else farkas.admit(y @ G, 1e-13), feasible)
