"""The time and peak memory of every reader, at a usual size and at ten times that.

Time is the best of several runs in process time. Memory is what tracemalloc sees, which includes
NumPy's arrays. The usual size is a table of --zones zones, or a list of a fifth as many rows as
that table has cells. XML is measured at a fifth of the usual size, and workbooks at a twentieth.
"""

import math
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from bench.report import duration, print_machine, print_table, ratio, rounded
from fastdual import io


def table(size):
    side = math.isqrt(size)
    return np.random.default_rng(0).gamma(1, 20, (side, side)).round(2)


def matrix(name, layout=None, labels=False):
    def make(folder, size):
        values = table(size)
        zones = [f"zone {k}" if labels else k + 1 for k in range(len(values))]
        io.write_matrix(folder / name, values, zones, layout=layout)
        return partial(io.read_matrix, folder / name)

    return make


def pairs(top, line, bottom=""):
    def make(folder, size):
        cells = np.ndenumerate(table(size))
        body = "".join(line.format(o + 1, d + 1, trips) for (o, d), trips in cells)
        (folder / "pairs.txt").write_text(top + body + bottom)
        return partial(io.read_matrix, folder / "pairs.txt")

    return make


def rows(name, top, line, read):
    def make(folder, size):
        count = size // 5
        (folder / name).write_text(top + "".join(line.format(k + 1, k + 2) for k in range(count)))
        return partial(read, folder / name)

    return make


def gmns(folder, size):
    nodes = "".join(f"{k},{k if k <= 100 else ''}\n" for k in range(1, size // 5 + 2))
    (folder / "node.csv").write_text("node_id,zone_id\n" + nodes)
    top = "from_node_id,to_node_id,length,free_speed,capacity,allowed_uses\n"
    return rows("link.csv", top, "{},{},0.5,50,900,auto\n", io.read_network)(folder, size)


def on_links(read):
    def make(folder, size):
        on_network = partial(read, network=gmns(folder, size)())
        return rows("data.csv", "from,to,volume\n", "{},{},640.5\n", on_network)(folder, size)

    return make


READERS = {
    "Long CSV": matrix("m.csv"),
    "Long CSV, text ids": matrix("m.csv", labels=True),
    "Square CSV": matrix("m.csv", "square"),
    "Workbook": lambda folder, size: matrix("m.xlsx")(folder, size // 20),
    "OMX": matrix("m.omx"),
    "npz": matrix("m.npz"),
    "Matrix Market": matrix("m.mtx"),
    "TNTP trips": matrix("m.tntp"),
    "Visum": pairs("$O;D2\n0 24\n1\n", "{} {} {}\n"),
    "Emme": pairs("t matrices\na matrix=mf1 cars 0\n", " {} {}:{}\n"),
    "SUMO": lambda folder, size: pairs(
        "<data>", '<tazRelation from="{}" to="{}" count="{}"/>\n', "</data>"
    )(folder, size // 5),
    "GMNS network": gmns,
    "TNTP network": rows("net.tntp", "<NUMBER OF ZONES> 9\n", "{} {} 900 1 4 ;\n", io.read_network),
    "Zone totals": rows(
        "t.csv", "zone,productions,attractions\n", "{},{},7\n", io.read_zone_totals
    ),
    "Counts": on_links(io.read_counts),
    "Flows": on_links(io.read_flows),
    "Edge list": rows("g.txt", "", "n{} n{}\n", io.read_graph),
    "Vector": rows("b.txt", "", "{}.{}\n", io.read_vector),
}


def measure(make, size, repeats):
    with tempfile.TemporaryDirectory() as folder:
        read, times = make(Path(folder), size), []
        for _ in range(repeats):
            began = time.process_time()
            read()
            times.append(time.process_time() - began)
        tracemalloc.start()
        read()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return min(times), peak


def main(quick, zones=300, names=""):
    print_machine("openpyxl", "h5py")
    size, lines = (20 if quick else zones) ** 2, []
    for name in names.split(",") if names else READERS:
        (seconds, peak), large = (
            measure(READERS[name], size * factor, 1 if quick else repeats)
            for factor, repeats in ((1, 5), (10, 2))
        )
        growth = ratio(large[0] / max(seconds, 1e-9)), ratio(large[1] / peak)
        lines.append([name, duration(seconds), f"{rounded(peak / 1e6)} MB", *growth])
    print_table(["Reader", "Time", "Memory", "Time at 10x", "Memory at 10x"], lines)
