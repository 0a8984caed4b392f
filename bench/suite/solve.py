"""Time and passes to a solution."""

import numpy as np
import scipy.sparse as sp

import fastdual as fd


class Solve:
    params = (10_000, 100_000)
    param_names = ("columns",)

    def setup(self, columns):
        rng = np.random.default_rng(0)
        self.A = sp.random_array((200, columns), density=0.05, rng=rng, format="csr")
        self.b = self.A @ rng.lognormal(0, 1, columns)
        self.result = self.solve()
        assert self.result.success

    def solve(self):
        return fd.solve(fd.Entropy(), self.A, self.b)

    def time_solve(self, columns):
        self.solve()

    def track_passes(self, columns):
        return self.result.nfev

    track_passes.unit = "passes"
