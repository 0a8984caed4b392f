"""What the commands that fit a table to counts share: their inputs, summary and outputs."""

import argparse
from typing import Any

import numpy as np

from fastdual._arrays import Floats
from fastdual._cli import _networks, _plots, _zone_files
from fastdual._cli._flags import nonnegative_number, split_name
from fastdual._models.tables.deterrence import mean_cost
from fastdual._network.counts import GOOD_GEH
from fastdual.io import CountFit, Counts, Matrix, Network, read_counts

COUNTS_HELP = "a CSV with from_node_id, to_node_id and count"


def _band(text: str) -> tuple[float, float]:
    """An argparse type: vehicles, and a share of the count."""
    size = nonnegative_number(text.removesuffix("%"))
    return (0.0, size / 100) if text.endswith("%") else (size, 0.0)


def add_inputs(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """The three files, and the group of flags on counts."""
    parser.add_argument("network", help=_networks.NETWORK_HELP)
    parser.add_argument("prior", help="the trip table to start from; its zeros stay zeros")
    parser.add_argument("counts", help=COUNTS_HELP)
    group = parser.add_argument_group("counts")
    group.add_argument(
        "--band", type=_band, metavar="B", help="accept flows within B of a count: 50, or 10%%"
    )
    group.add_argument(
        "--hold-out",
        type=nonnegative_number,
        metavar="SHARE",
        help="keep this share of the counts, drawn at random, only to judge the result",
    )
    return group


def counts_of(args: argparse.Namespace, network: Network) -> Counts:
    path, column = split_name(args.counts)
    counts = read_counts(path, network, column, where=dict(args.where))
    return counts.holding_out(args.hold_out) if getattr(args, "hold_out", None) else counts


def write_estimate(args: argparse.Namespace, x: Floats, network: Network, given: Matrix) -> None:
    """In the zones of the prior's file if that lists them all, and otherwise in the network's."""
    estimate = Matrix(x, network.zones, network.zones)
    if _networks.is_complete(given):
        estimate = _zone_files.matched(args.prior, estimate, given, fill=0.0)
    _zone_files.write_table(args, estimate.values, estimate)


def fit_facts(fit: CountFit, held_out: CountFit | None) -> dict[str, str]:
    facts = {}
    for name, each in ("fit", fit), ("held out", held_out):
        if each is not None:
            facts[f"{name} before"] = each.counts.summary(each.prior_flow)
            facts[f"{name} after"] = each.counts.summary(each.flow)
    worst = int(fit.geh.argmax())
    if fit.geh[worst] >= 0.01:
        flow, count = fit.flow[worst], fit.counts.compared_with(fit.flow)[worst]
        facts["worst fit"] = f"{fit.counts.labels[worst]}: {flow:,.1f} for a count of {count:,.1f}"
    return facts


def table_facts(
    prior: Floats, x: Floats, scale: float, cost: Floats, network: Network
) -> dict[str, str]:
    o, d = np.unravel_index(np.abs(x - scale * prior).argmax(), x.shape)
    pair = f"zone {network.zones[o]} to zone {network.zones[d]}"
    start = f"{scale * prior[o, d]:,.1f}" + " in the scaled prior" * bool(scale != 1)
    return {
        "trips": f"{prior.sum():,.2f} to {x.sum():,.2f}",
        "mean cost": " to ".join(f"{mean_cost(t, cost):.6g}" for t in (prior, x)),
        "most changed": f"{pair}, from {start} to {x[o, d]:,.1f} trips",
    }


def fit_columns(fit: CountFit, held_out: CountFit | None) -> dict[str, Any]:
    """A report with a row for each count."""

    def columns(fit: CountFit, note: Any) -> dict[str, Any]:
        counts = fit.counts.relaxed()
        return {
            "link": counts.labels,
            "count": fit.counts.values,
            **{name: getattr(counts, name) for name in ("lower", "upper", "sigma")},
            **{name: getattr(fit, name) for name in ("prior_flow", "flow", "prior_geh", "geh")},
            "note": np.broadcast_to(note, fit.flow.shape),
        }

    unused = (fit.prior_flow == 0) & (fit.flow == 0)
    parts = [columns(fit, np.where(unused, "no trips use this link", ""))]
    parts += [columns(held_out, "held out")] if held_out else []
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def draw(path: str, fit: CountFit, tables: tuple[Floats, Floats], cost: Floats, *more: Any) -> None:
    fits = {}
    for name, flow in ("prior", fit.prior_flow), ("estimate", fit.flow):
        good = f"GEH under {GOOD_GEH} on {np.mean(fit.counts.geh(flow) < GOOD_GEH):.1%}"
        fits[f"{name}, {good}"] = fit.counts.compared_with(flow), flow
    counts = _plots.against_targets(fits, "Link counts", "count", "modelled flow")
    lengths = _plots.trip_lengths(cost, dict(zip(("prior", "estimate"), tables, strict=True)))
    _plots.draw(path, counts, lengths, *more)
