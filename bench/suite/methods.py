"""Each method by name on a small city, and the overhead of `minimize`."""

import numpy as np

import fastdual as fd
from bench import problems
from bench.claims.bounds import worst_function


class Methods:
    params = ("adaptive", "universal", "restarted", "strongly-convex", "cg", "lbfgs", "newton")
    param_names = ("method",)

    def setup(self, method):
        self.problem = problems.load("village")
        self.result = self.problem.solve(method=method)
        assert self.result.success

    def time_solve(self, method):
        self.problem.solve(method=method)

    def track_passes(self, method):
        return self.result.nfev

    track_passes.unit = "passes"


class Minimize:
    def setup(self):
        self.fun, _ = worst_function(50)

    def time_smooth(self):
        assert fd.minimize(self.fun, np.zeros(50), jac=True).success
