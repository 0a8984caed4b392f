"""Import time, compile time, the next process's time, and the memory of a large solve."""

from bench import problems
from bench.processes import SMALL_SOLVE, first_and_next, import_time, solve_memory
from bench.report import duration, print_machine, print_table, rounded


def main(quick, names=""):
    print_machine()
    rows = [["`import fastdual`", duration(min(import_time() for _ in range(1 if quick else 5)))]]
    scripts = {"a 3-column solve": SMALL_SOLVE}
    chosen = problems.chosen(names, quick, default=["regional"])[-1:]
    for name in () if quick else chosen:
        problems.built(name)
        scripts[f"loading and solving {name}"] = (
            f"from bench.problems import load; assert load({name!r}).solve().success"
        )
    for label, code in scripts.items():
        first, later = map(duration, first_and_next(code))
        rows.append([f"First process, which compiles: {label}", first])
        rows.append([f"Next process: {label}", later])
    for name in chosen:
        memory = f"{rounded(solve_memory(name) / 2**20)} MiB"
        rows.append([f"Peak memory of solving {name}, beyond its inputs", memory])
    print_table(["What", "Cost"], rows)
