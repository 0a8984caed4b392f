"""Adjust a trip table until its own equilibrium fits the counts.

It assigns and estimates in turn, finds the prior's overall scale, and judges the counts' errors
from the counts themselves. FILE:NAME picks a matrix of an OMX file, or a column of a CSV.

example: fastdual adjust-od link.csv demand.csv counts.csv --hold-out 0.2 -o out.omx --report r.html
"""

import argparse
import math
import time
from dataclasses import replace

import fastdual as fd
from fastdual._cli import _cell_limits, _estimates, _networks, _zone_files
from fastdual._cli._flags import positive_number, solver_options
from fastdual._cli._summary import conclude
from fastdual.io import Matrix, write_adjustment_report, write_flows
from fastdual.io._report import check_report, write_report
from fastdual.io._text.decoding import suffix


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = _estimates.add_inputs(parser)
    group.add_argument(
        "--sigma",
        type=positive_number,
        metavar="S",
        help="the counts' standard error, in vehicles (default: judged from the counts)",
    )
    group.add_argument(
        "--report",
        metavar="FILE",
        action="append",
        default=[],
        help="write a page on the result (.html), or each count's fit (.csv); may be repeated",
    )
    group = _cell_limits.add_bound_flags(parser)
    group.add_argument(
        "--max-change",
        type=lambda text: math.inf if text.lower() == "inf" else positive_number(text),
        default=4.0,
        metavar="F",
        help="keep each cell within this factor of the scaled prior (default %(default)g)",
    )
    group.add_argument(
        "--scale",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="whether the whole prior may be scaled freely (default: yes)",
    )
    parser.add_argument("--write-flows", metavar="FILE", help="write its equilibrium flows here")
    _networks.add_path_flags(parser, flows=False)
    _zone_files.add_table_flags(parser, "trips")
    _networks.add_equilibrium_flags(parser, "1e-8").add_argument(
        "--tol",
        type=positive_number,
        help="how far estimate and equilibrium may differ on the counted flows (default 0.02)",
    )


def run(args: argparse.Namespace) -> int:
    inputs = [*_networks.network_files(args), args.prior, args.counts, *_cell_limits.files(args)]
    _zone_files.check_files(args, inputs, args.write_flows, *args.report)
    pages = [path for path in args.report if suffix(path) in (".html", ".htm")]
    tables = [path for path in args.report if path not in pages]
    for path in args.write_flows, *tables:
        check_report(path)
    network, prior, given = _networks.with_trips(args, _networks.read_weighted(args), args.prior)
    counts = _estimates.counts_of(args, network)

    began = time.perf_counter()
    result = fd.adjust_od(
        network,
        prior,
        counts.relaxed(None, *args.band) if args.band else counts,
        sigma=args.sigma,
        scale=args.scale,
        max_change=args.max_change,
        bounds=_cell_limits.read_bounds(args, Matrix(prior, network.zones, network.zones)),
        gap=args.gap or 1e-8,
        **solver_options(args),
    )
    seconds = time.perf_counter() - began

    assert result.assignment is not None
    cost, fit = result.assignment.skim(), result.fit
    size = {"size": f"{_networks.network_size(network)}, {len(counts.labels):,} counts"}
    facts = size | _estimates.fit_facts(fit, result.held_out) | result.facts()
    facts |= _estimates.table_facts(prior, result.x, result.scale, cost, network)
    if result.success:
        _estimates.write_estimate(args, result.x, network, given)
        if args.write_flows:
            write_flows(args.write_flows, network, result.link_flow)
        files = {"network": args.network, "prior": args.prior, "counts": args.counts}
        for path in pages:
            write_adjustment_report(path, network, result, files | size)
        for path in tables:
            judged = replace(fit, counts=replace(fit.counts, sigma=result.sigma))
            write_report(path, _estimates.fit_columns(judged, result.held_out))
        if args.plot:
            _estimates.draw(args.plot, fit, (prior, result.x), cost)
    outputs = args.output, args.write_flows, *args.report, args.plot
    return conclude(args, result, seconds, facts, outputs)
