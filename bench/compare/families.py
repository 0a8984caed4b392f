"""Fifteen families of entropy problems, each against a specialist's script."""

import math
import statistics

from bench.families import FAMILIES, make
from bench.families.scripts import SCRIPTS, race
from bench.report import duration, print_machine, print_table, ratio
from bench.timing import best_time


def compare(name, size, seed, limit):
    """A row of the table, and the speed-up or its lower bound."""
    instance, script = make(name, size, seed), SCRIPTS[name]
    instance.solve(tol=0.1)
    ours, result = best_time(instance.solve, repeat=5, budget=2)
    instance.require_solved(result)
    theirs = race(script, instance, limit)
    if theirs < limit / 10:
        theirs = min(theirs, race(script, instance, limit))
    late, speed_up = theirs == math.inf, min(theirs, limit) / ours
    sizes = (f"{count:,}" for count in (*instance.A.shape, instance.A.size))
    peer = f"`{script.__name__}`", f"> {limit:g} s" if late else duration(theirs)
    return [
        name,
        *sizes,
        duration(ours),
        f"{result.nfev:,}",
        *peer,
        ratio(speed_up, late),
    ], speed_up


def main(quick: bool, names: str = "", size: float = 1.0, seed: int = 0, limit: float = 15.0):
    print_machine("numpy")
    chosen = names.split(",") if names else ["table-4", "od-shares"] if quick else FAMILIES
    rows = [compare(name, 0.02 if quick else size, seed, limit) for name in chosen]
    header = "Family", "Rows", "Columns", "Nonzeros", "fastdual", "Passes", "Script", "Its time"
    print_table([*header, "Speed-up"], [row for row, _ in rows])
    gains = [speed_up for _, speed_up in rows]
    print(f"Geometric mean {ratio(statistics.geometric_mean(gains))}, worst {ratio(min(gains))}.")
