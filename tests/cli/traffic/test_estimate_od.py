import csv
import re
from pathlib import Path

import numpy as np
import pytest

import fastdual as fd

LINE = "estimate-od . trips.csv counts.csv -o out.csv --report fit.csv"
HEAD = "from_node_id,to_node_id,count\n"
COUNTS = HEAD + "1,9,150\n"
# More goes into the junction than comes out.
UNEVEN = HEAD + "1,9,100\n2,9,30\n3,9,100\n9,1,70\n9,2,90\n9,3,50\n"


def table(path="out.csv"):
    return fd.io.read_matrix(path, zones=[30, 7, 120]).values


def report(name):
    with open("fit.csv") as file:
        cells = [row[name] for row in csv.DictReader(file)]
    return cells if name in ("link", "note") else np.array(cells, float)


def test_a_count_scales_the_pairs_that_cross_it(run):
    out, err = run(LINE, counts=COUNTS)
    np.testing.assert_allclose(table(), [[0, 90, 60], [20, 0, 10], [50, 30, 0]], rtol=1e-5)
    assert (report("link"), report("prior_flow")) == (["1->9"], [100])
    assert report("prior_geh") == pytest.approx(50 / 125**0.5)
    assert re.search(r"fit before .*GEH 4\.47.*\nfit after .*GEH 0\.00", out)
    assert not err


def test_zone_totals_are_matched_by_id(run):
    run(f"{LINE} --totals totals.csv --sigma 1", counts=COUNTS)
    np.testing.assert_allclose(table().sum(1), [120, 40, 90], rtol=2e-6)
    np.testing.assert_allclose(table().sum(0), [80, 110, 60], rtol=2e-6)
    _, err = run(f"{LINE} --totals totals.csv", status=3)
    assert "the count on 1->9, and the production of zone 30 cannot" in err


def test_counts_into_and_out_of_a_node_that_disagree(run):
    _, err = run(LINE, status=3, counts=UNEVEN)
    assert "1->9, 2->9, 3->9, 9->1, 9->2 and 9->3" in err
    assert "--sigma" in err
    assert not Path("out.csv").exists()
    run(f"{LINE} --sigma 0.1")
    np.testing.assert_allclose(
        report("flow") - report("count"), np.repeat([-1, 1], 3) * 20 / 6, 0.01
    )


@pytest.mark.parametrize(("band", "flow"), [("20", 130), ("20%", 120), ("60", 100)])
def test_a_band_is_vehicles_or_a_share(run, band, flow):
    run(f"{LINE} --band {band}", counts=COUNTS)
    assert report("flow") == pytest.approx(flow, rel=1e-5)


def test_the_files_own_sigmas_and_caps_come_before_the_flags(run):
    counts = "from,to,count,sigma,upper_bound_flag\n1,9,150,0.01,0\n2,9,60,,0\n3,9,500,,1\n"
    run(f"{LINE} --sigma 4 --band 5", counts=counts)
    assert report("sigma").tolist() == [0.01, 4, 4]
    assert report("lower").tolist() == [145, 55, 0]
    assert report("geh")[2] == 0


def test_a_sigma_that_leaves_the_prior_alone_is_pointed_out(run):
    assert "weigh less than the prior" in run(f"{LINE} --sigma 50", counts=COUNTS)[1]


@pytest.mark.parametrize(("flags", "status"), [("", 3), ("--sigma 1", 0)])
def test_a_count_on_a_link_that_no_path_uses_is_named(run, flags, status):
    _, err = run(f"{LINE} {flags}", status=status, counts=COUNTS + "1,2,35\n")
    assert "No path uses 1->2" in err
    assert status or report("note") == ["", "no trips use this link"]


@pytest.mark.parametrize(
    "routes",
    [
        "o_zone_id,d_zone_id,volume,node_sequence\n30,7,15,1;2;\n30,7,45,1;9;2;\n30,120,8,1;9;3;\n",
        "origin,destination,share,link_sequence\n"
        "30,7,0.25,g\n30,7,0.75,a d\n30,120,1,a f\nTotal,,2,\n",
    ],
)
def test_routes_of_another_assignment_give_the_shares(run, routes):
    _, err = run(f"{LINE} --routes routes.csv", counts=HEAD + "1,2,20\n1,9,90\n", routes=routes)
    assert report("prior_flow").tolist() == [15, 85]
    np.testing.assert_allclose(table()[0], [0, 80, 30], rtol=1e-4)
    assert "110 trips of the prior have no path" in err


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("30,7,1,1;3;2", "no link '1->3'"),
        ("30,7,1,1;8", "no node '8'"),
        ("30,7,1,", "has no links"),
        ("31,7,1,1;2", "zone '31'"),
    ],
)
def test_a_broken_route_is_named_by_line(run, row, cause):
    routes = f"o_zone_id,d_zone_id,volume,node_sequence\n30,7,1,1;2\n{row}\n"
    _, err = run(f"{LINE} --routes routes.csv", status=2, counts=COUNTS, routes=routes)
    assert re.search(f"routes.csv, line 3: .*{cause}", err)


def test_an_omx_prior_keeps_its_own_zones(run):
    fd.io.write_matrix("prior.omx", [[0, 0, 20], [0, 0, 0], [60, 0, 5]], [7, 999, 30])
    _, err = run("estimate-od . prior.omx counts.csv -o out.omx", counts=COUNTS)
    result = fd.io.read_matrix("out.omx")
    assert result.zones.tolist() == [7, 999, 30]
    np.testing.assert_allclose(result.values, [[0, 0, 20], [0, 0, 0], [150, 0, 5]], rtol=1e-5)
    assert "lacks the network's zone '120'" in err


def test_ids_that_the_network_lacks_are_named(run):
    assert "line 2: the network has no link '9->4'" in run(LINE, status=2, counts=HEAD + "9,4,1")[1]
    trips = Path("trips.csv").read_text() + "31,7,5\n"
    assert re.search("trips.csv: .*zone '31'", run(LINE, status=2, counts=COUNTS, trips=trips)[1])


def test_chicago_sketch_from_its_gmns_files(run, data):
    folder = data / "gmns/Chicago_Sketch"
    files = folder, folder / "demand.csv", folder / "measurement.csv"
    out, _ = run("estimate-od --sigma 5 -o out.omx --report fit.csv", *files)
    network = fd.io.read_network(folder)
    counts = fd.io.read_counts(files[2], network)
    paths = network.incidence(links=counts.links)
    shares = []
    for path, when in (files[1], "before"), ("out.omx", "after"):
        flow = paths @ fd.io.read_matrix(path, zones=network.zones).values.ravel()
        shares.append(np.mean(2 * (flow - counts.values) ** 2 < 25 * (flow + counts.values)))
        assert re.search(f"fit {when} +GEH under 5 on {shares[-1]:.1%}", out)
    assert len(report("geh")) == 374
    assert shares[0] < 0.2 and shares[1] > 0.6


def test_a_column_of_counts_is_picked_by_name(run):
    _, err = run(LINE, status=2, counts="From;To;AM;PM\n1;9;150,0;80\n")
    assert "FILE:NAME, from 'AM', 'PM'" in err
    run(LINE.replace("counts.csv", "counts.csv:pm"))
    assert report("flow") == pytest.approx(80, rel=1e-5)


def test_a_report_is_not_passed_off_as_a_workbook(run):
    assert "use one of .csv" in run(LINE.replace("fit.csv", "fit.xls"), status=2, counts=COUNTS)[1]
