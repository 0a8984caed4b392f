import pytest

from fastdual.io import read_matrix, read_zone_totals
from fastdual.io._bands import read_bands
from fastdual.io._zone_totals import read_margins

TOTALS = "Attractions,Zone ID,Productions\n1.5,30,4\n2,7,5.25\n0,99,0\n"


def test_totals_are_matched_by_id(saved):
    totals = read_zone_totals(saved(TOTALS), [7, 30])
    assert (totals.productions.tolist(), totals.attractions.tolist()) == ([5.25, 4], [2, 1.5])


def test_named_columns_a_row_of_sums_and_a_fill(file):
    path = file("taz,homes,jobs\n2,5,1\n1,6,1\nTotal,11,2\n")
    totals = read_zone_totals(path, [1, 2, 3], productions="homes", fill=0)
    assert (totals.productions.tolist(), totals.attractions) == ([6, 5, 0], None)


@pytest.mark.parametrize(
    ("text", "zones", "message"),
    [
        (TOTALS, [7, 30, 8], "no row for zone '8'"),
        (TOTALS, [7], "line 2.*'30' is not among the zones"),
        (TOTALS + "1,7,1\n", None, "line 5: this zone is also on line 3"),
        ("zone,homes\n1,2\n", None, "no column is named 'productions' or 'attractions'"),
    ],
)
def test_totals_that_do_not_fit(file, text, zones, message):
    with pytest.raises(ValueError, match=message):
        read_zone_totals(file(text), zones)


@pytest.mark.parametrize("text", ["age,people\nold,2\nyoung,5\n", "old,2\nyoung,5\n", "5\n2\n"])
def test_one_value_a_zone(file, text):
    seed = read_matrix(file(",m,f\nyoung,1,2\nold,3,4\n", "seed.csv"))
    assert read_margins(seed, rows=(file(text), None))[1][0].tolist() == [5, 2]


def test_bands_with_a_row_of_sums(file):
    edges, trips = read_bands(file("from;to;share\n0;4;0,75\n4;;0,25\nTotal;;1\n"), "trips")
    assert (edges.tolist(), trips.tolist()) == ([0, 4, float("inf")], [0.75, 0.25])
