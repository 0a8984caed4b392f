import csv

import numpy as np
import pytest

from fastdual._cli import main
from tests.models.test_pagerank import direct

EDGES = "source,target,weight\n007,b,1\n007,=c,3\nb,=c,1\n=c,007,2\n=c,d,1\n"
LINKS = np.array([[0, 1, 3, 0], [0, 0, 1, 0], [2, 0, 0, 1], [0, 0, 0, 0]])
NODES = ["007", "b", "'=c", "d"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*flags, graph=EDGES, name="graph.csv", jumps=""):
        (tmp_path / name).write_text(graph)
        (tmp_path / "jumps.csv").write_text(jumps)
        status = main(["pagerank", name, "-o", "out.csv", *flags])
        assert (tmp_path / "out.csv").exists() == (status == 0)
        return status, *capsys.readouterr()

    return command


def ranks(nodes=NODES):
    with open("out.csv") as file:
        found = {row["node"]: float(row["pagerank"]) for row in csv.DictReader(file)}
    assert set(found) == set(nodes)
    return pytest.approx([found[node] for node in nodes], abs=1e-6)


def test_an_edge_list_keeps_its_ids(run):
    status, out, err = run("--top", "1")
    assert (status, err) == (0, "")
    assert direct(LINKS).tolist() == ranks()
    assert out.splitlines()[-1].split()[::3] == ["rank", "=c"]


def test_matrix_market_rows_are_sources(run):
    text = "%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n2 3\n"
    assert run("--damping", "0.5", graph=text, name="graph.mtx")[0] == 0
    assert direct(np.eye(3, k=1), 0.5).tolist() == ranks(["1", "2", "3"])


@pytest.mark.parametrize("jumps", ["d,1\nb,3\n", "weight,node\n3,b\n1,d\n"])
def test_personalization_is_matched_by_id(run, jumps):
    assert run("--personalization", "jumps.csv", "--unweighted", jumps=jumps)[0] == 0
    assert direct(LINKS > 0, landing=[0, 3, 0, 1]).tolist() == ranks()


@pytest.mark.parametrize(
    ("flags", "jumps", "message"),
    [
        (["--damping", "85"], "", "--damping"),
        (["--max-iter", "1"], "", "--max-iter"),
        (["-o", "out.npy"], "", ".csv"),
        (["--personalization", "jumps.csv"], "node,weight\nb,1\nz,1\n", "no node"),
        (["--personalization", "jumps.csv"], "node,weight\nb,1\nb,1\n", "line 3"),
        (["--personalization", "jumps.csv"], "node,weight\nb,0\n", "positive"),
    ],
)
def test_failures_name_their_cause(run, flags, jumps, message):
    status, _, err = run(*flags, jumps=jumps)
    assert status != 0
    assert message in err
