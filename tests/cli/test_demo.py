import re

import numpy as np

from fastdual._cli import main
from fastdual._models.traffic.city import generate_city


def test_the_demo_estimates_a_large_city(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    out = capsys.readouterr().out
    assert int(re.search(r"([\d,]+) zone pairs", out)[1].replace(",", "")) >= 100_000
    assert float(re.search(r"residual (\S+),", out)[1]) <= 1e-6
    assert re.search(r"\d+ passes", out) and re.search(r"time +[\d.]+ s", out)
    before, after = map(float, re.search(r"trips .*?([\d.]+)%.*?([\d.]+)%", out).groups())
    assert after < before / 2
    assert not list(tmp_path.iterdir())


def test_paths_follow_the_grid():
    city = generate_city(4, counted_share=1.0)
    row, column = np.divmod(np.arange(16), 4)
    blocks = abs(row[:, None] - row) + abs(column[:, None] - column)
    detour = city.incidence.sum(axis=0) - blocks.ravel()
    assert city.links == 48 and (detour >= 0).all() and not (detour % 2).any()


def test_the_demo_fails_as_a_solve_does(capsys):
    assert main(["demo", "--side", "4", "--max-iter", "1"]) == 1
    assert main(["demo", "--side", "100000"]) == 2
    assert "--side must be from 3 to 60" in capsys.readouterr().err
