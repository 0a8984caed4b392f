"""Estimate a trip table from a prior and link counts.

Trips take the shortest paths, or the routes of your own assignment. Counts are exact unless
--sigma, --band or their file says otherwise, and real counts seldom agree: start with --sigma 5.
FILE:NAME picks a matrix of an OMX file, or a column of a CSV.

example: fastdual estimate-od link.csv demand.csv counts.csv --sigma 5 -o trips.csv --plot fit.png
"""

import argparse
import time
from typing import Any

import numpy as np

import fastdual as fd
from fastdual._arrays import Floats
from fastdual._cli import _networks, _plots, _zone_files
from fastdual._cli._errors import complain
from fastdual._cli._flags import add_solver_flags, positive_number, solver_options, split_name
from fastdual._cli._summary import conclude
from fastdual._ids import listing, locate
from fastdual._models.tables.deterrence import mean_cost
from fastdual.io import Counts, Matrix, Network, read_counts, read_routes
from fastdual.io._report import check_report, write_report

_GOOD_GEH = 5


def _band(text: str) -> tuple[float, float]:
    """An argparse type: vehicles, and a share of the count."""
    size = _networks.nonnegative_number(text.removesuffix("%"))
    return (0.0, size / 100) if text.endswith("%") else (size, 0.0)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", help=_networks.NETWORK_HELP)
    parser.add_argument("prior", help="the trip table to start from; its zeros stay zeros")
    parser.add_argument("counts", help="a CSV with from_node_id, to_node_id and count")
    parser.add_argument("--totals", metavar="FILE", help="productions and attractions to hold")
    group = parser.add_argument_group("counts")
    group.add_argument(
        "--sigma",
        type=positive_number,
        metavar="S",
        help="make counts soft; the smaller, the closer the fit",
    )
    group.add_argument(
        "--band", type=_band, metavar="B", help="accept flows within B of a count: 50, or 10%%"
    )
    group.add_argument("--report", metavar="FILE", help="write each count's fit here")
    _networks.add_path_flags(parser).add_argument(
        "--routes", metavar="FILE", help="a CSV of o_zone_id, d_zone_id, volume, node_sequence"
    )
    _zone_files.add_total_flags(parser)
    _zone_files.add_table_flags(parser, "trips")
    add_solver_flags(parser)


def run(args: argparse.Namespace) -> int:
    inputs = [*_networks.network_files(args), args.prior, args.counts, args.routes]
    _zone_files.check_files(args, inputs, args.report)
    check_report(args.report)
    network, link_cost = _networks.read_priced_network(args)
    given = _zone_files.read_trips(args, args.prior)
    network, prior = _on_shared_zones(args.prior, network, given)
    path, column = split_name(args.counts)
    counts = read_counts(path, network, column)
    targets = counts.relaxed(args.sigma, *(args.band or ()))
    if np.mean(np.asarray(targets.sigma) ** 2 > targets.compared_with(targets._band()[1])) > 0.5:
        complain(
            "warning: most counts have a sigma above their square root, and so weigh less than "
            "the prior; a smaller sigma fits them more closely"
        )
    productions, attractions = _zone_files.read_totals(args, prior)[1]
    cost = network.skim(link_cost)
    incidence = _incidence(args, network, link_cost, counts, prior, cost)

    convergence, began = _plots.Convergence(args), time.perf_counter()
    result = fd.estimate_od(
        prior,
        incidence,
        targets,
        productions=productions,
        attractions=attractions,
        rescale=args.rescale or False,
        **solver_options(args) | convergence.options,
    )
    seconds = time.perf_counter() - began

    facts = {"size": f"{_networks.network_size(network)}, {len(counts.labels):,} counts"}
    facts["fit before"] = _fit(targets, result.prior_flow)
    if result.success:
        tables = {"prior": prior.values, "estimate": result.x}
        facts |= _facts(result, targets, tables, cost)
        _write_estimate(args, Matrix(result.x, prior.zones, prior.zones), given)
        if args.report:
            write_report(args.report, _report(result, targets, counts))
        if args.plot:
            lengths = _plots.trip_lengths(cost, tables)
            _plots.draw(args.plot, _counts_panel(result, targets), lengths, convergence)
    outputs = args.output, args.report, args.plot
    return conclude(args, result, seconds, facts, outputs)


def _is_complete(table: Matrix) -> bool:
    """Whether its file has ids, and lists its zones whether they have trips or not."""
    return table.labelled and table.fill is None


def _on_shared_zones(path: str, network: Network, given: Matrix) -> tuple[Network, Matrix]:
    """A complete table may cover fewer zones than the network, as where every node is one."""
    if _is_complete(given):
        lacking = (locate(network.zones, given.zones) < 0) & (
            locate(network.zones, given.column_zones) < 0
        )
        if lacking.any() and not lacking.all():
            complain(f"warning: {path} lacks the network's zone {listing(network.zones[lacking])}")
            network = network.reorder(network.zones[~lacking])
    zones = Matrix(np.empty((0, 0)), network.zones, network.zones)
    return network, _zone_files.matched(path, given, zones, fill=0.0)


def _write_estimate(args: argparse.Namespace, estimate: Matrix, given: Matrix) -> None:
    if _is_complete(given):
        estimate = _zone_files.matched(args.prior, estimate, given, fill=0.0)
    _zone_files.write_table(args, estimate.values, estimate)


def _incidence(
    args: argparse.Namespace,
    network: Network,
    link_cost: Floats,
    counts: Counts,
    prior: Matrix,
    cost: Floats,
) -> Any:
    if args.routes is None:
        incidence, joined = network.incidence(link_cost, counts.links), np.isfinite(cost)
    else:
        routes = read_routes(args.routes, network, link_cost)
        incidence, joined = routes.incidence(counts.links), routes.trips() > 0
        np.fill_diagonal(joined, True)
    stranded = np.where(joined, 0.0, prior.values)
    if stranded.any():
        o, d = prior.zones[list(np.unravel_index(stranded.argmax(), stranded.shape))]
        complain(
            f"warning: {stranded.sum():,.6g} trips of the prior have no path, and so cross no "
            f"count; the most are from zone {o} to zone {d}"
        )
    return incidence


def _good_share(targets: Counts, flow: Floats) -> str:
    return f"GEH under {_GOOD_GEH} on {np.mean(targets.geh(flow) < _GOOD_GEH):.1%}"


def _fit(targets: Counts, flow: Floats) -> str:
    counts = targets.compared_with(flow)
    error = np.sqrt(np.mean((flow - counts) ** 2))
    share = f" ({error / counts.mean():.1%} of the mean count)" if counts.any() else ""
    mean = f"mean GEH {targets.geh(flow).mean():.2f}"
    return f"{_good_share(targets, flow)}, {mean}, RMSE {error:,.1f}{share}"


def _facts(
    result: fd.ODResult, targets: Counts, tables: dict[str, Floats], cost: Floats
) -> dict[str, str]:
    facts = {"fit after": _fit(targets, result.flow)}
    worst = int(result.geh.argmax())
    if result.geh[worst] >= 0.01:
        flow, count = result.flow[worst], targets.compared_with(result.flow)[worst]
        facts["worst fit"] = f"{targets.labels[worst]}: {flow:,.1f} for a count of {count:,.1f}"
    facts["trips"] = " to ".join(f"{table.sum():,.2f}" for table in tables.values())
    means = (mean_cost(table, cost) for table in tables.values())
    return facts | {"mean cost": " to ".join(f"{mean:.6g}" for mean in means)}


def _report(result: fd.ODResult, targets: Counts, counts: Counts) -> dict[str, Any]:
    unused = np.isin(np.arange(len(result.flow)), result.unused)
    return {
        "link": counts.labels,
        "count": counts.values,
        "lower": targets.lower,
        "upper": targets.upper,
        "sigma": targets.sigma,
        **{name: getattr(result, name) for name in ("prior_flow", "flow", "prior_geh", "geh")},
        "note": np.where(unused, "no trips use this link", ""),
    }


def _counts_panel(result: fd.ODResult, targets: Counts) -> _plots.Panel:
    fits = {
        f"{name}, {_good_share(targets, flow)}": (targets.compared_with(flow), flow)
        for name, flow in (("prior", result.prior_flow), ("estimate", result.flow))
    }
    return _plots.against_targets(fits, "Link counts", "count", "modelled flow")
