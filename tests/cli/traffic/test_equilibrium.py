"""The commands `assign` and `adjust-od`, and `estimate-od` on a congested network."""

import csv
import re
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import fastdual as fd
from fastdual._cli._estimates import table_facts

ZONE, ROAD = '<b>&amp;"x"', "<script>alert(1)</script>"
QUOTED = '"' + ZONE.replace('"', '""') + '"'
# Two equal roads share 2,000 trips.
FILES = {
    "node": f"node_id,zone_id,node_type,x_coord,y_coord\n1,{QUOTED},centroid,0,0\n"
    f"2,z,centroid,900,0\n{ROAD},,,450,200\n6,,,450,-200\n",
    "link": "from_node_id,to_node_id,free_flow_time,capacity\n"
    + "".join(f"{a},{b},5,800\n" for a, b in ((1, ROAD), (ROAD, 2), (1, 6), (6, 2))),
    "trips": f"origin,destination,trips\n{QUOTED},z,2000\n",
    "counts": f"from,to,count,use\n1,{ROAD},1000,calibration\n6,2,990,validation\n",
}


def trips(path="out.csv"):
    return fd.io.read_matrix(path).values.sum()


def test_assign_writes_flows_and_costs(run):
    out, err = run("assign . trips.csv -o flows.csv --skim skim.omx --counts counts.csv", **FILES)
    with open("flows.csv") as file:
        np.testing.assert_allclose([float(r["volume"]) for r in csv.DictReader(file)], 1000, 1e-5)
    time = 10 * (1 + 0.15 * 1.25**4)
    assert fd.io.read_matrix("skim.omx", zones=[ZONE, "z"]).values[0, 1] == pytest.approx(
        time, 1e-5
    )
    assert re.search(r"2,000.00 assigned(.*\n)+held out +GEH under 5 on 100", out) and not err


def test_assign_says_what_it_could_not_do(run):
    files = FILES | {"trips": FILES["trips"] + f"z,{QUOTED},7\n"}
    assert "7 trips have no path" in run("assign . trips.csv", **files)[1]
    _, err = run("assign . trips.csv --time-limit 1e-9 -o flows.csv", status=1)
    assert "--time-limit" in err and not Path("flows.csv").exists()


def test_estimate_od_follows_given_flows_and_warns_without_them(run):
    line = "estimate-od . trips.csv counts.csv --sigma 5 -o out.csv"
    assert "use adjust-od" in run(line, **FILES)[1]
    flows = FILES["link"].replace("capacity", "vehicle_volume").replace("800", "1000")
    out, err = run(f"{line} --flows flows.csv:vehicle_volume", flows=flows)
    assert trips() == pytest.approx(2000, 1e-3) and not err
    assert re.search("fit before +GEH under 5 on 100(.*\n)+held out after", out)


@pytest.mark.parametrize(("capacity", "prior"), [("9000", "2000"), ("800", "1")])
def test_one_path_misleads_on_quiet_roads_and_from_a_sample_too(run, capacity, prior):
    link, table = FILES["link"].replace("800", capacity), FILES["trips"].replace("2000", prior)
    counts = f"from,to,count\n1,{ROAD},1000\n1,6,1000\n"
    files = FILES | {"link": link, "trips": table, "counts": counts}
    assert (
        "use adjust-od" in run("estimate-od . trips.csv counts.csv --sigma 5 --scale", **files)[1]
    )
    # Every path crosses a screenline, so there one path is enough.
    counts = f"screenline,from,to,count\nS,1,{ROAD},2100\nS,1,6,\n"
    assert not run("estimate-od . trips.csv counts.csv --scale", counts=counts)[1]


def test_estimate_od_leaves_a_blank_total_free(run):
    counts, totals = "from,to,count\n9,3,70\n", "zone,productions\n120,90\n30,\n7,40\n"
    line = "estimate-od . trips.csv counts.csv -o out.csv --totals totals.csv --bounds 0.5 2"
    run(line, status=2, counts=counts, totals=totals)
    run(f"{line} --allow-unknown")
    table = fd.io.read_matrix("out.csv", zones=[30, 7, 120]).values
    sums = [table[0, 1], *table.sum(axis=1)[1:], table[:, 2].sum()]
    np.testing.assert_allclose(sums, [60, 40, 90, 70], rtol=1e-5)


def test_estimate_od_takes_limits_on_cells_and_picks_rows(run):
    counts = "from,to,period,count\n1,9,AM,150\n1,9,PM,9\n"
    line = "estimate-od . trips.csv counts.csv -o out.csv --frozen frozen.csv --integer"
    frozen = "origin,destination,trips\n30,7,61\n"
    assert "with --where" in run(line, status=2, counts=counts, frozen=frozen)[1]
    run(f"{line} --where period=AM")
    assert fd.io.read_matrix("out.csv", zones=[30, 7, 120]).values[0].tolist() == [0, 61, 89]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def test_adjust_od_scales_a_sample_and_reports_in_one_page(run):
    files = FILES | {"trips": FILES["trips"].replace("2000", "100")}
    outputs = "-o out.csv --report r.html --report fit.csv --write-flows flows.csv --plot p.png"
    out, err = run(f"adjust-od . trips.csv counts.csv {outputs}", **files)
    assert trips() == pytest.approx(2000, 2e-3) and not err
    assert re.search(r"held out after +GEH under 5 on 100(.*\n)+scale +the prior times 20", out)
    assert fd.io.read_flows("flows.csv", fd.io.read_network(".")).flow == pytest.approx(1000, 2e-3)
    assert Path("fit.csv").read_text().splitlines()[-1].endswith("held out")

    page = Page(Path("r.html").read_text())
    for words in "Held out counts", "Trip lengths", "Largest changes", "Map", f"1->{ROAD}", ZONE:
        assert words in page.text
    assert {"svg", "path"} <= page.tags and not page.tags & {"script", "b", "link", "img"}
    assert not page.attributes & {"src", "href"}


def test_a_network_with_no_coordinates_has_no_map(run):
    line = "adjust-od . trips.csv counts.csv --hold-out 0.3 --report r.html"
    run(line, counts="from,to,count\n1,9,150\n2,9,40\n9,3,70\n")
    text = Page(Path("r.html").read_text()).text
    assert "Held out counts" in text and "Map" not in text
    assert "is also an input" in run(line.replace("r.html", "counts.csv"), status=2)[1]


def test_the_largest_change_is_from_the_scaled_prior():
    prior, table = np.array([[0, 100.0], [10, 0]]), np.array([[0, 201.0], [30, 0]])
    facts = table_facts(prior, table, 2.0, np.ones((2, 2)), SimpleNamespace(zones=[7, 9]))
    assert facts["most changed"] == "zone 9 to zone 7, from 20.0 in the scaled prior to 30.0 trips"
