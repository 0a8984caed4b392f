"""Find the cost of the shortest path between every pair of zones.

example: fastdual skim SiouxFalls_net.tntp --intrazonal 0.5 -o skim.omx
"""

import argparse
import time

import numpy as np

from fastdual._cli import _networks, _plots, _zone_files
from fastdual._cli._errors import Exit, complain
from fastdual._cli._flags import add_quiet_flag
from fastdual._cli._summary import show
from fastdual._ids import quote
from fastdual.io import Matrix


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", help=_networks.NETWORK_HELP)
    _networks.add_intrazonal_flag(parser)
    _networks.add_path_flags(parser)
    _zone_files.add_table_flags(parser, "cost", reads=False)
    add_quiet_flag(parser)


def run(args: argparse.Namespace) -> int:
    _zone_files.check_files(args, _networks.network_files(args))
    network = _networks.read_weighted(args)
    link_cost = _networks.read_given_flows(args, network)[1]
    began = time.perf_counter()
    skim = Matrix(network.skim(link_cost, args.intrazonal), network.zones, network.zones)
    seconds = time.perf_counter() - began

    joined = np.isfinite(skim.values)
    np.fill_diagonal(joined, True)
    if missing := np.count_nonzero(~joined):
        o, d = (quote(skim.zones[k]) for k in np.unravel_index(joined.argmin(), joined.shape))
        complain(f"warning: no path joins {missing:,} of the pairs, such as zone {o} to zone {d}")
    np.fill_diagonal(joined, False)
    facts = {"network": _networks.network_size(network)}
    if len(costs := skim.values[joined]):
        facts["costs"] = (
            f"{costs.min():.6g} to {costs.max():.6g} between zones, mean {costs.mean():.6g}"
        )
    facts["time"] = f"{seconds:.3f} s"

    _zone_files.write_table(args, skim.values, skim)
    if args.plot:
        panel = _plots.trip_lengths(
            skim.values, {"skim": joined * 1.0}, "Costs between zones", "pairs"
        )
        _plots.draw(args.plot, panel)
    wrote = ", ".join(filter(None, [args.output, args.plot]))
    show(args, facts | ({"wrote": wrote} if wrote else {}))
    return Exit.SOLVED
