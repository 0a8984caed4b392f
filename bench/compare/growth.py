"""How time and memory grow on each family, from a tenth of its size to its full size."""

from bench.families import FAMILIES, make
from bench.processes import peak_memory
from bench.report import duration, print_machine, print_table, ratio, rounded
from bench.timing import best_time


def measure(name, size, seed):
    """Nonzeros, passes, seconds, and peak bytes beyond the inputs."""
    instance = make(name, size, seed)
    first, result = best_time(instance.solve, repeat=4, budget=1)
    instance.require_solved(result)
    memory, (second, _) = peak_memory(lambda: best_time(instance.solve, repeat=1))
    return instance.A.size, result.nfev, min(first, second), memory


def main(quick: bool, names: str = "", size: float = 1.0, seed: int = 0):
    print_machine()
    rows, size = [], 0.1 if quick else size
    for name in names.split(",") if names else ["table-4"] if quick else FAMILIES:
        small, large = (measure(name, share * size, seed) for share in (0.1, 1))
        entries, passes, time, memory = (
            ratio(after / before) if before else ""
            for before, after in zip(small, large, strict=True)
        )
        peak = f"{rounded(large[3] / 2**20)} MiB"
        rows.append([name, entries, passes, duration(small[2]), time, peak, memory])
    header = "Nonzeros", "Passes", "Time at a tenth", "Time", "Memory at full size", "Memory"
    print_table(["Growth of", *header], rows)
