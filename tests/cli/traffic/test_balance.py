import re
from pathlib import Path

import numpy as np
import pytest

import fastdual as fd

SEED = "age,Zürich,Genève,=Bern\nyoung,1,1,2\nold,1,0,2\n"
ROWS, COLUMNS = "age,total\nold,30\nyoung,70\n", "town,total\n=Bern,50\nGenève,25\nZürich,25\n"


def test_a_trip_table_grows_to_totals_in_another_order(run):
    run("skim . -o skim.csv")
    out, _ = run("balance trips.csv totals.csv --cost skim.csv -o out.csv")
    x, seed = (fd.io.read_matrix(f, zones=[30, 7, 120]).values for f in ("out.csv", "trips.csv"))
    np.testing.assert_allclose(x.sum(1), [120, 40, 90], rtol=2e-6)
    np.testing.assert_allclose(x.sum(0), [80, 110, 60], rtol=2e-6)
    growth = x / np.where(seed, seed, 1)
    assert not growth.diagonal().any()
    assert growth[[0, 1, 2], [1, 2, 0]].prod() == pytest.approx(growth[[1, 2, 0], [0, 1, 2]].prod())
    assert "210.00 to 250.00" in out
    assert "mean cost  6.85714 to" in out


def test_a_rectangular_table_with_text_labels(run):
    line = "balance seed.csv --rows rows.csv --columns columns.csv -o out.csv"
    run(line, seed=SEED, rows=ROWS, columns=COLUMNS)
    table = fd.io.read_matrix("out.csv")
    assert table.column_zones.tolist() == ["Zürich", "Genève", "=Bern"]
    np.testing.assert_allclose(table.values, [[15, 25, 30], [10, 0, 20]], rtol=1e-5)
    assert ",=Bern" not in Path("out.csv").read_text(encoding="utf-8")


def test_totals_without_ids_are_in_the_order_of_the_table(run):
    line = "balance seed.csv --rows rows.csv --columns columns.csv -o out.csv"
    run(line, seed=SEED, rows="70\n30\n", columns="25\n25\n50\n")
    np.testing.assert_allclose(fd.io.read_matrix("out.csv").values[0], [15, 25, 30], rtol=1e-5)


def test_totals_that_differ_name_the_flag_that_rescales(run):
    line = "balance seed.csv --rows rows.csv --columns columns.csv -o out.csv"
    _, err = run(line, status=2, seed=SEED, rows=ROWS, columns=COLUMNS.replace("50", "51"))
    assert re.search("100.*101.*--rescale", err)
    for side, total in ("", 100), ("rows", 101), ("columns", 100):
        run(f"{line} --rescale {side}")
        assert fd.io.read_matrix("out.csv").values.sum() == pytest.approx(total)


def test_zeros_that_cannot_meet_the_totals_are_named(run):
    rows = "age,total\nold,90\nyoung,10\n"
    line = "balance seed.csv --rows rows.csv --columns columns.csv"
    assert "Infeasible" in (err := run(line, status=3, seed=SEED, rows=rows, columns=COLUMNS)[1])
    assert "Genève" in err or "row old" in err


def test_a_negative_cell_is_named_by_its_zones(run):
    trips = Path("trips.csv").read_text().replace(",60", ",-60")
    _, err = run("balance trips.csv totals.csv", status=2, trips=trips)
    assert "zone '30' to zone '7' has -60" in err


LINE = "balance seed.csv --rows rows.csv --columns columns.csv -o out.csv"


def test_frozen_cells_and_limits(run):
    cells = "origin,destination,value\n"
    files = {"seed": SEED, "rows": ROWS, "columns": COLUMNS}
    for flags, first in (
        ("--frozen cell.csv", 18),
        ("--cell-lower cell.csv", 18),
        ("--cell-upper cell.csv", 15),
        ("--bounds 0 14.5", None),
        ("--bounds 9.5 inf --frozen cell.csv", None),
    ):
        run(f"{LINE} {flags}", status=0 if first else 3, cell=cells + "young,Zürich,18\n", **files)
        if first:
            x = fd.io.read_matrix("out.csv").values
            np.testing.assert_allclose(x[:, 0], [first, 25 - first], rtol=1e-5)
            np.testing.assert_allclose(x.sum(axis=1), [70, 30], rtol=1e-5)


def test_an_unknown_total_and_whole_numbers(run):
    files = {"seed": SEED, "rows": "age,total\nold,\nyoung,71\n", "columns": COLUMNS}
    run(LINE, status=2, **files)
    run(f"{LINE} --allow-unknown --integer")
    x = fd.io.read_matrix("out.csv").values
    np.testing.assert_array_equal(x, [[15, 25, 31], [10, 0, 19]])


def test_negative_cells(run):
    seed = "age,Zürich,Genève,=Bern\nyoung,1,1,2\nold,-1,0,2\n"
    assert "--signed" in run(LINE, status=2, seed=seed, rows=ROWS, columns=COLUMNS)[1]
    run(f"{LINE} --signed")
    x = fd.io.read_matrix("out.csv").values
    np.testing.assert_allclose(x.sum(axis=1), [70, 30], rtol=1e-5)
    assert x[1, 0] < 0
    np.testing.assert_allclose(x.sum(axis=0), [25, 25, 50], rtol=1e-5)


def test_a_few_frozen_cells_need_no_header(run):
    line = "balance trips.csv totals.csv --frozen known.csv -o out.csv"
    assert "header" not in run(line, known="30,7,75\n")[1]
    assert fd.io.read_matrix("out.csv", zones=[30, 7, 120]).values[0, 1] == 75
