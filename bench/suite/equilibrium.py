"""Assignment, and the adjustment of a rough table to counts, on a generated town."""

import numpy as np

import fastdual as fd
from bench import roads
from bench.data import QUICK


class Assign:
    def setup(self):
        self.network, self.trips = roads.town(4 if QUICK else 12)
        self.result = self.time_assign()
        assert roads.relative_gap(self.network, self.trips, self.result.flow) <= 1.01e-8

    def time_assign(self):
        return fd.assign(self.network, self.trips, gap=1e-8)

    def track_passes(self):
        return self.result.nfev

    track_passes.unit = "passes"


class AdjustOD:
    def setup(self):
        (self.network, trips), rng = roads.town(4 if QUICK else 8), np.random.default_rng(0)
        self.links = rng.permutation(roads.road_links(self.network))[::3]
        self.counts = fd.assign(self.network, trips).flow[self.links]
        self.prior = trips * rng.lognormal(0, 0.3, trips.shape) * rng.lognormal(0, 0.3, len(trips))
        self.result = self.time_adjust()
        assert self.result.success

    def time_adjust(self):
        return fd.adjust_od(self.network, self.prior, self.counts, links=self.links)

    def track_rounds(self):
        return self.result.nit

    track_rounds.unit = "rounds"
