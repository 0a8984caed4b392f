"""The zone tables and totals that the traffic commands read and write, matched by id."""

import argparse
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from fastdual._arrays import Floats
from fastdual._cli._flags import split_name
from fastdual._cli._outputs import check_outputs
from fastdual._cli._plots import check_plot
from fastdual._ids import Ids, listing, locate, quote
from fastdual.io import Matrix, read_matrix, read_zone_totals, write_matrix
from fastdual.io._errors import Source, broken
from fastdual.io._formats.omx import _h5py
from fastdual.io._registry import output_format
from fastdual.io._text.decoding import read_text
from fastdual.io._text.table import read_table
from fastdual.io._zone_totals import read_zone_values

Sides = tuple[Floats | None, Floats | None]

SIDES = "productions", "attractions"


def add_table_flags(parser: argparse.ArgumentParser, name: str, *, reads: bool = True) -> None:
    group = parser.add_argument_group("files")
    group.add_argument(
        "-o", "--output", metavar="FILE", help="write the table here: omx, csv, tntp, npz, npy, mtx"
    )
    group.add_argument("--name", default=name, help="of the table written (default %(default)s)")
    group.add_argument("--square", action="store_true", help="write CSV with one row an origin")
    group.add_argument("--plot", metavar="FILE", help="draw the result here: png, svg, pdf")
    if reads:
        group.add_argument("--lookup", metavar="NAME", help="the OMX lookup with the zone ids")
        group.add_argument(
            "--layout",
            choices=("long", "square", "bare"),
            help="of the CSV tables read (default: detected)",
        )


def add_total_flags(parser: argparse.ArgumentParser, flags: tuple[str, str] = SIDES) -> None:
    group = parser.add_argument_group("zone totals")
    for flag, side in zip(flags, SIDES, strict=True):
        group.add_argument(
            f"--{flag}", dest=side, metavar="FILE[:COLUMN]", help=f"take the {side} from here"
        )
    group.add_argument(
        "--rescale",
        nargs="?",
        const=flags[1],
        choices=flags,
        metavar="SIDE",
        help=f"scale the {flags[1]} (default) or the {flags[0]} to the other's sum",
    )
    group.add_argument(
        "--allow-missing", action="store_true", help="a zone with no total has no trips"
    )


def check_files(
    args: argparse.Namespace, inputs: Iterable[Source | None], *others: str | None
) -> None:
    """Refuse, before any long work, what could not be written after it."""
    named = [*inputs, *(getattr(args, name, None) for name in ("totals", *SIDES))]
    paths = [split_name(os.fspath(path))[0] for path in named if path is not None]
    check_outputs([args.output, args.plot, *others], paths)
    if args.output is not None and output_format(args.output) == "omx":
        _h5py()
    if args.plot is not None:
        check_plot(args.plot)


def read_trips(args: argparse.Namespace, text: str) -> Matrix:
    table = _read(args, text, 0.0)
    _require(text, table, (table.values >= 0) & (table.values < np.inf), "finite and nonnegative")
    return table


def read_costs(args: argparse.Namespace, text: str) -> Matrix:
    """A pair that the file leaves out cannot be reached."""
    table = _read(args, text, np.inf)
    _require(text, table, table.values > -np.inf, "above minus infinity")
    return table


def _read(args: argparse.Namespace, text: str, fill: float) -> Matrix:
    return read_matrix(*split_name(text), fill=fill, lookup=args.lookup, layout=args.layout)


def _require(path: str, table: Matrix, holds: Any, rule: str) -> None:
    if not holds.all():
        o, d = np.unravel_index(holds.argmin(), holds.shape)
        pair = f"zone {quote(table.zones[o])} to zone {quote(table.column_zones[d])}"
        raise broken(path, f"values must be {rule}, but {pair} has {table.values[o, d]:g}")


def matched(path: str, table: Matrix, other: Matrix, **options: Any) -> Matrix:
    """`table`, which came from `path`, in the zones of `other`."""
    try:
        return table.reorder(other.zones, other.column_zones, **options)
    except ValueError as error:
        raise broken(path, str(error)) from None


def read_totals(args: argparse.Namespace, table: Matrix) -> tuple[Matrix, Sides]:
    """Productions and attractions in the order of `table`, which takes their ids if it has none."""
    fill = 0.0 if args.allow_missing else None
    found: dict[int, tuple[str, Ids | None, Floats]] = {}
    if args.totals is not None:
        path = args.totals
        both = read_zone_totals(path, fill=fill)
        columns = enumerate((both.productions, both.attractions))
        found = {axis: (path, both.zones, sums) for axis, sums in columns if sums is not None}
    for axis, side in enumerate(SIDES):
        if (text := getattr(args, side)) is not None:
            path, column = split_name(text)
            found[axis] = path, *_read_side(path, column, fill)
    if not table.labelled:
        table = _with_ids(
            table, {axis: ids for axis, (_, ids, _) in found.items() if ids is not None}
        )
    zones = table.zones, table.column_zones
    sums = {axis: _in_order(*found[axis], zones[axis], args.allow_missing) for axis in found}
    return table, (sums.get(0), sums.get(1))


def _read_side(path: str, column: str | None, fill: float | None) -> tuple[Ids | None, Floats]:
    """A lone column of numbers has no ids, and is in the order of the table."""
    text: Any = read_text(path)  # A pipe can be read only once.
    ids, sums = read_zone_values(text, None, column, fill=fill)
    return None if read_table(text).width == 1 else ids, sums


def _with_ids(table: Matrix, known: dict[int, Ids]) -> Matrix:
    shape, zones = table.values.shape, [table.zones, table.column_zones]
    for axis, ids in reversed(known.items()):
        if len(ids) == shape[axis] and (locate(ids, np.arange(1, len(ids) + 1)) < 0).any():
            zones[axis] = ids
            if shape[0] == shape[1]:
                zones[1 - axis] = ids
    own = zones[0] is table.zones and zones[1] is table.column_zones
    return table if own else Matrix(table.values, *zones)  # type: ignore[arg-type]


def _in_order(path: str, ids: Ids | None, sums: Floats, zones: Ids, allow_missing: bool) -> Floats:
    if ids is None:
        if len(sums) != len(zones):
            raise broken(path, f"there are {len(sums)} values and no ids, for {len(zones)} zones")
        return sums
    found = locate(zones, ids)
    strays = (sums > 0) & ~np.isin(np.arange(len(ids)), found)
    if strays.any():
        raise broken(path, f"zone {listing(ids[strays])} has trips, but is not in the table")
    if (found < 0).any() and not allow_missing:
        advice = "pass --allow-missing if such zones have no trips"
        raise broken(path, f"there is no row for zone {listing(zones[found < 0])}; {advice}")
    return np.append(sums, 0.0)[found]


def write_table(args: argparse.Namespace, values: Floats, like: Matrix) -> None:
    if args.output is not None:
        layout = "square" if args.square else None
        write_matrix(args.output, replace(like, values=values), name=args.name, layout=layout)  # type: ignore[arg-type]


def table_size(table: Matrix) -> str:
    rows, columns = table.values.shape
    if np.array_equal(table.zones, table.column_zones):
        return f"{rows:,} zones"
    return f"{rows:,} origins, {columns:,} destinations"


def mean_cost(trips: Floats, cost: Floats) -> float:
    """Over the pairs that can be reached. NaN if those have no trips."""
    reached = np.isfinite(cost)
    total = float(trips.sum(where=reached))
    return float(np.vdot(trips, np.where(reached, cost, 0.0))) / total if total else np.nan
