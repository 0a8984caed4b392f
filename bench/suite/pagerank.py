"""PageRank on a graph with hubs, and the coordinate and ellipsoid methods."""

import numpy as np

import fastdual as fd
from bench.compare.pagerank import random_graph


class PageRank:
    params = ("auto", "cg", "coordinate")
    param_names = ("method",)

    def setup(self, method):
        self.graph = random_graph(30_000, hubs=True)
        self.result = fd.pagerank(self.graph, method=method)
        assert self.result.success

    def time_pagerank(self, method):
        fd.pagerank(self.graph, method=method)

    def track_passes(self, method):
        return self.result.nfev

    track_passes.unit = "passes"


class Ellipsoid:
    def setup(self):
        rng = np.random.default_rng(0)
        self.A = rng.random((6, 2000))
        self.b = self.A @ rng.lognormal(0, 0.5, 2000)
        assert fd.solve(fd.Entropy(), self.A, self.b, method="ellipsoid").success

    def time_six_rows(self):
        fd.solve(fd.Entropy(), self.A, self.b, method="ellipsoid")
