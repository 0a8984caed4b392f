"""The pictures of the traffic commands. Each panel is a function that draws on given axes."""

import argparse
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fastdual._arrays import Floats
from fastdual._ids import quote
from fastdual._solver.result import Progress
from fastdual.io._atomic import atomic_stream

Panel = Callable[[Any], None]

_FORMATS = ("png", "svg", "pdf")
# These stay apart in grey, and for readers who confuse red and green.
_BEFORE, _AFTER, _GUIDE = "#e69f00", "#0b5394", "#777777"
# Above this many points a vector file stores them as an image.
_MOST_SHAPES = 5000


def check_plot(path: str) -> None:
    if _format(path) not in _FORMATS:
        raise ValueError(f"cannot draw {quote(Path(path).name)}: use one of .png .svg .pdf")
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        raise ImportError("--plot needs the matplotlib package: pip install matplotlib") from None


def _format(path: str) -> str:
    return Path(path).suffix[1:].lower()


def draw(path: str, *panels: Panel) -> None:
    """Write the panels side by side. It needs no display."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.2 * len(panels), 3.8), layout="constrained")
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        panel(axes)
        axes.spines[["top", "right"]].set_visible(False)
    with atomic_stream(path) as file:
        figure.savefig(file, format=_format(path), dpi=110)


class Convergence:
    """A solve's callback, and then the panel of what it saw."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._tol, self._seen = args.tol or 1e-6, list[tuple[int, float, float]]()
        self.options: dict[str, Any] = {"callback": self._record} if args.plot else {}

    def _record(self, step: Progress) -> None:
        gap = abs(step.gap) / (abs(step.fun) or np.inf)
        self._seen.append((step.nfev, step.residual, gap))

    def __call__(self, axes: Any) -> None:
        axes.set(title="Convergence", xlabel="passes", ylabel="relative error", yscale="log")
        passes, *errors = np.reshape(self._seen, (-1, 3)).T
        lines = zip(errors, ("residual", "duality gap"), (_AFTER, "#009e73"), strict=True)
        for error, label, colour in lines:
            if (shown := (error > 0) & np.isfinite(error)).any():
                style = ".-" if len(passes) < 40 else "-"
                axes.plot(passes[shown], error[shown], style, color=colour, label=label)
        if not axes.lines:
            axes.text(0.5, 0.7, "solved at once", ha="center", transform=axes.transAxes)
            axes.set(xlim=(0, 1), ylim=(self._tol / 10, 10 * max(self._tol, 0.1)))
        axes.axhline(self._tol, color=_GUIDE, linestyle=":", label="tolerance")
        axes.set_xlim(left=0)
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.legend(loc="best", frameon=False)


def _series(named: Mapping[str, Floats]) -> list[tuple[str, Floats, str]]:
    """The last series is the result; one before it is what that is compared with."""
    colours = (_BEFORE, _AFTER)[-len(named) :]
    return [(*item, colour) for item, colour in zip(named.items(), colours, strict=True)]


def trip_lengths(
    cost: Floats, tables: Mapping[str, Floats], title: str = "Trip lengths", of: str = "trips"
) -> Panel:
    def panel(axes: Any) -> None:
        axes.set(title=title, xlabel="cost", ylabel=f"share of {of} (%)")
        used = np.isfinite(cost) & np.any([table > 0 for table in tables.values()], axis=0)
        if not used.any():
            return
        costs = cost[used]
        edges = _bins(axes, costs, np.sum([table[used] for table in tables.values()], axis=0))
        for label, table, colour in _series(tables):
            if total := (trips := table[used]).sum():
                shares = np.histogram(costs, edges, weights=trips)[0] * (100 / total)
                mean = f"{label}, mean {trips @ costs / total:.4g}"
                axes.stairs(shares, edges, color=colour, linewidth=1.6, label=mean)
        axes.margins(x=0, y=0.2)
        axes.legend(loc="upper right", frameon=False)

    return panel


def _bins(axes: Any, costs: Floats, trips: Floats) -> Floats:
    """Round edges, without the last hundredth of trips: some skims use 99999 for never."""
    low, high = np.quantile(costs, [0, 0.99], weights=trips, method="inverted_cdf")
    locator = type(axes.xaxis.get_major_locator())()
    # Whole costs would fill bins of any other width unevenly.
    locator.set_params(nbins=40, steps=[1, 2, 5, 10], integer=bool((costs % 1 == 0).all()))
    edges = locator.tick_values(min(low, 0), max(high, low + abs(low) * 0.1) or 1.0)
    return np.append(edges, 2 * edges[-1] - edges[-2])


def against_targets(
    fits: Mapping[str, tuple[Floats, Floats]], title: str, xlabel: str, ylabel: str
) -> Panel:
    """Each series is (targets, values)."""

    def panel(axes: Any) -> None:
        axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
        for label, (targets, values), colour in _series(fits):  # type: ignore[arg-type]
            style = {"s": 12, "alpha": 0.75, "linewidths": 0, "color": colour, "label": label}
            axes.scatter(targets, values, rasterized=len(values) > _MOST_SHAPES, **style)
        axes.axline((0, 0), slope=1, color=_GUIDE, linewidth=0.8, zorder=0)
        top = axes.get_ylim()[1]
        axes.set(xlim=(0, None), ylim=(-0.015 * top, 1.15 * top))
        axes.legend(loc="upper left", frameon=False, handletextpad=0.1, markerscale=1.5)

    return panel
