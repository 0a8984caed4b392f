"""The choice among metrics, and the scaling, ridge and retry that they share."""

import math
from typing import Any

import numpy as np

from fastdual._linalg.metrics.base import Factor, Metric, Request


class Metrics:
    """Those that suit one problem, the quickest to analyse first."""

    def __init__(self, *metrics: Metric) -> None:
        self._metrics = metrics
        self.factors, self.work = 0, 0.0  # so far

    def choose(self, rows: int, spent: float) -> tuple[Metric | None, float]:
        """The cheapest, and its cost.

        An analysis must cost less than the best factor so far, and than twice the work `spent`.
        """
        best, least = None, math.inf
        for metric in self._metrics:
            metric.analyse(min(least, 2 * spent))
            if (cost := metric.cost(rows)) < least:
                best, least = metric, cost
        return best, least

    def cost(self, rows: int, spent: float) -> float:
        return self.choose(rows, spent)[1]

    def factor(self, hessian: Any, request: Request) -> Factor | None:
        """Scaled to a unit diagonal, with the ridge raised until every pivot is positive."""
        inner = 1 / np.sqrt(request.diagonal[request.free])
        metric, cost = self.choose(len(inner), 0.0)
        if metric is None or not len(inner):
            return None
        self.factors, self.work = self.factors + 1, self.work + cost
        scales = np.zeros(len(request.free))
        scales[request.free] = inner
        ridge = max(request.ridge, metric.least_ridge(request))
        while (scaled := metric.factor(hessian, request._replace(ridge=ridge), scales)) is None:
            ridge *= 16
            if not ridge < 1e3:
                return None
        solve = scaled.solve
        return scaled._replace(solve=lambda v: inner * solve(inner * v))
