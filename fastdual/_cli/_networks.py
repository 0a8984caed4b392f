"""The network that a command reads, and the link costs at which it finds paths."""

import argparse
import math
from typing import Any

from fastdual._arrays import Floats
from fastdual._cli._flags import nonnegative_number
from fastdual._ids import locate
from fastdual._network import paths
from fastdual.io import Matrix, Network, _network_files, read_flows, read_network

NETWORK_HELP = "a TNTP network, a GMNS link.csv, or the folder of either"


def add_path_flags(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("paths")
    group.add_argument(
        "--flows", metavar="FILE", help="take link times from this assignment (default: free flow)"
    )
    for name, default in (("time", 1.0), ("length", 0.0), ("toll", 0.0)):
        group.add_argument(
            f"--{name}-weight",
            type=nonnegative_number,
            default=default,
            metavar="W",
            help=f"the cost of a unit of {name} (default %(default)g)",
        )
    group.add_argument(
        "--through-zones",
        action=argparse.BooleanOptionalAction,
        help="whether paths may pass through zones (default: as the network says)",
    )
    for name, units in ("length", "m, km, ft or mi"), ("speed", "km/h, mph or m/s"):
        group.add_argument(f"--{name}-unit", metavar="U", help=f"of a link table: {units}")
    group.add_argument(
        "--use", default="auto", help="close links that do not allow this (default auto), or all"
    )
    return group


def network_files(args: argparse.Namespace) -> list[Any]:
    """Every file that `read_priced_network` reads."""
    return [*_network_files.network_files(args.network), args.flows]


def read_priced_network(args: argparse.Namespace) -> tuple[Network, Floats]:
    network = read_network(
        args.network,
        through_zones=args.through_zones,
        length_unit=args.length_unit,
        speed_unit=args.speed_unit,
        use=args.use,
    )
    network = network.weighted(
        time=args.time_weight, length=args.length_weight, toll=args.toll_weight
    )
    if args.flows is None:
        return network, network.link_cost()
    flows = read_flows(args.flows, network)
    return network, network.link_cost(
        network.link_time(flows.flow) if flows.cost is None else flows.cost
    )


def network_size(network: Network) -> str:
    return (
        f"{len(network.zones):,} zones, {len(network.nodes):,} nodes, {len(network.tail):,} links"
    )


def add_intrazonal_flag(parser: argparse.ArgumentParser) -> None:
    def factor(text: str) -> float:
        return math.inf if text.lower() == "inf" else nonnegative_number(text)

    parser.add_argument(
        "--intrazonal",
        type=factor,
        metavar="F",
        help="a trip within a zone costs F times that to the nearest other zone; inf bars it",
    )


def set_intrazonal(cost: Matrix, factor: float | None) -> None:
    paths.set_intrazonal(cost.values, locate(cost.zones, cost.column_zones), factor)
