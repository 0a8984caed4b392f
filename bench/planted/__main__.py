"""Judge the verdicts on a range of planted problems, and print each seed that fails.

    python -m bench.planted LAST | FIRST LAST

It exits with 1 if a verdict is false, or if more than one problem in 10,000 gets none.
"""

import collections
import sys
import time

from bench.planted import verdict


def main(seeds):
    tally, seconds = collections.defaultdict(collections.Counter), collections.Counter()
    for seed in seeds:
        began = time.process_time()
        try:
            kind, outcome = verdict(seed)
        except Exception as error:
            kind, outcome = "error", f"false: {error!r:.200}"
        seconds[kind] += time.process_time() - began
        tally[kind][outcome.partition(":")[0]] += 1
        if outcome != "right":
            print(seed, kind, outcome, flush=True)
    seconds["all"], tally["all"] = seconds.total(), sum(tally.values(), collections.Counter())
    print("| Kind | Right | False | None | ms each |\n|---|--:|--:|--:|--:|")
    for kind, counts in tally.items():
        figures = " | ".join(f"{counts[outcome]:,}" for outcome in ("right", "false", "none"))
        print(f"| {kind} | {figures} | {1e3 * seconds[kind] / counts.total():.1f} |")
    return bool(tally["all"]["false"] or tally["all"]["none"] > len(seeds) / 10_000)


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3 or not all(map(str.isdigit, sys.argv[1:])):
        sys.exit(__doc__)
    sys.exit(main(range(*map(int, sys.argv[1:]))))
