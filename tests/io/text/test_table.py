import csv
import gzip
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastdual._ids import locate
from fastdual.io._text import decoding as _text
from fastdual.io._text.cells import split
from fastdual.io._text.table import read_table


@pytest.mark.parametrize("names", [(), ("zone", "trips")])
def test_every_way_of_saving_gives_the_clean_result(saved, names):
    table = read_table(saved("zone,name,trips\n007,Köln,1.5\n012,Le Mans,2000\n3,Bern,-3\n"), names)
    assert table.names == ["zone", "name", "trips"]
    assert table.ids("zone").tolist() == ["007", "012", "3"]
    assert table.text("name").tolist() == ["Köln", "Le Mans", "Bern"]
    assert table.numbers("trips").tolist() == [1.5, 2000, -3]


def test_names_ignore_case_spacing_and_units(file):
    table = read_table(file(" From Node-ID ,Count (veh/h)\n4,5\n"))
    assert (table.column("from_node_id"), table.column("count")) == (0, 1)


def test_aligned_columns_and_gzip(file):
    table = read_table(file(gzip.compress(b"  a    b\n  1 \t 2.5\n 30    4\n"), "t.txt.gz"))
    assert table.block([0, 1]).tolist() == [[1, 2.5], [30, 4]]


def test_a_header_written_as_a_comment(file):
    table = read_table(file("# to,from\n1,2\n"), ["from", "to"])
    assert table.ids("from").tolist() == [2]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;v\nx;1.234,5\ny;2.000\n", [1234.5, 2000]),
        ("a;v\nx;1,234\ny;7\n", [1.234, 7]),
        ("a;v\nx;1.234\ny;0.5\n", [1.234, 0.5]),
        ('a,v\nx,"1,234.5"\ny,"2,000"\n', [1234.5, 2000]),
        ("a;v\nx;1\xa0234,5\ny;\u22122\n", [1234.5, -2]),
        ("a,v\nx,1.5D+02\ny,1'000\n", [150, 1000]),
    ],
)
def test_spellings_of_numbers(file, text, expected):
    assert read_table(file(text)).numbers("v").tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,v\n\n1,2\n3,x\n", "line 4: in column 'v', 'x' is not a number"),
        ('a,v\n"two\nlines",2\n3,\n', "line 4: in column 'v', a number is missing"),
        ("a,v\n1,2\n3,1_0\n", "line 3.*not a number"),
        ("a,v\n1,2\n3,1e999\n", "line 3.*not finite"),
        ("a,v\n1,2\n#REF!,#REF!\n", "line 3.*not a number"),
        ("a,v\n1,2\n3,4,5\n6,7\n", "line 3: expected 2 cells, but found 3"),
        ("a;v\n1;2.500\n2;17\n", "line 2.*ambiguous"),
        ("a\tv\n1\t2,500\n2\t17\n", "line 2.*ambiguous"),
        ("a;v\n1;2,5\n2;3.5\n", "line 3.*decimal mark is ','"),
        ('a,v\n1,2\n"3,4\n5,6\n', "line 3: a quotation mark"),
        ("a,v,v\n1,2,3\n", "line 1: columns 2 and 3 are both named 'v'"),
        ("a,w\n1,2\n", "line 1: no column is named 'v'; the header has 'a', 'w'"),
        ("a,v\n", "no rows of data"),
        (" \n", "empty"),
        (b"PK\x03\x04rest", "save the table as CSV"),
        (b"a,v\n1,\x002\n", "line 2.*binary"),
        (gzip.compress(b"a,v\n1,2\n")[:-9], "damaged"),
    ],
)
def test_errors_give_file_line_and_cause(file, content, message):
    path = file(content)
    with pytest.raises(ValueError, match=rf"table\.csv.*{message}"):
        read_table(path, ["a", "v"]).numbers("v")


def test_errors_carry_no_terminal_escapes(file):
    with pytest.raises(ValueError, match="not a number") as error:
        read_table(file("a,v\n1,2\n1,\x1b[2J\n")).numbers("v")
    assert "\x1b" not in str(error.value)


def test_a_quote_inside_a_cell_is_text(file):
    table = read_table(file('a,v\n12" pipe,1\n"x, ""y""",2\n3" pipe,3\n'))
    assert table.text("a").tolist() == ['12" pipe', 'x, "y"', '3" pipe']


def test_text_past_the_limit_is_refused_even_when_packed(file, monkeypatch):
    monkeypatch.setattr(_text, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(ValueError, match="over the limit"):
        read_table(file(gzip.compress(b"1,2\n" * 1000)))


@given(st.lists(st.lists(st.text('ab1,"\n é', max_size=5), min_size=3, max_size=3), min_size=1))
def test_cells_agree_with_the_csv_module(rows):
    csv.writer(buffer := io.StringIO()).writerows(rows)
    cells = split(_text.Text("t", buffer.getvalue().encode(), "utf-8", b""), ",")
    found = cells.take(np.arange(len(rows))[:, None], np.arange(3))
    assert found.tolist() == [[cell.strip().encode() for cell in row] for row in rows]


def test_ids_are_numbers_only_if_nothing_is_lost(file):
    table = read_table(file("a,b,c\n7.0,9007199254740993,1e3\n-2,5,2\n"))
    assert [table.ids(c).tolist() for c in "abc"] == [[7, -2], [2**53 + 1, 5], ["1e3", "2"]]


def test_padded_ids_match_only_when_that_is_unambiguous():
    assert locate(np.array([12, 7, 5]), np.array(["007", "012"])).tolist() == [1, 0, -1]
    assert locate(np.array([7]), np.array(["07", "007"])).tolist() == [-1]
    assert locate(np.array(["7", "007"]), np.array([7])).tolist() == [0, -1]


def test_a_point_among_decimal_commas_is_not_taken_for_a_decimal_mark(file):
    assert read_table(file("a\tv\n0,5\t1.900\n")).numbers("v").tolist() == [1900]
    with pytest.raises(ValueError, match="ambiguous"):
        read_table(file('a,v\n"0,5",1.900\n')).numbers("v")
