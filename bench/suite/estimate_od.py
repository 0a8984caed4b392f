"""OD estimation on a generated city, with exact and with soft counts."""

import fastdual as fd
from bench.compare.od_overhead import as_tables
from bench.data import QUICK


class EstimateOD:
    params = (0.0, 5.0)
    param_names = ("sigma",)

    def setup(self, sigma):
        self.arguments, self.sides = as_tables("town" if QUICK else "city")
        self.result = fd.estimate_od(*self.arguments, sigma=sigma, **self.sides)
        assert self.result.success

    def time_estimate(self, sigma):
        fd.estimate_od(*self.arguments, sigma=sigma, **self.sides)

    def track_passes(self, sigma):
        return self.result.nfev

    track_passes.unit = "passes"
