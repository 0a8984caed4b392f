"""Raking on 200 totals, from a sparse matrix and from named columns."""

import numpy as np

import fastdual as fd
from bench.compare.raking import LEVELS, survey


class Calibrate:
    params = ("raking", "linear", "logit")
    param_names = ("distance",)

    def setup(self, distance):
        codes, self.X, self.weights, self.totals = survey(200_000, 0.3)
        self.columns = dict(enumerate(codes))
        margins = np.split(self.totals, np.cumsum(LEVELS)[:-1])
        self.margins = {k: dict(enumerate(margin)) for k, margin in enumerate(margins)}
        self.options = {"distance": distance, "bounds": (0.05, 20) if distance == "logit" else None}
        self.result = fd.calibrate(self.X, self.totals, self.weights, **self.options)
        assert self.result.success

    def time_matrix(self, distance):
        fd.calibrate(self.X, self.totals, self.weights, **self.options)

    def time_named_columns(self, distance):
        fd.calibrate(self.columns, self.margins, self.weights, **self.options)

    def track_passes(self, distance):
        return self.result.nfev

    track_passes.unit = "passes"
