"""Distribute trips between zones by the gravity model.

TOTALS is a CSV with the columns zone, productions and attractions. With only one of the two,
the model is singly constrained. FILE:NAME picks a matrix of an OMX file, or a column of a CSV.

examples: fastdual gravity skims.omx:time totals.csv --beta 0.1 -o trips.omx
          fastdual gravity skim.csv --observed survey.csv --plot fit.png
"""

import argparse
import time

import numpy as np

import fastdual as fd
from fastdual._arrays import Floats
from fastdual._cli import _networks, _plots, _zone_files
from fastdual._cli._errors import complain
from fastdual._cli._flags import add_solver_flags, solver_options
from fastdual._cli._summary import conclude
from fastdual._models.tables.gravity_model import DETERRENCES
from fastdual.io import Matrix


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cost", help="a skim; a pair that it leaves out gets no trips")
    parser.add_argument("totals", nargs="?", help="(default: the sums of --observed)")
    parser.add_argument(
        "--observed", metavar="TRIPS", help="a table to compare with; its mean cost is the default"
    )
    _networks.add_intrazonal_flag(parser)
    group = parser.add_argument_group("deterrence")
    either = group.add_mutually_exclusive_group()
    either.add_argument("--beta", type=_networks.nonnegative_number, help="its strength")
    either.add_argument("--mean-cost", type=float, metavar="C", help="find beta from this")
    forms = "exp(-beta c) (default), c^-beta, or c^alpha exp(-beta c)"
    group.add_argument("--deterrence", choices=DETERRENCES, default="exponential", help=forms)
    group.add_argument("--alpha", type=float, help="for combined deterrence")
    _zone_files.add_total_flags(parser)
    _zone_files.add_table_flags(parser, "trips")
    add_solver_flags(parser)


def run(args: argparse.Namespace) -> int:
    if args.observed is None and args.beta is None and args.mean_cost is None:
        raise ValueError("give --beta, --mean-cost or --observed")
    if not (args.observed or args.totals or args.productions or args.attractions):
        raise ValueError("give a file of totals, --productions, --attractions or --observed")
    _zone_files.check_files(args, [args.cost, args.observed])
    cost, totals = _zone_files.read_totals(args, _zone_files.read_costs(args, args.cost))
    observed, mean_cost = None, args.mean_cost
    if args.observed is not None:
        cost, observed = _observed(args, cost)
        if totals[0] is None and totals[1] is None:
            totals = observed.sum(axis=1), observed.sum(axis=0)
        if args.beta is None and mean_cost is None:
            mean_cost = _zone_files.mean_cost(observed, cost.values)
    else:
        _networks.set_intrazonal(cost, args.intrazonal)

    convergence, began = _plots.Convergence(args), time.perf_counter()
    result = fd.gravity(
        cost.values,
        *totals,
        beta=args.beta,
        mean_cost=mean_cost,
        deterrence=args.deterrence,
        alpha=args.alpha,
        rescale=args.rescale or False,
        zones=(cost.zones, cost.column_zones),
        **solver_options(args) | convergence.options,
    )
    seconds = time.perf_counter() - began

    sides = [side for side, sums in zip(_zone_files.SIDES, totals, strict=True) if sums is not None]
    model = f"{args.deterrence} deterrence, constrained to {' and '.join(sides)}"
    facts = {"size": _zone_files.table_size(cost), "model": model}
    if result.success:
        facts |= _facts(result, cost, observed)
        _zone_files.write_table(args, result.x, cost)
        if args.plot:
            tables = ({} if observed is None else {"observed": observed}) | {"model": result.x}
            _plots.draw(args.plot, _plots.trip_lengths(cost.values, tables), convergence)
    return conclude(args, result, seconds, facts, [args.output, args.plot])


def _observed(args: argparse.Namespace, cost: Matrix) -> tuple[Matrix, Floats]:
    """The costs, and the observed trips of the pairs that those leave open."""
    table = _zone_files.read_trips(args, args.observed)
    if table.labelled and not cost.labelled and table.values.shape == cost.values.shape:
        cost = _zone_files.matched(args.cost, cost, table)
    trips = _zone_files.matched(args.observed, table, cost).values
    _networks.set_intrazonal(cost, args.intrazonal)
    closed = np.isinf(cost.values)
    if lost := trips.sum(where=closed):
        complain(f"warning: left out {lost:,.6g} observed trips of pairs with no finite cost")
        trips[closed] = 0.0
    if not trips.any():
        raise ValueError(f"{args.observed}: there are no trips")
    return cost, trips


def _facts(result: fd.GravityResult, cost: Matrix, observed: Floats | None) -> dict[str, str]:
    facts = {"beta": f"{result.beta:.8g}", "mean cost": f"{result.mean_cost:.8g}"}
    facts["trips"] = f"{result.x.sum():,.2f}"
    if observed is not None:
        facts["mean cost"] += f" (observed {_zone_files.mean_cost(observed, cost.values):.8g})"
        facts["trips"] += f" (observed {observed.sum():,.2f})"
    if result.x.any() and np.array_equal(cost.zones, cost.column_zones):
        share = result.x.trace() / result.x.sum()
        facts["intrazonal"] = f"{share:.1%} of trips"
        if observed is not None:
            facts["intrazonal"] += f" (observed {observed.trace() / observed.sum():.1%})"
            if share and not observed.trace():
                complain("warning: no observed trip stays in its zone; see --intrazonal inf")
    if result.beta < 0:
        complain("warning: beta is negative, so this mean cost makes far zones attract more")
    return facts
