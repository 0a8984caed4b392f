import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from fastdual.io import read_counts, read_flows, read_matrix, read_network
from fastdual.io._graphs import read_graph


@pytest.mark.parametrize(
    ("folder", "zones", "links"),
    [
        ("tntp/Anaheim", 38, 914),
        ("tntp/Barcelona", 110, 2522),
        ("tntp/Braess-Example", 2, 5),
        ("tntp/Chicago-Sketch", 387, 2950),
        ("tntp/Munich", 742, 1872),
        ("tntp/SiouxFalls", 24, 76),
        ("tntp/chicago-regional", 1790, 39018),
        ("gmns/Chicago_Sketch", 387, 2950),
        ("gmns/Sioux_Falls", 24, 76),
    ],
)
def test_networks(data, folder, zones, links):
    network = read_network(data / folder)
    assert (len(network.zones), len(network.tail)) == (zones, links)
    for path in (data / folder).glob("*_flow.tntp"):
        assert read_flows(path, network).flow.shape == (links,)
    network = network.reorder(network.zones[::-1][:60])
    skim = network.skim().ravel()
    along_paths = network.incidence().T @ network.free_flow_time
    assert along_paths == pytest.approx(np.where(np.isfinite(skim), skim, 0))


@pytest.mark.parametrize(
    ("pattern", "zones", "total"),
    [
        ("tntp/Anaheim/*trips*", 38, 104694.4),
        ("tntp/Barcelona/*trips*", 110, 184679.561),
        ("tntp/Braess-Example/*trips*", 2, 6),
        ("tntp/Chicago-Sketch/*trips*", 387, 1260907.44),
        ("tntp/Munich/*trips*", 285, 2264377.3),  # One zone is only a destination.
        ("tntp/SiouxFalls/*trips*", 24, 360600),
        ("gmns/Chicago_Sketch/demand.csv", 386, 1260907.44),  # One zone has no trips.
        ("gmns/Sioux_Falls/demand.csv", 24, 360600),
    ],
)
def test_trip_tables(data, pattern, zones, total):
    (path,) = data.glob(pattern)
    table = read_matrix(path)
    assert table.values.shape == (zones, zones)
    assert table.reorder(read_network(path.parent).zones).values.sum() == pytest.approx(total)


@pytest.mark.parametrize("name", ["Anaheim", "Barcelona", "SiouxFalls"])
def test_published_equilibria_use_only_shortest_paths(data, name):
    network = read_network(data / "tntp" / name)
    trips = read_matrix(data / "tntp" / name / f"{name}_trips.tntp").values
    flows = read_flows(data / "tntp" / name / f"{name}_flow.tntp", network)
    assert network.link_time(flows.flow) == pytest.approx(flows.cost)
    shortest = network.skim(flows.cost)[trips > 0] @ trips[trips > 0]
    assert shortest == pytest.approx(flows.flow @ flows.cost, rel=1e-9)


def test_chicago_counts_join_on_node_ids(data):
    network = read_network(data / "gmns/Chicago_Sketch")
    counts = read_counts(path := data / "gmns/Chicago_Sketch/measurement.csv", network)
    expected = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(6, 7, 9))
    found = np.c_[counts.links @ network.tail, counts.links @ network.head, counts.values]
    assert found.shape == (374, 3)
    assert np.array_equal(found, expected)


@pytest.mark.parametrize("name", ["example", "siouxfalls_demand", "siouxfalls_skims"])
def test_omx(data, name):
    with h5py.File(path := data / "omx" / f"{name}.omx") as hdf:
        (lookup,) = hdf["lookup"].values()
        for core, values in hdf["data"].items():
            table = read_matrix(path, core)
            assert np.array_equal(table.values, values)
            assert np.array_equal(table.zones, lookup)


@pytest.mark.parametrize(
    "name", ["LFAT5", "duan_yeast", "full", "karate", "lp_afiro", "lpi_galenet"]
)
def test_matrix_market(data, name):
    path = data / "mtx" / f"{name}.mtx"
    assert np.array_equal(read_matrix(path).values, sp.coo_array(scipy.io.mmread(path)).toarray())


@pytest.mark.parametrize(
    ("name", "nodes", "edges"), [("wiki-Vote.txt", 7115, 103689), ("cs-stanford.mtx", 9914, 36854)]
)
def test_graphs(data, name, nodes, edges):
    graph = read_graph(data / "graphs" / name)
    assert (len(graph.nodes), graph.adjacency.sum()) == (nodes, edges)
