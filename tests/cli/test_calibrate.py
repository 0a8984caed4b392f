import csv

import numpy as np
import pytest

from fastdual._cli import main

SAMPLE = """id,Sex,region,age,pw,note
007,f,NA,20,10,"a, b"
008,f,EU,60,12,=1+1
009,m,NA,30,20,
010,m,EU,50,25,1.50
011,f,EU,35,9,x
012,m,EU,71,14,y
"""
TOTALS = "variable,level,total\nsex,f,40\nsex,m,60\nregion,NA,35\nregion,EU,65\nage,,4400\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*flags, sample=SAMPLE, totals=TOTALS):
        (tmp_path / "sample.csv").write_text(sample)
        (tmp_path / "totals.csv").write_text(totals)
        status = main(["calibrate", "sample.csv", "totals.csv", "-o", "out.csv", *flags])
        assert (tmp_path / "out.csv").exists() == (status == 0)
        return status, *capsys.readouterr()

    return command


def column(name="calibrated_weight", path="out.csv"):
    with open(path) as file:
        return np.array([float(row[name]) for row in csv.DictReader(file)])


def test_other_columns_come_back_unchanged(run, tmp_path):
    status, out, err = run("--weights", "pw", "--report", "fit.csv")
    assert (status, err) == (0, "")
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert [line.rpartition(",")[0] for line in lines] == SAMPLE.splitlines()
    w = column()
    sums = w[[0, 1, 4]].sum(), w[[2, 3, 5]].sum(), w[[0, 2]].sum(), w @ column("age")
    assert sums == pytest.approx((40, 60, 35, 4400))
    assert f"{w.sum() ** 2 / (w @ w):.2f}" in out
    assert f"{(w / column('pw')).max():.7g}" in out
    assert column("before", "fit.csv")[:2].tolist() == [31, 59]


def test_cells_bands_and_soft_totals(run):
    totals = (
        "variable,level,total,lower,upper,sigma\n(Intercept),,100,,,\nsex:region,f:NA,15,,,\n"
        "sex:region,m:NA,,,18,\nsex:region,f:EU,,0,,\nsex:region,m:EU,,0,,\nage,,3000,,,1000\n"
    )
    flags = "--weights", "pw", "--distance", "logit", "--bounds", "0.5", "2", "--name", "w"
    assert run(*flags, "--report", "fit.csv", totals=totals)[0] == 0
    w = column("w")
    assert (w.sum(), w[0], w[2]) == pytest.approx((100, 15, 18))
    assert w @ column("age") > 4000


def test_disagreeing_margins_need_rescale(run):
    totals = TOTALS.replace("EU,65", "EU,66")
    status, _, err = run(totals=totals)
    assert status == 3
    assert "Sex sums to 100 and region sums to 101" in err
    assert "--rescale" in err
    assert run("--rescale", totals=totals)[0] == 0
    assert column().sum() == pytest.approx(100)


def test_warnings(run):
    err = run("--distance", "linear", totals=TOTALS.replace("4400", "6000"))[2]
    assert "'pw' is not used" in err
    assert "negative" in err


@pytest.mark.parametrize(
    ("flags", "files", "message"),
    [
        ([], {"sample": SAMPLE.replace("009,m", "009,")}, "line 4: in column 'Sex', the level is"),
        ([], {"sample": SAMPLE.replace("NA,30", "NA,")}, "line 4: in column 'age'"),
        ([], {"sample": SAMPLE.replace("009,m", "009,\x1b[2J")}, r"Sex='\x1b[2J', for which"),
        (["--weights", "pw"], {"sample": SAMPLE.replace(",12,", ",-12,")}, "line 3"),
        ([], {"totals": TOTALS + "income,,5\n"}, "no column is named 'income'"),
        ([], {"totals": TOTALS + "SEX,f,5\n"}, "line 7: this total is also on line 2"),
        ([], {"totals": TOTALS + "sex:region,f,5\n"}, "line 7"),
        ([], {"totals": TOTALS + "sex,,100\n"}, "one with no level"),
        (["--name", "pw"], {}, "another --name"),
        (["--report", "totals.csv"], {}, "also an input"),
        (["--distance", "logit"], {}, "needs finite bounds"),
    ],
)
def test_bad_input(run, flags, files, message):
    status, _, err = run(*flags, **files)
    assert status == 2
    assert message in err


def test_published_raking(run, data):
    sample = (data / "calibration/apiclus1.csv").read_text()
    totals = "variable,level,total\nstype,E,4421\nstype,H,755\nstype,M,1018\n"
    totals += "sch.wide,No,1072\nsch.wide,Yes,5122\n"
    assert run("--weights", "pw", sample=sample, totals=totals)[0] == 0
    assert round(column() @ column("enroll")) == 3647280


def test_a_sum_by_group(run):
    assert run(totals="variable,level,total\nsex:age,f,1200\nsex:age,m,2500\n")[0] == 0
    weighted = column() * column("age")
    assert (weighted[[0, 1, 4]].sum(), weighted[[2, 3, 5]].sum()) == pytest.approx((1200, 2500))


def test_shares_among_those_who_answered(run):
    totals = "variable,level,total,lower\n(Intercept),,100,\nsex,f,0.4,\nsex,m,0.6,\n"
    for level, row in ("", ""), ("?", "sex,?,,0\n"):
        sample = SAMPLE.replace("009,m", f"009,{level}")
        assert run("--rescale", sample=sample, totals=totals + row)[0] == 0
        w = column()
        assert (w.sum(), w[[0, 1, 4]].sum() / w[[3, 5]].sum()) == pytest.approx((100, 4 / 6))
        assert w[2] > 10


def test_a_unit_of_weight_0_need_not_be_complete(run):
    assert run("--weights", "pw", sample=SAMPLE + "013,,Mars,,0,z\n")[0] == 0
    assert column()[-1] == 0 and column().sum() == pytest.approx(100)


def test_a_row_of_sums_among_the_totals_is_named(run):
    status, *output = run(totals="variable,level,total\nsex,f,40\nsex,m,60\nTotal,,100\n")
    assert status == 2 and "line 4: this row of sums" in "".join(output)
