import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from fastdual._cli import main

A = np.array([[1.0, 2.0, 0.0, 1.0], [0.0, 1.0, 3.0, 0.5]])
B, PRIOR = np.array([5.0, 7.0]), np.array([1.0, 0.5, 2.0, 3.0])
BOTH = "-o x.npy --dual y.npy"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sp.save_npz("A.npz", sp.csr_array(A))
    np.save("b.npy", B)
    np.save("prior.npy", PRIOR)


def solve(line):
    return main(["solve", *line.split()])


def solution(line):
    assert solve(f"{line} {BOTH} --tol 1e-10") == 0
    return np.load("x.npy"), np.load("y.npy")


def test_the_answer_is_optimal_and_summarised(capsys):
    x, y = solution("A.npz b.npy --prior prior.npy")
    np.testing.assert_allclose(A @ x, B)
    np.testing.assert_allclose(x, PRIOR * np.exp(-A.T @ y))
    out, err = capsys.readouterr()
    for part in ("2 rows, 4 columns, 6 nonzeros", "optimal", "residual", "passes", "x.npy, y.npy"):
        assert part in out
    assert err == ""


@pytest.mark.parametrize(
    "inputs",
    ["A.mtx b.txt", "A.csv b.txt", "A.npy rows.csv:target", "all.npz:A all.npz:b"],
)
def test_every_format_gives_the_same_answer(inputs):
    scipy.io.mmwrite("A.mtx", sp.coo_array(A))
    np.savetxt("A.csv", A, delimiter=",")
    np.save("A.npy", A)
    np.savetxt("b.txt", B)
    np.savez("all.npz", A=A, b=B)
    Path("rows.csv").write_bytes("other;target\r\n1,5;5,0\r\n2,5;7,0\r\n".encode("utf-16"))
    np.testing.assert_array_equal(solution(inputs)[0], solution("A.npz b.npy")[0])


@pytest.mark.parametrize(
    ("name", "read"),
    [("x.txt", np.loadtxt), ("x.mtx", scipy.io.mmread), ("x.npz", lambda p: np.load(p)["x"])],
)
def test_outputs_keep_full_precision(name, read):
    assert solve(f"A.npz b.npy --tol 1e-10 -o {name}") == 0
    np.testing.assert_array_equal(np.ravel(read(name)), solution("A.npz b.npy")[0])


def test_quadratic_with_cost_weight_and_bounds():
    flags = "--objective quadratic --center prior.npy --cost -1e-1 --weight 2 --bounds -inf 2"
    x, y = solution(f"A.npz b.npy {flags}")
    np.testing.assert_allclose(x, np.minimum(PRIOR - (A.T @ y - 0.1) / 2, 2))
    np.testing.assert_allclose(A @ x, B)
    assert x.max() == 2


def test_logit():
    x, y = solution("A.npz b.npy --objective logit --bounds 0 4")
    np.testing.assert_allclose(x / (4 - x), np.exp(-A.T @ y))
    np.testing.assert_allclose(A @ x, B)


def test_total():
    x, _ = solution("A.npz b.npy --total 5.5")
    np.testing.assert_allclose([*A @ x, x.sum()], [*B, 5.5])


def test_inequalities_and_soft_rows():
    x, y = solution("A.npz --lower 1 --upper 4.2")
    assert y[0] == 0 and (A @ x)[0] < 4.2
    assert y[1] > 0 and (A @ x)[1] == pytest.approx(4.2)
    x, y = solution("A.npz b.npy --sigma 3")
    np.testing.assert_allclose(A @ x - B, 9 * y, rtol=1e-5)


def test_a_warm_start_needs_no_iterations(capsys):
    solution("A.npz b.npy")
    assert solve("A.npz b.npy --warm-start y.npy") == 0
    assert " 0 iterations" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [("b.npy --max-iter 1", 1, "--max-iter"), ("-1", 3, "Infeasible")],
)
def test_an_unsolved_problem_writes_nothing(line, status, cause, capsys):
    Path("x.npy").write_text("earlier")
    assert solve(f"A.npz {line} {BOTH} --quiet") == status
    assert Path("x.npy").read_text() == "earlier" and not Path("y.npy").exists()
    out, err = capsys.readouterr()
    assert out == "" and cause in err and "Did not write x.npy, y.npy" in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("gone.npz b.npy", "gone.npz: No such file"),
        (". b.npy", "directory"),
        ("A.npz prior.npy", "prior.npy: b has length 4, but A has 2 rows"),
        ("A.npz b.npy --prior -1", "prior"),
        ("A.npz bad.txt", "bad.txt, line 2"),
        ("A.npz", "give either b"),
        ("A.npz b.npy --lower 0", "give either b"),
        ("A.npz b.npy --center 1", "--center needs --objective quadratic"),
        ("A.npz b.npy --tol 0", "--tol: must be a positive number"),
        ("A.npz b.npy --threads 1.5", "--threads: must be a positive whole number"),
        ("A.npz b.npy --method newtonian", "invalid choice"),
        # A is missing too: outputs are checked before anything is read.
        ("gone.npz b.npy -o no/x.npy", "no: No such folder"),
        ("gone.npz b.npy -o x.xls", "cannot write 'x.xls'"),
        ("gone.npz b.npy -o .", "Is a folder"),
        ("A.npz b.npy -o ./b.npy", "also an input"),
        ("A.npz b.npy --prior prior.npy -o link.npy", "also an input"),
        ("A.npz b.npy -o x.npy --dual ./x.npy", "also another output"),
    ],
)
def test_bad_input_gets_one_line(line, cause, capsys):
    Path("bad.txt").write_text("5\n7x\n")
    os.symlink("prior.npy", "link.npy")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert solve(line) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.startswith("fastdual: error: ") and err.count("\n") == 1
    assert cause in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
