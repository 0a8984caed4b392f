"""How near `estimate_od` comes to the observed flows of the Bell Labs router.

Seven link loads, measured at 287 times, are all that is known of the flows between four subnets.
The error is the sum of absolute errors over the sum of the flows, after the first 12 times.
"""

import numpy as np

import fastdual as fd
from bench.data import data_path
from bench.report import print_table

SURVEYED = 12
SIGMA = 1.0  # The loads are rounded, so they need not agree exactly.


def generated():
    each, every = np.eye(4), np.ones((1, 4))
    routing = np.vstack([np.kron(each, every), np.kron(every, each)])[:7]
    rng = np.random.default_rng(0)
    flows = rng.lognormal(7, 1.5, 16) * rng.lognormal(0, 0.5, (30, 16))
    return routing, flows, (flows @ routing.T).round()


def observed():
    paths = (data_path("counts", "bell_labs", f"{name}.csv") for name in "AXY")
    return tuple(np.loadtxt(path, delimiter=",") for path in paths)


def estimates(routing, priors, loads):
    results = [
        fd.estimate_od(prior, routing, counts, sigma=SIGMA)
        for prior, counts in zip(priors, loads, strict=True)
    ]
    assert all(result.success for result in results)
    return np.array([result.x for result in results])


def errors(routing, flows, loads):
    """For each prior: its own error, scaled to the total load, and that of the estimate."""
    truth, loads = flows[SURVEYED:], loads[SURVEYED:]
    # One unit in every pair keeps it open.
    priors = {
        "None: equal flows": np.ones_like(truth),
        f"Mean observed flows of the first {SURVEYED} times": 1 + flows[:SURVEYED].mean(axis=0),
        "Observed flows of the time before": 1 + flows[SURVEYED - 1 : -1],
    }
    total, found = loads[:, :4].sum(axis=1, keepdims=True), {}
    for name, prior in priors.items():
        scaled = prior * total / prior.sum(axis=-1, keepdims=True)
        guesses = scaled, estimates(routing, scaled, loads)
        found[name] = [np.abs(guess - truth).sum() / truth.sum() for guess in guesses]
    return found


def main(quick):
    found = errors(*generated() if quick else observed())
    rows = [[name, *(f"{error:.1%}" for error in pair)] for name, pair in found.items()]
    print_table(["Prior", "Error of the prior", "Error of the estimate"], rows)
