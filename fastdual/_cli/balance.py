"""Scale a table's rows and columns to new totals (Furness, Fratar, IPF, RAS).

TOTALS is a CSV with the columns zone, productions and attractions, or zone, rows and columns.
FILE:NAME picks a matrix of an OMX file, or a column of a CSV.

examples: fastdual balance base.omx:car totals.csv -o future.omx
          fastdual balance seed.csv --rows rows.csv --columns columns.csv -o table.csv
"""

import argparse
import time

import numpy as np

import fastdual as fd
from fastdual._arrays import Floats
from fastdual._cli import _cell_limits, _plots, _zone_files
from fastdual._cli._flags import add_solver_flags, solver_options
from fastdual._cli._summary import conclude
from fastdual._models.tables.deterrence import mean_cost


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("seed", help="the table to scale; its zeros stay zeros")
    parser.add_argument("totals", nargs="?", help="the totals of its rows and columns")
    parser.add_argument("--cost", metavar="SKIM", help="report trip lengths before and after")
    _zone_files.add_total_flags(parser, ("rows", "columns"))
    _cell_limits.add_flags(parser).add_argument(
        "--signed", action="store_true", help="allow negative cells and totals (GRAS)"
    )
    _zone_files.add_table_flags(parser, "trips")
    add_solver_flags(parser)


def run(args: argparse.Namespace) -> int:
    if args.totals is None and args.productions is None and args.attractions is None:
        raise ValueError("give a file of totals, --rows or --columns")
    _zone_files.check_files(args, [args.seed, args.cost, *_cell_limits.files(args)])
    seed = _zone_files.read_trips(args, args.seed, signed=args.signed)
    seed, totals = _zone_files.read_totals(args, seed, signed=args.signed)
    bounds = _cell_limits.read_bounds(args, seed)
    cost = None
    if args.cost is not None:
        skim = _zone_files.read_costs(args, args.cost)
        cost = _zone_files.matched(args.cost, skim, seed, drop=True).values
    margins = {axis: sums for axis, sums in enumerate(totals) if sums is not None}

    convergence, began = _plots.Convergence(args), time.perf_counter()
    options = solver_options(args) | convergence.options
    result = fd.balance(
        seed,
        margins,
        bounds=bounds,
        integer=args.integer,
        rescale=args.rescale or False,
        **options,
    )
    seconds = time.perf_counter() - began

    facts = {"size": _zone_files.table_size(seed)}
    if result.success:
        tables = {"seed": seed.values, "balanced": result.x}
        facts["sum"] = " to ".join(f"{table.sum():,.2f}" for table in tables.values())
        panels: list[_plots.Panel] = [_sums(tables, margins), convergence]
        if cost is not None:
            means = (mean_cost(table, cost) for table in tables.values())
            facts["mean cost"] = " to ".join(f"{mean:.6g}" for mean in means)
            panels.insert(1, _plots.trip_lengths(cost, tables))
        _zone_files.write_table(args, result.x, seed)
        if args.plot:
            _plots.draw(args.plot, *panels)
    return conclude(args, result, seconds, facts, [args.output, args.plot])


def _sums(tables: dict[str, Floats], margins: dict[int, Floats]) -> _plots.Panel:
    targets = np.concatenate(list(margins.values()))
    known = ~np.isnan(targets)
    fits = {
        name: (targets[known], np.hstack([table.sum(axis=1 - axis) for axis in margins])[known])
        for name, table in tables.items()
    }
    return _plots.against_targets(fits, "Row and column sums", "target", "sum")
