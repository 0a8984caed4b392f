"""Gravity models, balancing and optimal transport."""

import numpy as np

import fastdual as fd
from bench import problems
from bench.data import QUICK


class Gravity:
    params = (0.1, 0.5, 2.0)
    param_names = ("beta",)

    def setup(self, beta):
        self.cost, *self.totals = problems.load_tables("town" if QUICK else "regional")
        self.seed, self.congested = np.exp(-beta * self.cost), 1.02 * self.cost
        self.result = fd.gravity(self.cost, *self.totals, beta=beta)
        assert self.result.success and fd.balance(self.seed, self.totals).success

    def time_gravity(self, beta):
        fd.gravity(self.cost, *self.totals, beta=beta)

    def time_warm_start(self, beta):
        fd.gravity(self.congested, *self.totals, beta=beta, warm_start=self.result)

    def time_mean_cost(self, beta):
        fd.gravity(self.cost, *self.totals, mean_cost=self.result.mean_cost)

    def time_balance(self, beta):
        fd.balance(self.seed, self.totals)

    def track_passes(self, beta):
        return self.result.nfev

    track_passes.unit = "passes"


class Transport:
    params = (1e-2, 1e-3, 1e-4)
    param_names = ("reg",)

    def setup(self, reg):
        one, other = np.random.default_rng(0).random((2, 150 if QUICK else 2000, 2))
        self.cost = ((one[:, None] - other) ** 2).sum(axis=2) / 2
        self.result = fd.optimal_transport(None, None, self.cost, reg)
        assert self.result.success

    def time_entropic(self, reg):
        fd.optimal_transport(None, None, self.cost, reg)

    def track_passes(self, reg):
        return self.result.nfev

    track_passes.unit = "passes"
