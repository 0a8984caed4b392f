"""The overall scale of a prior, and the signs that an estimate has been bent out of shape."""

from dataclasses import replace

import numpy as np

from fastdual._arrays import Floats, Integers
from fastdual._problem.labels import Axis
from fastdual._problem.objectives.entropy import Entropy
from fastdual._solver.api import Solver
from fastdual._solver.monitor import Monitor
from fastdual._solver.result import Result, Status

_MOST_SOLVES = 60
# A scale is pointed out when at least this many counts agree on a factor beyond this one.
_FEW_COUNTS, _FAR = 5, 1.5
# So is a cell that grows this many times more than the table, by this share of the mean count.
_SWOLLEN, _NOTABLE = 20.0, 0.02


def solve_with_scale(
    solver: Solver, objective: Entropy, guess: float, call: Monitor
) -> tuple[Result, float]:
    """Minimise over the prior's scale too. At the best one, the table sums to the scaled prior.

    The logarithm of their ratio falls as the scale's rises, but never faster. So a step of that
    ratio never overshoots, and a secant's step is never shorter.
    """
    at, last, low, high = float(np.log(guess)), None, -np.inf, np.inf
    prior, limits = objective._prior, (objective._low, objective._high)
    total, tol = prior.sum(), 10 * call.options.tol
    for _ in range(_MOST_SOLVES):
        solver.update(objective=Entropy((scale := float(np.exp(at))) * prior, bounds=limits))
        result = solver._solve(call)
        if not result.success or not total or not result.x.any():
            return result, scale
        if abs(error := float(np.log(result.x.sum() / (scale * total)))) <= tol:
            return result, scale
        low, high = (at, high) if error > 0 else (low, at)
        slope = 1.0 if last is None else np.clip((last[1] - error) / (at - last[0]), 0.01, 1.0)
        last, at = (at, error), at + float(np.clip(error / slope, -3, 3))
        at = at if low < at < high else (low + high) / 2
        if at == last[0]:
            break
    message = "The counts do not settle the prior's scale. Solve without `scale`."
    return replace(result, success=False, status=Status.STALLED, message=message), scale


def scale_advice(counts: Floats, flow: Floats) -> str:
    """A sentence, if the prior's flows all miss the counts by about one factor."""
    seen = (counts > 0) & (flow > 0)
    if seen.sum() < _FEW_COUNTS:
        return ""
    low, middle, high = np.quantile(np.log(counts[seen] / flow[seen]), [0.25, 0.5, 0.75])
    if abs(middle) < max(np.log(_FAR), 1.5 * (high - low)):
        return ""
    return (
        f"the counts are about {np.exp(middle):.3g} times the prior's flows. Pairs that cross more "
        "counts make up more of that, which distorts the table: pass `scale=True`"
    )


def swelling(
    x: Floats, prior: Floats, flow: Floats, cells: Integers | None, zones: list[Axis]
) -> str:
    """A sentence, if one cell has grown out of all proportion."""
    expected = _SWOLLEN * x.sum() / (prior.sum() or 1.0) * prior
    at = int(np.argmax(x - expected))
    if not (x[at] > expected[at] and len(flow) and x[at] > _NOTABLE * flow.mean()):
        return ""
    o, d = divmod(at if cells is None else int(cells[at]), zones[1].size)
    return (
        f"the trips from zone {zones[0].ids[o]} to zone {zones[1].ids[d]} grow from "
        f"{prior[at]:.4g} to {x[at]:.4g}, perhaps only to explain errors in the counts. Raise "
        "`sigma`, or limit the cells with `bounds`"
    )
