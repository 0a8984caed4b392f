"""Theorems 1, 2 and 3: the observed error against its bound."""

import math
import warnings

import numpy as np

import fastdual as fd
from bench import problems
from bench.claims._plots import BOUND, panels
from bench.claims._simplex import nearest_multipliers, on_simplex
from bench.report import print_table


def worst_function(n):
    """Nesterov's quadratic, on which no gradient method beats the rate. L is 4."""

    def fun(x):
        gradient = 2 * x - np.r_[0, x[:-1]] - np.r_[x[1:], 0]
        value, gradient[0] = 0.5 * x @ gradient - x[0], gradient[0] - 1
        return value, gradient

    return fun, 1 - np.arange(1, n + 1) / (n + 1)


def theorem_1(quick):
    n = 100 if quick else 1000
    fun, solution = worst_function(n)
    N = np.arange(1, 3 * n + 1)
    bound = 2 * 4 * (solution @ solution) / (N + 1) ** 2
    variants = {"simplified": {"L": 4}, "exact": {"L": 4, "steps": "exact"}, "L not given": {}}
    with panels("theorem-1", 1, quick) as (panel,):
        for name, options in variants.items():
            values = []
            fd.minimize(
                fun,
                np.zeros(n),
                method=fd.methods.FGM(**options),
                jac=True,
                tol=1e-12,
                max_iter=len(N),
                callback=lambda x, seen=values: seen.append(fun(x)[0]),
            )
            errors = np.array(values) - fun(solution)[0]
            panel.loglog(N, errors, label=name, linewidth=4 if name == "simplified" else 1.5)
            yield f"1: f - f*, {name}", len(N), np.max(errors / bound)
        panel.loglog(N, bound, label="$2LR^2/(N+1)^2$", **BOUND)
        panel.set(xlabel="N", ylabel="$f - f_*$", title=f"Nesterov's worst function, n = {n}")


def theorem_2(name, quick):
    problem = on_simplex(name)
    y = nearest_multipliers(problem)
    least, R = problem.value(problem.response(y)), np.linalg.norm(y)
    L = problem.A.multiply(problem.A).sum(axis=0).max()
    N = np.unique(np.geomspace(1, 300 if quick else 20_000, 150).astype(int))
    wanted, seen = set(N), []

    def record(progress):
        if progress.nit in wanted:
            seen.append((abs(problem.value(progress.x) - least), problem.miss(progress.x)))

    problem.solve(fd.methods.FGM(p=1), tol=1e-12, max_iter=N[-1], callback=record)
    errors, misses = np.transpose(seen)
    gamma = 18 * L * R**2 / (N + 1.0) ** 2
    shown = (
        ("abs(g - g*)", "$|g(x^N) - g_*|$", errors, "$18LR^2/(N+1)^2$", gamma),
        ("norm(A x - b)", r"$\|Ax^N - b\|_2$", misses, "$18LR/(N+1)^2$", gamma / R),
    )
    with panels("theorem-2", 2, quick) as axes:
        for panel, (row, label, observed, formula, bound) in zip(axes, shown, strict=True):
            panel.loglog(N, observed, label=label)
            panel.loglog(N, bound, label=formula, **BOUND)
            panel.set(xlabel="N", title=f"{name}: L = {L:.0f}, R = {R:.1f}")
            yield f"2: {row}", N[-1], np.max(observed / bound)


def theorem_3(quick):
    A = problems.load("random-small").A[:100, :130].toarray() + np.eye(100, 130)
    y = np.random.default_rng(0).standard_normal(100)
    b, (mu, *_, L) = -A @ (A.T @ y), np.linalg.eigvalsh(A @ A.T)
    period, R, eps = math.ceil(math.sqrt(8 * L / mu)), np.linalg.norm(y), 1e-8
    distances = [R**2]
    result = fd.solve(
        fd.Quadratic(),
        A,
        b,
        method=fd.methods.Restarted(mu=mu, eps=eps, eps_tilde=eps),
        callback=lambda progress: distances.append(np.sum((progress.y - y) ** 2)),
    )
    N = np.arange(len(distances))
    ends = np.array(distances[::period])
    with panels("theorem-3", 1, quick) as (panel,):
        panel.semilogy(N, distances, label="each step")
        panel.semilogy(N[::period], ends, "o", markersize=4, label="restarts")
        panel.semilogy(N, R**2 * 0.5 ** (N / period), label="halved at each restart", **BOUND)
        title = rf"Least norm, 100 by 130, $L/\mu$ = {L / mu:.0f}"
        panel.set(xlabel="N", ylabel=r"$\|y - y_*\|_2^2$", title=title)
    restarts = math.ceil(math.log2(2 * L * mu * max(R**4, R**2) / eps**2))
    yield "3: squared distance over one restart", result.nit, np.max(ends[1:] / ends[:-1]) / 0.5
    yield "3: steps until rule (15) holds", result.nit, result.nit / (period * restarts)


def main(quick):
    network = problems.chosen("", quick, ["barcelona"])[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.ConvergenceWarning)  # These runs end at max_iter.
        rows = [*theorem_1(quick), *theorem_2(network, quick), *theorem_3(quick)]
    print_table(
        ["Theorem and quantity", "Steps", "Largest share of the bound"],
        [[name, f"{steps:,}", f"{share:.2g}"] for name, steps, share in rows],
    )
