"""Estimate the trips of a generated city from its link counts. It needs no files.

The city is a grid of streets with a zone at every crossing. Its true trips give the zone totals
and the counts, and an outdated table is the prior.
"""

import argparse
import time

import numpy as np

import fastdual as fd
from fastdual._arrays import Floats
from fastdual._cli._flags import add_solver_flags, positive_integer, solver_options
from fastdual._cli._summary import conclude, show

_SIDES = range(3, 61)
_MOST_PASSES_TO_REPEAT = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--side",
        type=positive_integer,
        default=24,
        metavar="N",
        help=f"make N by N zones, for N from {_SIDES[0]} to {_SIDES[-1]} (default %(default)s)",
    )
    add_solver_flags(parser)


def run(args: argparse.Namespace) -> int:
    from fastdual._models.traffic.city import generate_city

    if args.side not in _SIDES:
        raise ValueError(f"--side must be from {_SIDES[0]} to {_SIDES[-1]}, not {args.side}")
    show(args, {"note": "the first run after an install compiles, which takes about half a minute"})
    city = generate_city(args.side)
    zones, counts = len(city.trips), city.incidence.shape[0]
    given = city.prior, city.incidence, city.incidence @ city.trips.ravel()
    totals = {"productions": city.trips.sum(axis=1), "attractions": city.trips.sum(axis=0)}
    network = f"{zones:,} zones, {zones**2:,} zone pairs, {city.links:,} links, {counts:,} counts"
    size = 2 * zones + counts, zones**2, 2 * zones**2 + city.incidence.nnz
    show(args, {"city": network, "size": "{:,} rows, {:,} columns, {:,} nonzeros".format(*size)})

    # Solving twice keeps the compiler, which runs once after an install, out of the time.
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        result = fd.estimate_od(*given, **totals | solver_options(args))
        seconds.append(time.perf_counter() - began)
        if not result.success or result.nfev > _MOST_PASSES_TO_REPEAT:
            break
    facts = {
        "counts": _errors(result.prior_flow, result.flow, given[2]),
        "trips": _errors(city.prior, result.x, city.trips),
    }
    status = conclude(args, result, seconds[-1], facts)
    if len(seconds) > 1:
        show(args, {"first run": f"{seconds[0]:.3f} s, with compiling or loading the kernels"})
    return status


def _errors(before: Floats, after: Floats, truth: Floats) -> str:
    prior, estimate = (np.abs(guess - truth).sum() / truth.sum() for guess in (before, after))
    return f"off by {prior:.1%} in the prior, and by {estimate:.1%} in the estimate"
