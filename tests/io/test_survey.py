import numpy as np
import pytest

from fastdual.io._survey import read_sample, read_totals, write_with_column


def test_a_column_is_added_in_the_same_dialect(saved, tmp_path):
    sample = read_sample(saved("id,town,pw\n007,Köln,1.5\n#8,Le Mans,2\n"), ["town"])
    write_with_column(tmp_path / "out.csv", sample, "weight", [0.25, 1 / 3])
    result = read_sample(tmp_path / "out.csv", ["town"])
    assert result.names == ["id", "town", "pw", "weight"]
    assert result.text("id").tolist() == ["007", "#8"]
    assert result.numbers("weight").tolist() == [0.25, 1 / 3]
    assert (result.delimiter, result.source.encoding) == (sample.delimiter, sample.source.encoding)


def test_every_other_byte_is_unchanged(file, tmp_path):
    template = 'Survey\r\nid;note;pw{}\r\n007;"é;\r\n""x""" ;1,50{}\r\n\r\n8;=A1{}'
    sample = read_sample(file(template.format("", "", "").encode("utf-16")), ["pw"])
    write_with_column(tmp_path / "out.csv", sample, "w", [0.5, 2])
    expected = template.format(";w", ";0,5", ";;2,0").encode("utf-16")
    assert (tmp_path / "out.csv").read_bytes() == expected
    with pytest.raises(ValueError, match="column 'PW' already"):
        write_with_column(tmp_path / "out.csv", sample, "PW", [1, 2])


@pytest.mark.parametrize(
    ("text", "rows"), [("sex\nf\nm\n", 2), ("town\nLe Mans\nBern\nSt Ives\n", 3)]
)
def test_a_sample_of_one_column(file, tmp_path, text, rows):
    write_with_column(tmp_path / "out.csv", read_sample(file(text), ["town"]), "w", np.ones(rows))
    head, *lines = text.splitlines()
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        f"{head},w",
        *(f"{line},1.0" for line in lines),
    ]


@pytest.mark.parametrize("footer", ["Source: census", "Total,,3"])
def test_a_footer_is_not_a_unit(file, footer):
    with pytest.raises(ValueError, match="line 4"):
        read_sample(file(f"id,sex,pw\n1,f,1\n2,m,2\n{footer}\n"))


def test_totals(saved):
    totals = read_totals(saved("Variable,Level,Total,sigma\nsex,01,10.5,\nsex,NA,3,\nage,,-4,2\n"))
    assert (totals.variables, totals.levels) == (["sex", "sex", "age"], ["01", "NA", ""])
    assert (totals.values.tolist(), totals.sigma.tolist()) == ([10.5, 3, -4], [0, 0, 2])
