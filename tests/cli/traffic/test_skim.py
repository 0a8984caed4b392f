from pathlib import Path

import numpy as np
import pytest

import fastdual as fd

SKIM = np.array([[0, 5, 8], [5, 0, 10], [7, 9, 0]])


def table(path="out.csv"):
    return fd.io.read_matrix(path, zones=[30, 7, 120], fill=np.inf).values


@pytest.mark.parametrize("flags", ["out.csv", "out.csv --square", "out.omx", "out.tntp", "out.npz"])
def test_every_format_with_ids_holds_the_skim(run, flags):
    out, err = run(f"skim . -o {flags}")
    assert (table(flags.split()[0]) == SKIM).all()
    assert "3 zones, 4 nodes, 7 links" in out
    assert not err


def test_costs_can_be_lengths_or_congested_times(run):
    run("skim link.csv --time-weight 0 --length-weight 2 -o out.csv")
    assert table()[0].tolist() == [0, 2, 20]
    volumes = "".join(f"{link},{200 * (link == 'd')}\n" for link in "abcdefg")
    run("skim link.csv --flows flows.csv -o out.csv", flows="link_id,volume\n" + volumes)
    np.testing.assert_allclose(table()[:, 1], [6, 0, 5 + 4 * (1 + 0.15 * 2**4)])


@pytest.mark.parametrize(("factor", "diagonal"), [("0.5", [2.5, 2.5, 3.5]), ("inf", [np.inf] * 3)])
def test_intrazonal_costs(run, factor, diagonal):
    run(f"skim . --intrazonal {factor} -o out.csv")
    assert table().diagonal().tolist() == diagonal


def test_pairs_with_no_path_are_infinite_and_named(run):
    links = Path("link.csv").read_text().replace("e,3,9,5,5,100\n", "")
    _, err = run("skim . --intrazonal 0.5 -o out.csv --plot skim.png", link=links)
    assert table()[2].tolist() == [np.inf, np.inf, 0]
    assert "2 of the pairs, such as zone '120'" in err


@pytest.mark.parametrize("name", ["link.csv", "node.csv"])
def test_no_part_of_the_network_is_overwritten(run, name):
    assert "is also an input" in run(f"skim . -o {name}", status=2)[1]
