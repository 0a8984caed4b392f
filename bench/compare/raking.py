"""Raking a million units on 200 totals, against SciPy's L-BFGS-B and a NumPy IPF loop."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize

import fastdual as fd
from bench.report import duration, print_machine, print_table, ratio
from bench.timing import best_time

TOL = 1e-6
LEVELS = (2, 4, 5, 6, 8, 10, 15, 20, 50, 80)


def survey(units, correlation, seed=0):
    """Level codes of ten variables, their indicator matrix, design weights and totals.

    The variables share a latent trait, and so does the chance of responding.
    """
    rng = np.random.default_rng(seed)
    trait, codes = rng.standard_normal(units), []
    for count in LEVELS:
        score = correlation**0.5 * trait + (1 - correlation) ** 0.5 * rng.standard_normal(units)
        edges = np.quantile(score, np.cumsum(rng.dirichlet(np.full(count, 3.0)))[:-1])
        codes.append(np.searchsorted(edges, score))
    columns = (np.column_stack(codes) + np.cumsum((0, *LEVELS[:-1]))).astype(np.int32).ravel()
    starts = np.arange(units + 1, dtype=np.int32) * len(LEVELS)
    X = sp.csr_array((np.ones(len(columns)), columns, starts), shape=(units, sum(LEVELS)))
    weights = rng.lognormal(4, 0.5, units)
    effects = X @ rng.normal(0, 0.15, X.shape[1])
    return codes, X, weights, X.T @ (weights * np.exp(0.4 * trait + effects))


def named(codes, totals):
    import pandas as pd

    frame = pd.DataFrame({f"v{k}": pd.Categorical(column) for k, column in enumerate(codes)})
    margins = np.split(totals, np.cumsum(LEVELS)[:-1])
    return frame, {name: dict(enumerate(part)) for name, part in zip(frame, margins, strict=True)}


def residual(product, w, totals):
    return np.max(np.abs(product - totals) / np.maximum(product, w.mean()))


def lbfgs(X, weights, totals):
    """On the dual with rows scaled by 1 / sqrt(totals), stopped at the first point within TOL."""
    scale, log_weights = 1 / np.sqrt(totals), np.log(weights)

    def dual(z):
        w = np.exp(log_weights - X @ (scale * z))
        product = X.T @ w
        if residual(product, w, totals) <= TOL:
            raise StopIteration(w)
        return w.sum() + (scale * z) @ totals, scale * (totals - product)

    options = {"ftol": 0, "gtol": 0, "maxiter": 5000}
    try:
        end = minimize(dual, np.zeros(len(totals)), jac=True, method="L-BFGS-B", options=options)
    except StopIteration as stop:
        return stop.value
    return np.exp(log_weights - X @ (scale * end.x))


def ipf(codes, X, weights, totals):
    w, margins = weights.copy(), np.split(totals, np.cumsum(LEVELS)[:-1])
    for _ in range(1000):
        worst = 0.0
        for column, margin in zip(codes, margins, strict=True):
            factors = margin / np.bincount(column, w, len(margin))
            w *= factors[column]
            worst = max(worst, np.abs(factors - 1).max())
        if worst <= 3 * TOL and residual(X.T @ w, w, totals) <= TOL:
            break
    return w


def compare(units, correlation):
    codes, X, weights, totals = survey(units, correlation)
    frame, margins = named(codes, totals)
    routes = {
        "SciPy L-BFGS-B, rows scaled": lambda: lbfgs(X, weights, totals),
        "IPF loop in NumPy": lambda: ipf(codes, X, weights, totals),
        "`calibrate`, CSR matrix": lambda: fd.calibrate(X, totals, weights, tol=TOL).x,
        "`calibrate`, DataFrame": lambda: fd.calibrate(frame, margins, weights, tol=TOL).x,
    }
    fd.calibrate(X, totals, weights)
    times = {}
    for name, route in routes.items():
        times[name], w = best_time(route, repeat=9, budget=3)
        if not (missed := residual(X.T @ w, w, totals)) <= TOL:
            raise RuntimeError(f"{name} ended at a residual of {missed:.1e}")
    baseline = next(iter(times.values()))
    return {name: f"{duration(time)} ({ratio(baseline / time)})" for name, time in times.items()}


def main(quick: bool):
    print_machine("numpy", "pandas")
    correlations = 0.0, 0.3, 0.7
    columns = [compare(20_000 if quick else 1_000_000, value) for value in correlations]
    header = ["Correlation between variables", *map(str, correlations)]
    print_table(header, [[name, *(column[name] for column in columns)] for name in columns[0]])
