"""The small plots of the claims page."""

import contextlib

from bench.data import ROOT

BOUND = {"color": "black", "linestyle": "--", "linewidth": 1}


@contextlib.contextmanager
def panels(name, count, quick):
    """A row of axes, saved as docs/images/NAME.png unless `quick`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.2 * count, 3.1), layout="constrained")
    axes = figure.subplots(1, count, squeeze=False)[0]
    yield axes
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.title.set_fontsize(10)
        panel.legend(frameon=False, fontsize=8)
    if not quick:
        folder = ROOT / "docs" / "images"
        folder.mkdir(exist_ok=True)
        figure.savefig(folder / f"{name}.png", dpi=90)
