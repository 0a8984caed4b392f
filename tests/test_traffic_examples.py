import importlib
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from bench import roads
from bench.compare import bell_labs

EXAMPLES = Path(__file__).parents[1] / "examples"
BETA = 0.1


@pytest.fixture
def example(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    return importlib.import_module


def tntp(data, name):
    return [next((data / "tntp" / name).glob(f"*_{kind}.tntp")) for kind in ("net", "trips")]


def combined_gap(network, productions, attractions, trips, flow):
    """From the dual bound of a plain Furness loop, which needs no solver."""
    time = network.link_time(flow)
    table = np.exp(-BETA * network.skim(time)) * (1 - np.eye(len(trips)))
    columns, leaving, arriving = np.ones(len(trips)), productions > 0, attractions > 0
    for _ in range(2000):
        rows = productions / (table @ columns)
        columns = attractions / (rows @ table)
    least = productions[leaving] @ np.log(rows[leaving])
    least += attractions[arriving] @ np.log(columns[arriving])
    entropy = trips[trips > 0] @ np.log(trips[trips > 0])
    return 1 + (entropy - least) / BETA / (time @ flow)


def assert_is_equilibrium(network, productions, attractions, trips, flow):
    np.testing.assert_allclose(trips.sum(1), productions, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(trips.sum(0), attractions, rtol=1e-6, atol=1e-6)
    gained = np.bincount(network.head, flow) - np.bincount(network.tail, flow)
    gained[network.zones] -= trips.sum(0) - trips.sum(1)
    np.testing.assert_allclose(gained, 0, atol=1e-6)
    assert 0 <= combined_gap(network, productions, attractions, trips, flow) <= 1e-4


def test_evans_on_the_generated_town(example, tmp_path):
    evans = example("evans")
    town = evans.read(*evans.write_town(tmp_path))
    assert_is_equilibrium(*town, *evans.evans(*town, BETA)[:2])


@pytest.mark.parametrize("name", ["SiouxFalls", "Chicago-Sketch"])
def test_evans_reaches_a_combined_gap_of_1e_4(example, data, name):
    evans = example("evans")
    city = evans.read(*tntp(data, name))
    assert_is_equilibrium(*city, *evans.evans(*city, BETA)[:2])


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim"])
def test_aequilibrae_as_the_host_finds_the_table_that_evans_does(example, data, name):
    pytest.importorskip("aequilibrae")
    evans, files = example("evans"), tntp(data, name)
    trips, moved = example("aequilibrae_feedback").feedback(*files, BETA)
    wanted = evans.evans(*evans.read(*files), BETA)[0]
    assert moved[-1] <= 0.01 < moved[0]
    assert np.abs(trips - wanted).sum() <= 0.015 * wanted.sum()


@pytest.fixture
def script(example, monkeypatch):
    """Run an example as the gallery does, and return its variables. It must draw something."""
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: None)

    def run(name):
        monkeypatch.setattr(sys, "argv", [name])
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert plt.gca().has_data()
        return SimpleNamespace(**variables)

    yield run
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "needs"), [("evans", "fastdual"), ("aequilibrae_feedback", "aequilibrae")]
)
def test_the_scripts_run_with_no_files(script, capsys, name, needs):
    pytest.importorskip(needs)
    script(name)
    assert "19,167 trips" in capsys.readouterr().out


def test_a_table_adjusted_in_aequilibrae_fits_when_it_is_assigned_again(script):
    pytest.importorskip("aequilibrae")
    run = script("aequilibrae_host")
    result, counts = run.result, run.counts
    assert result.success and result.assignment is None and result.prior_geh.max() > 5
    np.testing.assert_allclose(result.link_flow, run.assign(result.x)[0], rtol=1e-9)
    flow = roads.equilibrium_flow(run.network, result.x, 1e-9)[run.links]
    assert (2 * (flow - counts) ** 2 < 2**2 * (flow + counts)).all()
    scaled = run.prior * run.truth.sum() / run.prior.sum()
    assert np.abs(result.x - run.truth).sum() < np.abs(scaled - run.truth).sum()


def test_bell_labs_estimates_are_nearer_the_observed_flows_than_their_priors(data):
    errors = list(bell_labs.errors(*bell_labs.observed()).values())
    assert all(after < 0.6 * before for before, after in errors)
    assert errors[-1][1] < 0.02
