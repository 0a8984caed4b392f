import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest

import fastdual as fd
from fastdual._cli import _plots

figure = pytest.importorskip("matplotlib.figure")
COUNTS = "from,to,count\n1,9,150\n"


def drawn(panel):
    axes = figure.Figure().subplots()
    panel(axes)
    return axes


@pytest.mark.parametrize(
    ("line", "name", "start"),
    [
        ("gravity skim.csv totals.csv --beta 0.1", "p.png", b"\x89PNG"),
        ("balance trips.csv totals.csv --cost skim.csv", "p.SVG", b"<?xml"),
        ("estimate-od . trips.csv counts.csv", "p.pdf", b"%PDF"),
    ],
)
def test_each_command_draws(run, line, name, start):
    run("skim . -o skim.csv", counts=COUNTS)
    assert run(f"{line} --plot {name}")[1] == ""
    assert Path(name).read_bytes().startswith(start)


def test_missing_matplotlib_is_said_before_any_file_is_read(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    _, err = run("balance absent.csv totals.csv --plot p.png", status=2)
    assert "pip install matplotlib" in err


def test_an_unknown_picture_format_is_refused(run):
    assert ".png .svg .pdf" in run("skim . --plot p.doc", status=2)[1]


def test_a_failed_drawing_leaves_the_old_picture(run, monkeypatch):
    def fail(self, path, **options):
        Path(path).write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(figure.Figure, "savefig", fail)
    Path("p.png").write_text("old")
    before = set(Path().iterdir())
    run("skim . --plot p.png", status=2)
    assert (Path("p.png").read_text(), set(Path().iterdir())) == ("old", before)


def test_trip_lengths_are_shares_of_the_trips_that_can_travel():
    cost, trips = np.array([1, 3, 99999, np.inf]), np.array([250, 749, 1, 500.0])
    shares, edges, _ = drawn(_plots.trip_lengths(cost, {"model": trips})).patches[0].get_data()
    assert dict(zip(edges[:-1][shares > 0], shares[shares > 0], strict=True)) == pytest.approx(
        {1: 25, 3: 74.9}
    )


@pytest.mark.parametrize("costs", [[0.0, 0.0], [4.5, 4.5], [-3.0, -1.5], [-2.0, -2.0]])
def test_odd_costs_all_fall_in_a_bin(costs):
    axes = drawn(_plots.trip_lengths(np.array(costs), {"model": np.ones(2)}))
    assert axes.patches[0].get_data().values.sum() == 100


def test_convergence_shows_each_iteration_or_that_there_was_none():
    panel = _plots.Convergence(Namespace(tol=None, plot="p.png"))
    assert drawn(panel).texts[0].get_text() == "solved at once"
    result = fd.solve(fd.Entropy(), [[1, 2]], [60], **panel.options)
    passes, residuals = drawn(panel).lines[0].get_data()
    assert (len(passes), passes[-1] <= result.nfev) == (result.nit, True)
    assert residuals[-1] <= 1e-6 < residuals[0]
