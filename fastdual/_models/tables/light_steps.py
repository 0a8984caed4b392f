"""The default method for an entropic table with columns far lighter than the others.

A line search goes by F, in which such columns are lost in rounding. In rounds of scaling every
column counts alike. Where those are slow they take turns with searches that need meet only the
heavy columns.
"""

import contextlib
import logging
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from fastdual._arrays import Floats
from fastdual._models.tables.margins import Settings
from fastdual._oracles.base import Oracle, Point
from fastdual.methods import Auto
from fastdual.methods._auto.annealing import WIDE, needs_stages, start_error
from fastdual.methods._auto.policy import descend
from fastdual.methods._auto.scaling import Anderson
from fastdual.methods._base import Context, Method, Step

logger = logging.getLogger("fastdual")

Steps = Generator[Step, None, Point]

_LIGHT, _HEAVY = 1e-10, 1e-4  # shares of the heaviest column
_TURNS, _MOST_SEARCHES = 4, 50
_MEMORY = 20
_PATIENCE = 40  # rounds, in which the change must halve
_MOST_GROWTH = 5.0  # of the change, before the acceleration starts again
_FIRST_SPREAD, _COOLING, _STAGE_ERROR = 30.0, 4.0, 0.01


def has_light(totals: Floats) -> bool:
    return bool((totals[totals > 0] < _LIGHT * totals.max(initial=0)).any())


def for_columns(totals: Floats, settings: Settings) -> Settings:
    """With this method in place of "auto", if some of those totals need it."""
    if not has_light(totals) or settings.options.chosen_method() != Auto():
        return settings
    return settings._replace(options=replace(settings.options, method=LightSteps()))


class _Floored:
    """An oracle, as a method sees it. The verdict still sees each column's own size."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle

    def __getattr__(self, name: str) -> Any:
        return getattr(self._oracle, name)

    def sizes(self, point: Point) -> Floats:
        sizes = self._oracle.sizes(point)
        return np.maximum(sizes, _HEAVY * sizes.max())


@dataclass(frozen=True, kw_only=True)
class LightSteps(Method):
    def _steps(self, context: Context) -> Iterator[Step]:
        point = context.start
        if context.oracle.spread >= WIDE and needs_stages(context, point):
            point = yield from _cooled(context)
        for turn in range(_TURNS):
            logger.debug("scaling the columns, for the light ones' sake")
            point = yield from _scaling(context, point, _PATIENCE * 2**turn)
            point = yield from _heavy_columns(context._replace(start=point))
        yield from descend(context._replace(start=point))


def _heavy_columns(context: Context) -> Steps:
    context, point = context._replace(oracle=cast(Oracle, _Floored(context.oracle))), context.start
    with contextlib.closing(cast(Generator[Step, None, None], descend(context))) as steps:
        for k, step in enumerate(steps):
            yield step
            point = step.point if step.exact else point
            if step.exact and (k > _MOST_SEARCHES or start_error(context, point) < context.tol / 3):
                break
    return point


def _cooled(context: Context) -> Steps:
    """By scaling alone, at weights that fall in stages."""
    oracle, y = context.oracle, 0 * context.start.y
    try:
        for stage in range(math.ceil(math.log(oracle.spread / _FIRST_SPREAD, _COOLING)), 0, -1):
            oracle.set_temperature(_COOLING**stage)
            goal = _STAGE_ERROR * _COOLING**stage / oracle.rate
            y = (yield from _scaling(context, oracle.evaluate(y), _PATIENCE, goal)).y
    finally:
        oracle.set_temperature(1.0)
    return oracle.evaluate(y)


def _scaling(context: Context, point: Point, patience: int, goal: float = 0.0) -> Steps:
    """Accelerated, until the change in y is within `goal`, which only stages have, or is slow."""
    oracle, rows, anderson = context.oracle, context.rows, Anderson(np.ones(len(point.y)), _MEMORY)
    best, least, record, idle = point, np.inf, np.inf, 0
    while idle < patience:
        diagonal = cast(Floats, oracle.scaling_diagonal(point))
        image = rows.prox(point.y - point.gradient / diagonal, 1 / diagonal)
        change = image - point.y
        size = float(np.linalg.norm(change))
        if not size < _MOST_GROWTH * least and anderson.count > 1:
            point, least, anderson.count = best, np.inf, 0
            continue
        if not goal < np.abs(change).max() < np.inf:
            return point if size < np.inf else best
        if size < least:
            best, least = point, size
        record, idle = (size, 0) if size < record / 2 else (record, idle + 1)
        point = oracle.evaluate(rows.admit(anderson.next(image, change)))
        yield Step(point, exact=not goal)
    return best
