"""Each method by name on a small city, FGM on networks, and the overhead of `minimize`."""

import numpy as np

import fastdual as fd
from bench import problems
from bench.accuracy import require_solved
from bench.claims.bounds import worst_function
from bench.data import QUICK


class Methods:
    params = (
        "fgm",
        "adaptive",
        "universal",
        "restarted",
        "strongly-convex",
        "cg",
        "lbfgs",
        "newton",
    )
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


class Accelerated:
    """Cases on road networks are skipped without data."""

    params = (["town"] if QUICK else ["town", *problems.NETWORKS], ["fgm", "adaptive"])
    param_names = ("problem", "method")
    repeat, timeout = (1, 5, 3.0), 300

    def setup(self, name, method):
        self.problem = problems.load(name)

    def time_solve(self, name, method):
        self.problem.solve(method=method)

    def track_passes(self, name, method):
        result = self.problem.solve(method=method)
        require_solved(self.problem, result)
        return result.nfev

    track_passes.unit = "passes"


class Printed:
    """The paper's method as printed, on a small city scaled to the simplex."""

    def setup(self):
        A, b, prior = problems.load("village")
        self.arguments = fd.Entropy(prior, total=1), A, b / prior.sum()
        self.time_solve()

    def time_solve(self):
        assert fd.solve(*self.arguments, method=fd.methods.FGM(p=1), tol=1e-4).success


class Minimize:
    def setup(self):
        self.fun, _ = worst_function(50)

    def time_smooth(self):
        assert fd.minimize(self.fun, np.zeros(50), jac=True).success
