"""Estimate a trip table from a prior and link counts.

Trips take their shortest paths, or follow the flows or routes of your own assignment; on a
congested network, adjust-od does better. Counts are exact unless --sigma, --band or their file
says otherwise, and real counts seldom agree: start with --sigma 5.
FILE:NAME picks a matrix of an OMX file, or a column of a CSV.

example: fastdual estimate-od link.csv demand.csv counts.csv --sigma 5 -o trips.csv --plot fit.png
"""

import argparse
import time
from typing import Any

import numpy as np

import fastdual as fd
from fastdual._arrays import Floats
from fastdual._cli import _cell_limits, _estimates, _networks, _plots, _zone_files
from fastdual._cli._errors import complain
from fastdual._cli._flags import add_solver_flags, positive_number, solver_options
from fastdual._cli._summary import conclude
from fastdual.io import CountFit, Counts, Matrix, Network, read_routes
from fastdual.io._report import check_report, write_report

_MISLEADING = 0.05


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = _estimates.add_inputs(parser)
    parser.add_argument("--totals", metavar="FILE", help="productions and attractions to hold")
    parser.add_argument(
        "--scale", action="store_true", help="let the whole prior be scaled, as a sample needs"
    )
    group.add_argument(
        "--sigma",
        type=positive_number,
        metavar="S",
        help="make counts soft; the smaller, the closer the fit",
    )
    group.add_argument("--report", metavar="FILE", help="write each count's fit here")
    _networks.add_path_flags(parser).add_argument(
        "--routes", metavar="FILE", help="a CSV of o_zone_id, d_zone_id, volume, node_sequence"
    )
    _zone_files.add_total_flags(parser)
    _cell_limits.add_flags(parser)
    _zone_files.add_table_flags(parser, "trips")
    add_solver_flags(parser)


def run(args: argparse.Namespace) -> int:
    inputs = [*_networks.network_files(args), args.prior, args.counts, args.routes]
    _zone_files.check_files(args, inputs + _cell_limits.files(args), args.report)
    check_report(args.report)
    network, prior, given = _networks.with_trips(args, _networks.read_weighted(args), args.prior)
    flow, link_cost = _networks.read_given_flows(args, network)
    stated = _estimates.counts_of(args, network)
    counts = stated.relaxed(args.sigma, *(args.band or ()))
    if np.mean(np.asarray(counts.sigma) ** 2 > counts.compared_with(counts._band()[1])) > 0.5:
        complain(
            "warning: most counts have a sigma above their square root, and so weigh less than "
            "the prior; a smaller sigma fits them more closely"
        )
    table = Matrix(prior, network.zones, network.zones)
    productions, attractions = _zone_files.read_totals(args, table)[1]
    cost = network.skim(link_cost)
    incidence = _incidence(args, network, prior, cost, flow, link_cost)

    convergence, shares = _plots.Convergence(args), incidence(counts.links)
    began = time.perf_counter()
    result = fd.estimate_od(
        table,
        shares,
        counts,
        productions=productions,
        attractions=attractions,
        rescale=args.rescale or False,
        bounds=_cell_limits.read_bounds(args, table),
        integer=args.integer,
        scale=args.scale,
        **solver_options(args) | convergence.options,
    )
    seconds = time.perf_counter() - began
    if args.routes is None and flow is None:
        _warn_of_one_path(args, network, result.scale * prior, counts, shares)

    fit, held_out = CountFit(counts, result.prior_flow, result.flow), None
    facts = {"size": f"{_networks.network_size(network)}, {len(counts.labels):,} counts"}
    facts["fit before"] = counts.summary(result.prior_flow)
    if result.success:
        if counts.held_out is not None:
            shares = incidence(counts.held_out.links)
            held_out = CountFit(counts.held_out, shares @ prior.ravel(), shares @ result.x.ravel())
        facts |= _estimates.fit_facts(fit, held_out)
        facts |= _estimates.table_facts(prior, result.x, result.scale, cost, network)
        _estimates.write_estimate(args, result.x, network, given)
        if args.report:
            columns = _estimates.fit_columns(fit, held_out)
            columns["count"][: len(stated.values)] = (
                stated.values
            )  # A cap shows as its file has it.
            write_report(args.report, columns)
        if args.plot:
            _estimates.draw(args.plot, fit, (prior, result.x), cost, convergence)
    return conclude(args, result, seconds, facts, [args.output, args.report, args.plot])


def _warn_of_one_path(
    args: argparse.Namespace, network: Network, trips: Floats, counts: Counts, shares: Any
) -> None:
    from fastdual._models.traffic.assign import one_path_error

    if (error := one_path_error(network, trips, counts.links, shares, args.threads)) > _MISLEADING:
        complain(
            f"warning: each pair takes one path, but congestion would move the counted flows by "
            f"about {error:.0%}. The estimate may not survive an assignment: use adjust-od, or "
            "give --flows or --routes"
        )


def _incidence(
    args: argparse.Namespace,
    network: Network,
    prior: Floats,
    cost: Floats,
    flow: Floats | None,
    link_cost: Floats,
) -> Any:
    """A function from the links of counts to each pair's share of them."""
    from fastdual._models.traffic.assign import routes_behind, warn_of_pathless

    routes, joined = None, np.isfinite(cost)
    if args.routes is not None:
        routes = read_routes(args.routes, network, link_cost)
        joined = (routes.trips() > 0) | np.eye(len(cost), dtype=bool)
    elif flow is not None:
        routes = routes_behind(network, prior, flow, link_cost, args.threads)
    warn_of_pathless(network, np.where(joined, 0.0, prior), "cross no count", " of the prior")
    return routes.incidence if routes else lambda links: network.incidence(link_cost, links)
