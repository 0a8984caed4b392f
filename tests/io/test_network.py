import numpy as np
import pytest
import scipy.sparse as sp

from fastdual._kernels.paths import trace_tree
from fastdual.io import read_network

INF = np.inf


def tntp(links, zones, first_through=1):
    """A network file from (tail, head, time) triples."""
    tags = f"<NUMBER OF ZONES> {zones}\n<FIRST THRU NODE> {first_through}\n<END OF METADATA>\n"
    return tags + "".join(f"\t{a}\t{b}\t100\t1\t{time}\t0.15\t4\t;\n" for a, b, time in links)


def floyd_warshall(links, nodes, first_through):
    cost = np.full((nodes, nodes), INF)
    for tail, head, time in links:
        cost[tail - 1, head - 1] = min(cost[tail - 1, head - 1], time)
    for via in range(first_through - 1, nodes):
        cost = np.minimum(cost, cost[:, [via]] + cost[[via]])
    np.fill_diagonal(cost, 0)
    return cost


@pytest.mark.parametrize("first_through", [1, 4, 7])
@pytest.mark.parametrize("seed", range(5))
def test_paths_with_free_closed_and_parallel_links(file, seed, first_through):
    rng = np.random.default_rng(seed)
    ends, times = rng.integers(1, 15, (2, 70)), rng.choice([0, 0, 1, 2, 3, 7, INF], 70)
    links = list(zip(*ends, times, strict=True))
    network = read_network(file(tntp(links, 6, first_through), "net.tntp"))
    expected = floyd_warshall(links, 14, first_through)[:6, :6]
    assert np.array_equal(network.skim(), expected)

    used = network.incidence().toarray()
    for (origin, destination), cost in np.ndenumerate(expected):
        path = used[:, origin * 6 + destination] == 1
        balance = np.bincount(ends[1, path], minlength=15) - np.bincount(
            ends[0, path], minlength=15
        )
        wanted = np.zeros(15)
        if np.isfinite(cost) and origin != destination:
            wanted[[origin + 1, destination + 1]] = -1, 1
            assert times[path].sum() == cost
        assert np.array_equal(balance, wanted)
        assert set(ends[0, path][ends[0, path] < first_through]) <= {origin + 1}

    chosen, groups = rng.integers(0, 70, 30), sp.csr_array(rng.random((4, 70)) < 0.4)
    assert np.array_equal(network.incidence(links=chosen).toarray(), used[chosen])
    assert np.array_equal(network.incidence(links=times > 1).toarray(), used[times > 1])
    assert np.array_equal(network.incidence(links=groups).toarray(), groups @ used)
    assert network.incidence(links=[]).shape == (0, 36)


def test_the_kernel_agrees_with_a_plain_walk():
    rng = np.random.default_rng(0)
    parents = np.array([-9999, *(rng.integers(node) for node in range(1, 39)), -9999], np.int32)
    graph = sp.csr_array((np.ones(38), (parents[1:39], np.arange(1, 39))), shape=(40, 40))
    rows = sp.csr_array(rng.random((38, 5)) < 0.2)
    ends = rng.permutation(40).astype(np.int32)
    met, lengths = trace_tree(parents, ends, graph.indptr, graph.indices, rows.indptr, rows.indices)
    for node, found in zip(ends, np.split(met, np.cumsum(lengths)[:-1]), strict=True):
        expected = []
        while parents[node] >= 0:
            expected += rows[np.flatnonzero(graph.indices == node)].indices.tolist()
            node = parents[node]
        assert found.tolist() == expected


@pytest.fixture
def small(file):
    return file(tntp([(1, 2, 1), (2, 3, 1), (1, 4, 5), (1, 4, 3), (4, 3, 0)], 3, 4), "a_net.tntp")


def test_centroids_costs_and_zone_order(small):
    network = read_network(small.parent)
    assert network.skim()[0].tolist() == [0, 1, 3]
    assert network.skim([1, 1, 2, INF, 0])[0, 2] == 2
    assert read_network(small, through_zones=True).skim()[0, 2] == 2
    assert network.reorder([3, 1]).skim().tolist() == [[0, INF], [3, 0]]
    assert network.reorder([3, 1]).incidence().toarray()[:, 2].tolist() == [0, 0, 0, 1, 1]


def test_finding_links(small):
    network = read_network(small)
    assert network.find_links([4, 1], [3, 2]).tolist() == [4, 0]
    assert network.find_links(1, 4, ids=4).tolist() == network.find_links(ids=["4"]).tolist() == [3]
    with pytest.raises(ValueError, match="2 links have tail '1', head '4'"):
        network.find_links(1, 4)
    with pytest.raises(ValueError, match="no links have tail '3'"):
        network.find_links(3, 4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"link_cost": [1, 2]}, "length 2"),
        ({"link_cost": [1, 1, -1, 1, 1]}, r"link_cost\[2\]"),
        ({"link_cost": [1, np.nan, 1, 1, 1]}, r"link_cost\[1\]"),
        ({"links": [0, 5]}, r"links\[1\]"),
        ({"links": [True, False]}, "mask of length 5"),
    ],
)
def test_bad_arguments(small, arguments, message):
    with pytest.raises(ValueError, match=message):
        read_network(small).incidence(**arguments)


def test_link_time_with_zero_time_or_capacity(file):
    rows = "1 2 100 1 2 0.5 2;\n2 1 0 1 3 0.15 4\n1 2 100 1 0 0.15 4;\n2 1 5 1 inf 0.15 4;\n"
    network = read_network(file(rows, "net.tntp"))
    assert network.link_time([200, 50, 50, 0]).tolist() == [6, 3, 0, INF]


def test_tntp_columns_by_name_and_an_empty_cell(file):
    text = "~\tfrom\tto\tfftt\tcapacity\tlength\t;\n7\t9\t2\t50\t1\n9\t7\t\t60\t1\n7\t8\t3\t70\t1\n"
    network = read_network(file(text, "net.tntp"))
    assert network.free_flow_time.tolist() == [2, INF, 3]
    assert network.capacity.tolist() == [50, 60, 70]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<NUMBER OF LINKS> 2\n1 2 1 1 1\n", "line 1.*the file has 1"),
        ("<NUMBER OF NODES> 99999999999\n1 2 1 1 1\n", "line 1.*over the limit"),
        ("<NUMBER OF ZONES> 900000\n1 2 1 1 1\n", "line 1.*over the limit"),
        ("1 2 1 1 1\n2 1 1 1 -1\n", "line 2: free_flow_time is negative"),
        ("1 2 1 1 1\n2 x 1 1 1\n", "line 2: 'x' is not a node"),
        ("1 2 1 1 1\n2 1 1\n", "line 2: expected free_flow_time"),
    ],
)
def test_broken_tntp(file, text, message):
    with pytest.raises(ValueError, match=rf"net\.tntp, {message}"):
        read_network(file(text, "net.tntp"))


LINKS = """link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes
a,50,60,true,1.5,60,900,2
b,60,70,true,1,60,900,1
c,50,80,false,2,30,800,1
d,80,70,true,0,30,0,1
"""
NODES = "node_id,zone_id,node_type\n70,3,centroid\n50,9,centroid\n60,4,centroid\n80,9,\n"


def test_gmns_as_people_save_it(saved):
    saved(NODES, "node.csv")
    network = read_network(saved(LINKS, "link.csv").parent)
    assert network.zones.tolist() == [3, 4, 9]
    assert network.tail.tolist() == [50, 60, 50, 80, 80]
    assert network.link_ids.tolist() == [*"abcdc"]
    assert network.capacity.tolist() == [1800, 900, 800, 0, 800]
    assert network.skim().tolist() == [[0, INF, INF], [1, 0, INF], [4, 1.5, 0]]


def test_gmns_zones_of_several_nodes_and_units(file):
    file("node_id,zone_id\n50,1\n60,2\n70,2\n80,0\n90,0\n", "node.csv")
    file("dataset_name,long_length,speed\ntown,meter,kph\n", "config.csv")
    network = read_network(file(LINKS, "link.csv"))
    assert network.skim() == pytest.approx(np.array([[0, 0.0015], [INF, 0]]))
    assert network.incidence().toarray()[:, 1].tolist() == [1, 0, 0, 0, 0]


def test_gmns_direction_flags(file):
    text = "from_node_id,to_node_id,dir_flag,VDF_fftt1\n1,2,-1,4\n2,3,0,5\n"
    network = read_network(file(text, "link.csv"))
    assert (network.tail.tolist(), network.head.tolist()) == ([2, 2, 3], [1, 3, 2])


def test_gmns_link_to_an_unknown_node(file):
    file(NODES.replace("80,9,\n", ""), "node.csv")
    with pytest.raises(ValueError, match=r"link\.csv, line 5.*node '80' is not in node\.csv"):
        read_network(file(LINKS, "link.csv"))
