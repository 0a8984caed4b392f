import re
from pathlib import Path

import numpy as np
import pytest

import fastdual as fd

ZONES = [30, 7, 120]
COST = np.array([[1, 5, 8], [4, 2, 10], [7, 9, 3.0]])
PRODUCTIONS, ATTRACTIONS = np.array([120, 40, 90]), np.array([80, 110, 60])
SQUARE = ",7,120,30\n30,5,8,1\n7,2,10,4\n120,9,3,7\n"


def table(path="out.csv", zones=ZONES):
    return fd.io.read_matrix(path, zones=zones).values


def furness(x):
    for _ in range(500):
        x = x * (PRODUCTIONS / x.sum(1))[:, None]
        x *= ATTRACTIONS / x.sum(0)
    return x


@pytest.mark.parametrize(
    ("flags", "deterrence"),
    [
        ("", np.exp(-0.3 * COST)),
        ("--deterrence power", COST**-0.3),
        ("--deterrence combined --alpha -1", np.exp(-0.3 * COST) / COST),
        ("--intrazonal inf", np.exp(-0.3 * COST) * (1 - np.eye(3))),
    ],
)
def test_zones_in_another_order_in_each_file_are_matched_by_id(run, flags, deterrence):
    run(f"gravity cost.csv totals.csv --beta 0.3 -o out.csv {flags}", cost=SQUARE)
    np.testing.assert_allclose(table(), furness(deterrence), rtol=1e-4)


def test_named_matrices_and_columns(run):
    fd.io.write_matrix("skims.omx", {"km": COST.T, "time": COST}, ZONES)
    assert (
        "FILE:NAME, from 'km', 'time'" in run("gravity skims.omx totals.csv --beta 1", status=2)[1]
    )
    land = "TAZ;HBW P;HBW A\r\n007;40,0;110\r\n030;120;80\r\n120;90;60\r\nTotal;250;250\r\n"
    sides = "--productions land.csv:hbw_p --attractions land.csv:hbw_a"
    run(f"gravity skims.omx:time {sides} --beta 0.3 -o out.omx", land=land.encode("utf-16"))
    np.testing.assert_allclose(table("out.omx"), furness(np.exp(-0.3 * COST)), rtol=1e-4)


def test_a_skim_without_ids_is_in_the_order_of_the_totals(run):
    order = np.ix_([2, 0, 1], [2, 0, 1])
    np.save("cost.npy", COST[order])
    run("gravity cost.npy totals.csv --beta 0.3 -o out.csv")
    np.testing.assert_allclose(table(), furness(np.exp(-0.3 * COST)), rtol=1e-4)


def test_a_skim_without_ids_is_numbered_from_one(run):
    np.save("cost.npy", COST)
    totals = "zone,productions,attractions\n3,90,60\n1,120,80\n2,40,110\n"
    run("gravity cost.npy totals.csv --beta 0.3 -o out.csv", totals=totals)
    np.testing.assert_allclose(table(zones=[1, 2, 3]), furness(np.exp(-0.3 * COST)), rtol=1e-4)


def test_a_pair_that_the_skim_leaves_out_gets_no_trips(run):
    run("gravity cost.csv totals.csv --beta 0.3 -o out.csv", cost=SQUARE.replace(",10,", ",,"))
    assert table()[1, 2] == 0


def test_an_observed_table_gives_the_totals_and_the_mean_cost(run):
    out, _ = run("gravity cost.csv --observed trips.csv --intrazonal inf -o out.csv", cost=SQUARE)
    model, observed = table(), table("trips.csv")
    np.testing.assert_allclose(model.sum(0), observed.sum(0), rtol=1e-6)
    assert np.vdot(model, COST) == pytest.approx(np.vdot(observed, COST), rel=2e-6)
    assert "(observed 6.7619048)" in out
    assert "--intrazonal inf" in run("gravity cost.csv --observed trips.csv --beta 0.1")[1]


def test_one_column_makes_it_singly_constrained(run):
    totals = "zone,attractions\n7,110\n30,80\n120,60\n"
    out, _ = run("gravity cost.csv totals.csv --beta 1 -o out.csv", cost=SQUARE, totals=totals)
    np.testing.assert_allclose(table(), np.exp(-COST) * ATTRACTIONS / np.exp(-COST).sum(0), 1e-5)
    assert "constrained to attractions\n" in out


def test_totals_that_differ_name_the_flag_that_rescales(run):
    totals = Path("totals.csv").read_text().replace("110", "160")
    line = "gravity cost.csv totals.csv --beta 0.3 -o out.csv"
    assert re.search("250.*300.*--rescale", run(line, status=2, cost=SQUARE, totals=totals)[1])
    for side, total in ("", 250), ("productions", 300):
        run(f"{line} --rescale {side}")
        assert table().sum() == pytest.approx(total)


def test_zones_that_only_one_file_has(run):
    line, head = "gravity cost.csv totals.csv --beta 0.3 -o out.csv", "zone,p,a\n30,5,2\n7,1,4\n"
    _, err = run(line, status=2, cost=SQUARE, totals=head)
    assert re.search("totals.csv: there is no row for zone '120'.*--allow-missing", err)
    run(f"{line} --allow-missing", totals=head + "55,0,0\n")
    assert not table()[2].any()
    assert "zone '55' has trips" in run(line, status=2, totals=head + "120,0,0\n55,1,1\n")[1]


def test_a_zone_that_cannot_be_reached_is_named_by_id(run):
    cost = ",7,120,30\n30,5,,1\n7,2,,4\n120,9,,7\n"
    _, err = run("gravity cost.csv totals.csv --beta 0.3 -o out.csv", status=3, cost=cost)
    assert "zone 120" in err
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("totals.csv", "give --beta"),
        ("--beta 1", "give a file of totals"),
        ("totals.csv --beta 1 --mean-cost 4", "not allowed with"),
        ("totals.csv --beta nan", "must be finite"),
        ("totals.csv --beta 1 --alpha 1", "--deterrence combined"),
        ("totals.csv --beta 1 -o out.xls", "cannot write"),
        ("totals.csv --beta 1 -o totals.csv", "also an input"),
    ],
)
def test_mistakes_are_named(run, flags, cause):
    assert cause in run(f"gravity cost.csv {flags}", status=2, cost=SQUARE)[1]


def test_chicago_sketch_from_its_tntp_files(run, data):
    folder = data / "tntp/Chicago-Sketch"
    run("skim -o skim.omx --intrazonal 0.5", folder)
    run("gravity skim.omx -o out.omx --observed", folder / "ChicagoSketch_trips.tntp")
    cost, model = table("skim.omx", None), table("out.omx", None)
    observed = table(folder / "ChicagoSketch_trips.tntp", None)
    assert np.vdot(model, cost) == pytest.approx(np.vdot(observed, cost), rel=2e-6)


def test_both_parameters_are_fitted_to_an_observed_table(run):
    fd.io.write_matrix("seen.csv", furness(COST**0.8 * np.exp(-0.3 * COST)), ZONES)
    out, _ = run(
        "gravity cost.csv --observed seen.csv --deterrence combined --tol 1e-9", cost=SQUARE
    )
    found = [float(re.search(rf"{name} +(\S+)", out)[1]) for name in ("alpha", "beta")]
    assert found == pytest.approx([0.8, 0.3], rel=1e-5)


def test_factors_by_band_are_fitted_and_used_again(run):
    right = furness(np.where(COST < 4, 1, np.where(COST < 8, 0.4, 0.1)))
    trips = np.histogram(COST, [0, 4, 8, 99], weights=right)[0]
    lengths = "From,To,Trips\n0,4,{}\n4,8,{}\n8,,{}\n".format(*trips)
    line = "gravity cost.csv totals.csv -o out.csv"
    run(
        f"{line} --bands lengths.csv --deterrence bands --report fit.csv",
        cost=SQUARE,
        lengths=lengths,
    )
    np.testing.assert_allclose(table(), right, rtol=1e-4)
    fd.io.write_matrix("right.csv", right, ZONES)
    for flags in (
        "--factors fit.csv",
        "--friction right.csv",
        "--observed right.csv --bands 0,4,8,inf --deterrence bands",
    ):
        run(f"{line} {flags}")
        np.testing.assert_allclose(table(), right, rtol=1e-4)
    assert "% in common" in run(f"{line} --bands lengths.csv --deterrence power")[0]
    assert "'factor'" in run(f"{line} --factors lengths.csv", status=2)[1]
    gap = lengths.replace("\n4,", "\n5,")
    assert "line 3" in run(f"{line} --bands lengths.csv", status=2, lengths=gap)[1]


def test_sizes_of_destinations(run):
    land = "zone,homes,jobs\n7,40,100\n30,120,500\n120,90,0\n"
    flags = "--productions land.csv:homes --sizes land.csv:jobs --beta 0.2 -o out.csv"
    run(f"gravity cost.csv {flags}", cost=SQUARE, land=land)
    pull = [500, 100, 0] * np.exp(-0.2 * COST)
    np.testing.assert_allclose(table(), pull * (PRODUCTIONS / pull.sum(1))[:, None], rtol=1e-6)


def test_a_negative_beta_is_taken_with_a_warning(run):
    _, err = run("gravity cost.csv totals.csv --beta -0.1 -o out.csv", cost=SQUARE)
    assert "beta is negative" in err
    np.testing.assert_allclose(table(), furness(np.exp(0.1 * COST)), rtol=1e-4)
