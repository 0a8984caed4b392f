import tracemalloc

import numpy as np
import pytest

from fastdual.io import read_matrix, read_zone_totals, write_matrix

VALUES = np.array([[0, 5, 9, 2], [7, 0, 3, 8], [4, 6, 0, 1], [12, 2, 5, 0]])
NUMBERS, TOWNS = [1, 2, 3, 4], ["Ayr", "Bath", "Cork", "Derby"]


def csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def square(zones, values=VALUES):
    return [["zone", *zones], *([zone, *row] for zone, row in zip(zones, values, strict=True))]


def margins(values=VALUES):
    values = np.c_[values, values.sum(axis=1)]
    return np.r_[values, [values.sum(axis=0)]]


def check(table, zones):
    assert table.zones.tolist() == table.column_zones.tolist() == zones
    assert table.values.tolist() == VALUES.tolist()


CHANGES = {
    "remarks": lambda rows: [[*rows[0], "Bemerkung"], *([*row, "seen"] for row in rows[1:])],
    "one remark": lambda rows: [[*rows[0], "x"], [*rows[1], "new"], *([*r, ""] for r in rows[2:])],
    "names first": lambda rows: [["name", *rows[0]], *([f"n{r[0]}", *r] for r in rows[1:])],
    "names second": lambda rows: [[row[0], f"n{row[0]}", *row[1:]] for row in rows],
    "index first": lambda rows: [["", *rows[0]], *([k + 50, *r] for k, r in enumerate(rows[1:]))],
    "ids last": lambda rows: [row[::-1] for row in rows],
    "units": lambda rows: [rows[0], ["", *["veh/h"] * 4], *rows[1:]],
    "dashes": lambda rows: [[cell if cell != 0 else "-" for cell in row] for row in rows],
    "index name": lambda rows: [rows[0], ["origin", "", "", "", ""], *rows[1:]],
    "row of names": lambda rows: [rows[0], ["name", "Up", "Down", "Old", "New"], *rows[1:]],
    "dated remarks": lambda rows: [
        [*rows[0], "Notes"],
        *([*row, "2019 count"] for row in rows[1:]),
    ],
    "further right": lambda rows: [["", "", *row] for row in rows],
    "note": lambda rows: [*rows, ["Source: household survey", "", "", "", ""]],
}


@pytest.mark.parametrize("zones", [NUMBERS, TOWNS])
@pytest.mark.parametrize("change", CHANGES)
def test_wide_tables(file, change, zones):
    check(read_matrix(file(csv(CHANGES[change](square(zones))))), zones)


@pytest.mark.parametrize(
    ("zones", "word"),
    [(NUMBERS, "All"), (NUMBERS, "Heildartala"), (NUMBERS, ""), (TOWNS, "合計"), (TOWNS, "Summe")],
)
def test_margins_in_any_language(file, caplog, zones, word):
    rows = square([*zones, word], margins())
    check(read_matrix(file(csv(rows))), zones)
    check(read_matrix(file(csv(rows[:-1]))), zones)
    check(read_matrix(file(csv(row[:-1] for row in rows))), zones)
    if word:
        first = square([word, *zones], np.roll(margins(), 1, (0, 1)))
        check(read_matrix(file(csv(first))), zones)
        ends = [*zones, word]
        long = [(ends[o], ends[d], trips) for (o, d), trips in np.ndenumerate(margins())]
        check(read_matrix(file("from,to,trips\n" + csv(long))), zones)
    assert not caplog.text


def test_sums_that_may_be_a_zone_are_refused_and_a_place_is_not_sums(file, caplog):
    for rows, layout in (square([*NUMBERS, 99], margins()), "square"), (margins(), "bare"):
        with pytest.raises(ValueError, match=f'sums of the others.*`layout="{layout}"`'):
            read_matrix(file(csv(rows)))
        assert read_matrix(file(csv(rows)), layout=layout).values.shape == (5, 5)
    zones = ["Aisne", "Nord", "Oise", "Somme"]
    check(read_matrix(file(csv(square(zones)))), zones)
    assert "'Somme' does not add up, and is read as a zone" in caplog.text


@pytest.mark.parametrize("shift", [0, 1], ids=["last", "first"])
@pytest.mark.parametrize("digits", [0, 1, 9])
@pytest.mark.parametrize("columns", [12, 5], ids=["square", "oblong"])
def test_sums_under_any_name_are_known_by_arithmetic(file, caplog, shift, digits, columns):
    exact = np.random.default_rng(digits).gamma(2, 9, (12, columns))
    down, across = [*"abcdefghijkl", "Heild"], [*("VWXYZ" if columns == 5 else "abcdefghijkl")]
    values = np.roll(margins(exact).round(digits), shift, (0, 1))
    rows = [["", *np.roll([*across, "Heild"], shift)], *np.c_[np.roll(down, shift), values]]
    assert np.array_equal(read_matrix(file(csv(rows))).values, exact.round(digits))
    assert "'Heild' adds up, and is left out" in caplog.text
    assert read_matrix(file(csv(rows)), layout="square").values.shape == values.shape


def test_targets_beside_a_table_get_a_warning(file, caplog):
    values = np.pad(VALUES, (0, 1), constant_values=20)
    read_matrix(file(csv(square([*NUMBERS, "target"], values))))
    assert "'target' is read as a zone" in caplog.text


@pytest.mark.parametrize("header", ["Fahrten,Ziel,Quelle", "flow,dst,src", "n,destino,origen"])
def test_pairs_in_any_order_of_columns(file, header):
    rows = csv((trips + 100, d + 1, o + 1) for (o, d), trips in np.ndenumerate(VALUES))
    assert np.array_equal(read_matrix(file(f"{header}\n{rows}")).values, VALUES + 100)
    with pytest.raises(ValueError, match="name them origin and destination"):
        read_matrix(file(f"commuters,work,home\n{rows}"))


def test_headers_that_lack_or_adorn_their_ids(file):
    check(read_matrix(file(csv([[*TOWNS, "Total"], *square(TOWNS, margins()[:-1])[1:]]))), TOWNS)
    check(read_matrix(file(csv([[*TOWNS, ""], *np.c_[VALUES, TOWNS]]))), TOWNS)
    top = ["", *(f"Zone {zone}" for zone in NUMBERS)]
    check(read_matrix(file(csv([top, *square(NUMBERS)[1:]]))), NUMBERS)


def test_a_first_row_that_rises_is_not_always_a_header(file, caplog):
    values = np.array([[0, 3, 19], [24, 0, 5], [26, 8, 0]])
    assert np.array_equal(read_matrix(file(csv(np.c_[TOWNS[:3], values]))).values, values)
    read_matrix(file(csv(np.c_[TOWNS[:3], values + 1])))
    assert 'pass `layout="rows"`' in caplog.text


def test_an_id_may_begin_as_a_comment_does(file):
    table = read_matrix(file("from,to,trips\n#1,#2,1\n#was,#2,9\nA,#1,4\n"))
    assert (table.zones.tolist(), table.values.sum()) == (["#1", "A", "#2"], 5)


@pytest.mark.parametrize(("text", "kind"), [("<html><td>1,2", "HTML"), ('[{"a":1},\n2]', "JSON")])
def test_markup_is_named(file, text, kind):
    with pytest.raises(ValueError, match=f"this is {kind}"):
        read_matrix(file(text, "trips.xls"))


@pytest.mark.parametrize("label", ["Gesamt", "Heildartala", ""])
def test_zone_totals_with_a_row_of_sums(file, label):
    totals = read_zone_totals(file(f"zone,productions\n1,4\n2,7\n{label},11\n"))
    assert (totals.zones.tolist(), totals.productions.tolist()) == ([1, 2], [4, 7])


def test_tables_with_no_header(file):
    pairs = [(o + 1, d + 1, 1, trips) for (o, d), trips in np.ndenumerate(VALUES) if trips]
    check(read_matrix(file(csv(pairs))), NUMBERS)
    check(read_matrix(file(csv(square(TOWNS)[1:]))), TOWNS)
    with pytest.raises(ValueError, match='`layout="rows"` if they are ids'):
        read_matrix(path := file(csv(square(NUMBERS)[1:])))
    check(read_matrix(path, layout="rows"), NUMBERS)
    with pytest.raises(ValueError, match="first column may be zone ids"):
        read_matrix(file(csv(square([30, 10, 40, 20])[1:])))
    check(read_matrix(file(csv([[11, 12, 15, 19], *VALUES]))), [11, 12, 15, 19])
    with pytest.raises(ValueError, match='`layout="long"`'):
        read_matrix(path := file(csv((o, d, trips, 2 * trips) for o, d, _, trips in pairs)))
    check(read_matrix(path, "3", layout="long"), NUMBERS)


@pytest.mark.parametrize(
    ("text", "layout", "values"),
    [
        ("4,9,2.5\n", "long", [[0, 2.5], [0, 0]]),
        ("1,2,45\n2,3,70\n", "long", [[0, 45, 0], [0, 0, 70], [0, 0, 0]]),
        ("1,2,8\n1,3,9\n2,3,4\n", "long", [[0, 8, 9], [0, 0, 4], [0, 0, 0]]),
        ("291,87,65\n354,57,49\n", "rows", [[87, 65], [57, 49]]),
        ("19,16\n60,1\n36,77\n", "square", [[60, 1], [36, 77]]),
        ("0,1,2\n1,7,2\n2,16,73\n", "square", [[7, 2], [16, 73]]),
    ],
)
def test_a_tiny_table_names_the_other_layout_that_fits(file, caplog, text, layout, values):
    read_matrix(path := file(text), layout="bare")
    assert read_matrix(path, layout=layout).values.tolist() == values
    assert not caplog.text
    assert np.array_equal(read_matrix(path).values, np.loadtxt(path, delimiter=",", ndmin=2))
    assert f'`layout="{layout}"`' in caplog.text


@pytest.mark.parametrize(
    "text",
    ["5,1\n2,7\n", "0,9,5\n9,0,3\n5,3,0\n", "1.5,2,3\n4,5,6\n", "41,14,4\n10,17,9\n2,6,12\n"],
)
def test_a_tiny_table_that_can_only_be_values_gets_no_warning(file, caplog, text):
    path = file(text)
    assert np.array_equal(read_matrix(path).values, np.loadtxt(path, delimiter=","))
    assert not caplog.text


def test_a_bare_table_with_an_empty_diagonal(file):
    rows = [[value + 0.5 if value else "" for value in row] for row in VALUES]
    assert read_matrix(file(csv(rows)), fill=0.5).values.tolist() == (VALUES + 0.5).tolist()


def test_a_number_is_one_id_in_every_column(file):
    table = read_matrix(file("from,to,trips\n007,12.0,1\n012,7.0,2\nExt,1e+05,3\n100000,7,4\n"))
    assert table.zones.tolist() == ["007", "012", "Ext", "100000"]
    assert table.values.tolist() == [[0, 1, 0, 0], [2, 0, 0, 0], [0, 0, 0, 3], [4, 0, 0, 0]]


@pytest.mark.parametrize("other", ["ST IVES", "St. Ives", "St-Ives", "\uff33t Ives"])
def test_labels_that_are_alike_get_a_warning(file, caplog, other):
    assert len(read_matrix(file(f"from,to,trips\nSt Ives,1-12,1\n11-2,{other},2\n")).zones) == 4
    assert f"'St Ives' and '{other}' differ only" in caplog.text


def test_labels_matched_across_files_get_a_warning(file, caplog):
    read_matrix(file(csv(square(TOWNS))), zones=[town.upper() for town in TOWNS])
    assert "'AYR' is matched to 'Ayr'" in caplog.text


@pytest.mark.parametrize("layout", ["long", "square"])
@pytest.mark.parametrize("name", ["m.csv", "m.tsv"])
def test_labels_read_back(tmp_path, name, layout):
    zones = ["Old\xa0Town", "a\u200cb", "two\nlines\tand a tab", "'=x"]
    write_matrix(tmp_path / name, VALUES, zones, layout=layout)
    check(read_matrix(tmp_path / name), zones)


def test_one_long_cell_does_not_multiply_memory(file):
    text = "from,to,trips\n" + csv((f"z{k // 100}", f"z{k % 100}", 1) for k in range(10_000))
    peaks = []
    for last in "", "x" * 2000 + ",z1,1\n":
        tracemalloc.start()
        read_matrix(file(text + last))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 5e6


def test_values_that_are_all_words_do_not_make_way_for_another_column(file):
    with pytest.raises(ValueError, match="'few' is not a number"):
        read_matrix(file("from,to,trips,km\n1,2,few,4\n2,1,many,4\n"))
