"""How each solver fared on each case, as a table and as a picture."""

import re
from typing import NamedTuple

from bench.report import duration, print_table, ratio

US, TIMED_OUT = "fastdual", "timed out"


class Outcome(NamedTuple):
    seconds: float
    failure: str | None = None

    @classmethod
    def late(cls, limit):
        return cls(limit, TIMED_OUT)

    @classmethod
    def read(cls, cell):
        """From a cell of another comparison: "fails", "12.5 ms (3.0x)" or "> 6 s (> 40x)"."""
        if cell == "fails":
            return cls(0.0, "failed")
        late, number, unit = re.match(r"(> )?([\d,.]+) ([mu]?s)\b", cell).groups()
        seconds = float(number.replace(",", "")) * {"s": 1, "ms": 1e-3, "us": 1e-6}[unit]
        return cls.late(seconds) if late else cls(seconds)

    def text(self):
        if self.failure == TIMED_OUT:
            return f"{TIMED_OUT} at {self.seconds:g} s"
        return self.failure or duration(self.seconds)


def print_outcomes(title, cases):
    """`cases` maps each case to its outcomes by solver. Ratios are to fastdual's time."""

    def cell(solver, outcomes):
        outcome = outcomes[solver]
        if solver == US or outcome.failure not in (None, TIMED_OUT):
            return outcome.text()
        slower = ratio(outcome.seconds / outcomes[US].seconds, at_least=bool(outcome.failure))
        return f"{outcome.text()} ({slower})"

    solvers = list(next(iter(cases.values())))
    rows = [[case, *(cell(s, outcomes) for s in solvers)] for case, outcomes in cases.items()]
    print_table([title, *solvers], rows)


def draw(panels, path):
    """A dot for each time, on a logarithmic axis. `panels` maps titles to `cases`."""
    from matplotlib.figure import Figure

    heights = [sum(len(outcomes) + 1.5 for outcomes in cases.values()) for cases in panels.values()]
    figure = Figure(figsize=(8.5, 0.19 * sum(heights) + 0.9 * len(panels)), layout="constrained")
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=heights)
    for axes, (title, cases) in zip(grid[:, 0], panels.items(), strict=True):
        _draw_panel(axes, cases)
        axes.set_title(title, loc="left", fontweight="bold")
    grid[-1, 0].set_xlabel("Seconds to an accuracy of 1e-6, with set-up")
    figure.savefig(path, dpi=110)


def _draw_panel(axes, cases):
    every = [outcome for outcomes in cases.values() for outcome in outcomes.values()]
    times = [outcome.seconds for outcome in every if outcome.failure in (None, TIMED_OUT)]
    left, labels, row = min(times) / 3, {}, 0.0
    for case, outcomes in cases.items():
        axes.text(1.1 * left, row, case, fontsize=9, fontweight="bold", va="center")
        for solver, outcome in outcomes.items():
            row += 1
            labels[row] = solver
            _draw_outcome(axes, row, left, outcome, "#0b62b5" if solver == US else "#666666")
        row += 1.5
    axes.set(xscale="log", xlim=(left, 12 * max(times)), ylim=(row - 0.7, -0.9))
    axes.set_yticks(list(labels), labels.values(), fontsize=8)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(axis="x", color="#eeeeee")
    axes.spines[["top", "right"]].set_visible(False)


def _draw_outcome(axes, row, left, outcome, colour):
    at = outcome.seconds if outcome.failure in (None, TIMED_OUT) else left
    if at > left:
        axes.plot([left, at], [row, row], color=colour, linewidth=0.7, alpha=0.5)
        axes.plot(at, row, ">" if outcome.failure else "o", color=colour, markersize=5)
    style = {"textcoords": "offset points", "va": "center", "fontsize": 8}
    colour = "#b3261e" if outcome.failure else colour
    axes.annotate(outcome.text(), (at, row), (6, 0), color=colour, **style)
