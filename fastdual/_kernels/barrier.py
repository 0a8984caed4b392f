"""The work on each variable in a step of the interior-point method."""

from typing import Any, NamedTuple

from fastdual._kernels.arithmetic import add
from fastdual._kernels.compiler import jit


class Walls(NamedTuple):
    """A row for the lower bounds, and one for the upper if there are any.

    Where a side is open, its slack is 1 and the rest are 0.
    """

    present: Any
    slack: Any
    force: Any  # the bound's multiplier
    change: Any  # of the force, in the step


@jit
def weigh(walls: Walls, moves: Any, curvature: Any) -> None:
    """Overwrite `curvature` with the inverse of its sum with the barrier's."""
    for side in range(len(walls.slack)):
        slack, force = walls.slack[side], walls.force[side]
        for j in range(len(curvature)):
            curvature[j] += force[j] / slack[j]
    for j in range(len(curvature)):
        curvature[j] = 1 / curvature[j] if moves[j] else 0.0


@jit
def aim(walls: Walls, weights: Any, pull: Any, centre: float, second: float, step: Any) -> None:
    """The step at a fixed y towards products ``slack * force`` of `centre`.

    `second` times the last step's second-order term is allowed for. `change` gets the new forces.
    """
    for side in range(len(walls.slack)):
        present, slack, change = walls.present[side], walls.slack[side], walls.change[side]
        share = 1 / second if second else 0.0
        force, sign = walls.force[side], 1.0 - 2 * side
        for j in range(len(step)):
            term = max(second * sign * step[j], -slack[j]) * max(second * change[j], -force[j])
            change[j] = (centre - term * share) / slack[j] if present[j] else 0.0
    lower, upper, both = walls.change[0], walls.change[-1], len(walls.slack) - 1.0
    for j in range(len(step)):
        step[j] = weights[j] * (lower[j] - both * upper[j] - pull[j]) if weights[j] else 0.0


@jit
def complete(walls: Walls, weights: Any, slopes: Any, step: Any, shrink: Any) -> Any:
    """Add the step's response to a change of the slopes; `shrink` gets the rates of approach to 0.

    Returns the coefficients of the sum of products, as a polynomial in the step's length.
    """
    for j in range(len(step)):
        step[j] -= weights[j] * slopes[j]
        shrink[j] = 0.0
    constant = linear = square = 0.0
    for side in range(len(walls.slack)):
        present, slack, sign = walls.present[side], walls.slack[side], 1.0 - 2 * side
        force, change = walls.force[side], walls.change[side]
        for j in range(len(step)):
            move = sign * step[j] if present[j] else 0.0
            rate = move / slack[j]
            change[j] -= force[j] * (1 + rate)
            shrink[j] = max(shrink[j], -rate, -change[j] / force[j] if present[j] else 0.0)
            constant, square = add(constant, slack[j] * force[j]), add(square, move * change[j])
            linear = add(linear, slack[j] * change[j] + move * force[j])
    return constant, linear, square


@jit
def advance(walls: Walls, step: Any, length: float, most: float, w: Any) -> float:
    """Go `length` along the step, but take no more than `most` of any slack or force."""
    for j in range(len(step)):
        step[j] *= length
    total = 0.0
    for side in range(len(walls.slack)):
        present, slack, sign = walls.present[side], walls.slack[side], 1.0 - 2 * side
        for j in range(len(step)):
            step[j] = sign * max(sign * step[j], -most * slack[j]) if present[j] else step[j]
    for side in range(len(walls.slack)):
        present, slack, sign = walls.present[side], walls.slack[side], 1.0 - 2 * side
        force, change = walls.force[side], walls.change[side]
        for j in range(len(step)):
            slack[j] += sign * step[j] if present[j] else 0.0
            force[j] += max(length * change[j], -most * force[j])
            total = add(total, slack[j] * force[j])
    for j in range(len(step)):
        w[j] += step[j]
    return total
