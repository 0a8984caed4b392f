"""The benchmarks' own parts: a wrong check or a weak peer would make every ratio false."""

import os
import time

import numpy as np
import pytest
import scipy

from bench import conic, problems, report
from bench.accuracy import TOL, require_solved, residual_and_gap
from bench.data import MissingData
from bench.outcomes import Outcome, print_outcomes
from bench.processes import isolated
from bench.scipy_dual import Pass, lbfgsb


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTDUAL_BENCH_CACHE", str(tmp_path))


@pytest.fixture(scope="module")
def village():
    return problems.grid_problem(5)[0]


def test_barcelona_is_built_from_its_files(data):
    A, b, prior = problems.load("barcelona")
    # Older versions of SciPy choose otherwise among paths of equal cost.
    ties = 1e-3 if np.lib.NumpyVersion(scipy.__version__) < "1.17.0" else 0
    assert (*A.shape, A.nnz) == pytest.approx((809, 10_373, 89_654), rel=ties, abs=0)
    assert b.min() > 0 and prior.min() > 0


def test_without_data_only_generated_problems_are_chosen(monkeypatch):
    monkeypatch.delenv("FASTDUAL_DATA", raising=False)
    assert problems.chosen("", quick=False) == ["town", "city", "random"]
    with pytest.raises(MissingData, match="FASTDUAL_DATA"):
        problems.load("barcelona")


def test_the_check_rejects_wrong_answers(village):
    result = village.solve()
    assert max(require_solved(village, result)) <= TOL
    assert residual_and_gap(village, 1.001 * result.x, result.y)[0] == pytest.approx(1e-3, rel=0.01)
    assert residual_and_gap(village, result.x, 0.9 * result.y)[1] > 1e-3
    with pytest.raises(AssertionError, match="residual"):
        require_solved(village, village.solve(tol=0.1))


@pytest.mark.parametrize("forms", [("csr", "csr"), ("csr", "csc"), ("csc", "csr")])
def test_every_form_of_the_pass_agrees(village, forms):
    A, b, prior = village
    y = np.linspace(-0.1, 0.2, len(b))
    np.testing.assert_allclose(Pass(village, forms)(y)[1], A @ (prior * np.exp(-A.T @ y)))


@pytest.mark.parametrize("scaled", [True, False])
def test_lbfgsb_reaches_the_tolerance(village, scaled):
    run = lbfgsb(village, ("csr", "csr"), scaled=scaled, gap=True)
    assert run.ending == "solved" and max(residual_and_gap(village, run.x, run.y)) <= TOL


def test_lbfgsb_says_when_it_timed_out(village):
    assert lbfgsb(village, ("csr", "csr"), limit=0).ending == "timed out"


def test_the_cone_program_is_the_same_problem(village):
    _, x, y = conic.clarabel(village, 1e-9)
    assert max(residual_and_gap(village, x, y)) <= TOL


def test_isolated_reports_time_outs_and_crashes():
    with pytest.raises(TimeoutError):
        isolated(time.sleep, 60, limit=0.01)
    with pytest.raises(RuntimeError, match="crashed"):
        isolated(os._exit, 1)


def test_figures_are_rounded(capsys):
    assert [report.duration(t) for t in (1234.5, 0.012345, 2e-5)] == [
        "1,230 s",
        "12.3 ms",
        "20.0 us",
    ]
    assert report.ratio(9.96, at_least=True) == "> 10x"
    report.print_table(["a", "b"], [["x|y", 1]])
    assert capsys.readouterr().out == "| a    |   b |\n| ---- | --: |\n| x\\|y |   1 |\n\n"


def test_a_peer_that_did_not_finish_is_shown_as_such(capsys):
    cells = {
        "fastdual": "20.0 ms",
        "slow": "1.50 s (75x)",
        "late": "> 6 s (> 300x)",
        "bad": "fails",
    }
    print_outcomes("", {"case": {name: Outcome.read(cell) for name, cell in cells.items()}})
    row = "| case | 20.0 ms | 1.50 s (75x) | timed out at 6 s (> 300x) | failed |"
    assert " ".join(capsys.readouterr().out.splitlines()[2].split()) == row
