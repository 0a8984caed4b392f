"""The two baselines: one pass in SciPy, and L-BFGS-B on the dual."""

import time
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from bench.accuracy import TOL, largest_entries
from bench.timing import best_time, timed


class Pass:
    """``A @ exp(log_prior - A.T @ y)`` with no temporaries, and A in a given format each way."""

    def __init__(self, problem, forms=("csr", "csr")):
        copies = {form: problem.A.asformat(form) for form in set(forms)}
        self._transposed, self._A = copies[forms[0]].T, copies[forms[1]]
        self._log_prior = np.log(problem.prior)

    def __call__(self, y):
        """x(y) and A x(y)."""
        x = self._transposed @ y
        np.exp(np.subtract(self._log_prior, x, out=x), out=x)
        return x, self._A @ x


def fastest_forms(problem):
    """The formats in which ``A.T @ y`` and ``A @ x`` are fastest, found by trial."""
    y, x, trials = np.ones(len(problem.b)), problem.prior, {}
    for form in ("csr", "csc"):
        A = problem.A.asformat(form)
        jobs = (lambda T=A.T: T @ y), (lambda A=A: A @ x)
        trials[form] = [best_time(job, repeat=20, budget=0.3)[0] for job in jobs]
    return tuple(min(trials, key=lambda form: trials[form][side]) for side in (0, 1))


class Run(NamedTuple):
    ending: str  # "solved", "timed out" or "stalled"
    x: np.ndarray
    y: np.ndarray
    passes: int


class _Finished(Exception):
    pass


class _Dual:
    """The dual in scaled variables. It ends the run at the first point that is accurate enough.

    The test costs O(m) a pass, as `bench.problems` has no negative entries.
    """

    def __init__(self, problem, forms, scaled, gap, limit):
        self._deadline = time.perf_counter() + limit
        self._pass, self._b, self._gap = Pass(problem, forms), problem.b, gap
        self._scale = 1 / np.sqrt(problem.b) if scaled else np.ones(len(problem.b))
        self._floor = largest_entries(problem.A) / len(problem.prior)
        self._prior_mass, self._origin = problem.prior.sum(), None
        self.best, self.least, self.passes = None, np.inf, 0

    def restart(self, z):
        """Measure F from here on as its change from z, where less of it is lost to rounding."""
        self._origin = z * self._scale, self._pass(z * self._scale)[0]

    def __call__(self, z):
        y = z * self._scale
        x, product = self._pass(y)
        mass, gradient = x.sum(), self._b - product
        self.passes += 1
        error = np.max(abs(gradient) / np.maximum(product, self._floor * mass))
        if self._gap:
            error = max(error, abs(y @ gradient / (self._prior_mass - mass - y @ product)))
        if error < self.least or self.best is None:
            self.best, self.least = (x, y), error
        if error <= TOL or time.perf_counter() > self._deadline:
            raise _Finished
        if not np.isfinite(gradient).all():
            return 1e100, np.zeros_like(
                z
            )  # The line search steps back from this, but not from inf.
        if self._origin is None:
            return self._b @ y + (mass - self._prior_mass), gradient * self._scale
        y0, x0 = self._origin
        return self._b @ (y - y0) + np.sum(x - x0), gradient * self._scale


def lbfgsb(problem, forms, *, scaled=True, gap=False, limit=np.inf, pairs=10):
    """Run until the residual, and with `gap` the gap too, is within TOL.

    Its own stopping rules are off, and it is restarted whenever its line search gives up.
    """
    dual, z = _Dual(problem, forms, scaled, gap, limit), np.zeros(len(problem.b))
    options = {"maxcor": pairs, "ftol": 0, "gtol": 0, "maxiter": 2**30, "maxfun": 2**30}
    try:
        with np.errstate(all="ignore"):
            while (found := minimize(dual, z, jac=True, method="L-BFGS-B", options=options)).nit:
                z = found.x
                dual.restart(z)
        ending = "stalled"
    except _Finished:
        ending = "solved" if dual.least <= TOL else "timed out"
    return Run(ending, *dual.best, dual.passes)


def best_lbfgsb(problem, forms, **options):
    """(seconds, run). A short run is repeated, and tried without the cost of converting A."""
    with threadpool_limits(1, "blas"):  # Its vectors are too short to repay threads.
        trials = [timed(lambda: lbfgsb(problem, forms, **options))]
        if trials[0][0] < 3 and trials[0][1].ending == "solved":
            for other in (forms, ("csr", "csr")):
                trials.append(timed(lambda other=other: lbfgsb(problem, other, **options)))
    return min(trials, key=lambda trial: (trial[1].ending != "solved", trial[0]))
