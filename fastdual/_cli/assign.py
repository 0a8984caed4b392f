"""Load a trip table on a congested network, at user equilibrium.

FILE:NAME picks a matrix of an OMX file, or a column of a CSV.

example: fastdual assign SiouxFalls_net.tntp SiouxFalls_trips.tntp -o flows.csv --skim skim.omx
"""

import argparse
import time

import numpy as np

import fastdual as fd
from fastdual._cli import _estimates, _networks, _zone_files
from fastdual._cli._flags import solver_options, split_name
from fastdual._cli._outputs import check_outputs
from fastdual._cli._summary import conclude
from fastdual.io import Matrix, write_flows, write_matrix
from fastdual.io._registry import output_format
from fastdual.io._report import check_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", help=_networks.NETWORK_HELP)
    parser.add_argument("trips", help="the trip table")
    group = parser.add_argument_group("files")
    group.add_argument(
        "-o", "--output", metavar="FILE", help="write each link's flow and cost here"
    )
    group.add_argument("--skim", metavar="FILE", help="write the costs between zones here")
    group.add_argument("--counts", metavar="FILE", help="compare the flows with these counts")
    _zone_files.add_reading_flags(group)
    _networks.add_intrazonal_flag(parser)
    _networks.add_path_flags(parser, flows=False)
    _networks.add_equilibrium_flags(parser, "1e-6")


def run(args: argparse.Namespace) -> int:
    inputs = [split_name(text)[0] for text in (args.trips, args.counts) if text]
    check_outputs([args.output, args.skim], [*_networks.network_files(args), *inputs])
    check_report(args.output)
    if args.skim is not None:
        output_format(args.skim, "write_matrices", "write_array")
    network, trips, _ = _networks.with_trips(args, _networks.read_weighted(args), args.trips)
    counts = args.counts and _estimates.counts_of(args, network)

    began = time.perf_counter()
    loaded = fd.assign(network, trips, gap=args.gap or 1e-6, **solver_options(args))
    seconds = time.perf_counter() - began

    within, lost, used = np.trace(trips), loaded.unassigned.sum(), loaded.flow > 0
    between, paid = trips.sum() - within - lost, loaded.flow[used] @ loaded.cost[used]
    over = (loaded.flow > network.capacity) & (network.capacity > 0) & (network.b > 0)
    facts = {
        "network": _networks.network_size(network),
        "trips": f"{between:,.2f} assigned, {within:,.2f} within zones, {lost:,.2f} with no path",
        "cost": f"{paid:,.2f} in all" + f", {paid / (between or 1):.6g} a trip" * bool(paid),
        "links": f"{used.sum():,} used, {over.sum():,} over capacity",
    }
    for name, each in ("fit", counts), ("held out", counts and counts.held_out):
        if each:
            facts[name] = each.summary(loaded.routes.incidence(each.links) @ trips.ravel())
    if loaded.success and args.output is not None:
        write_flows(args.output, network, loaded.flow)
    if loaded.success and args.skim is not None:
        skim = Matrix(loaded.skim(args.intrazonal), network.zones, network.zones)
        write_matrix(args.skim, skim, name="cost")
    return conclude(args, loaded, seconds, facts, [args.output, args.skim])
