import numpy as np
import pytest

from fastdual.io import read_counts, read_flows, read_network


@pytest.fixture
def network(file):
    return read_network(file("1 2 9 1 1\n2 3 9 1 1\n2 3 9 1 2\n3 1 9 1 1\n", "net.tntp"))


def test_node_ids_decide_and_a_link_id_picks_among_parallel_links(saved, network):
    text = "link_id,from_node_id,to_node_id,count\n1,3,1,10.5\n1,2,3,20\n3,2,3,5\n1,,,7\n"
    counts = read_counts(saved(text), network)
    assert counts.values.tolist() == [10.5, 20, 5, 7]
    assert (counts.links @ np.array([1, 10, 100, 1000])).tolist() == [1000, 110, 100, 1]
    assert counts.labels == ["3->1", "2->3", "2->3 (link 3)", "link 1"]
    assert counts.sigma is counts.lower is counts.upper is None


def test_bands_errors_and_caps(file, network):
    text = "link,count,sigma,lower,upper,upper_bound_flag\n1,5,2,,,\n2,,,3,8,\n3,,,4,,\n4,9,,,,1\n"
    counts = read_counts(file(text), network)
    assert counts.sigma.tolist() == [2, 0, 0, 0]
    assert (counts.lower.tolist(), counts.upper.tolist()) == ([5, 3, 4, 0], [5, 8, np.inf, 9])


def test_other_measurements_are_left_out(file, network, caplog):
    text = "measurement_type,from_node_id,to_node_id,count\nproduction,,,9\nlink,1,2,4\n"
    assert read_counts(file(text), network).values.tolist() == [4]
    assert "not link counts" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,count\n1,2,5\n2,1,5\n", "line 3: the network has no link '2->1'"),
        ("from,to,count\n1,2,-5\n", "line 2.*'-5' is negative"),
        ("from,to,count\n1,2,5\n2,3,\n", "line 3.*a number is missing"),
        ("from,to,am,pm\n1,2,5,6\n", "line 1.*name one of 'am', 'pm'"),
        ("from,to,lower,upper\n1,2,6,5\n", "line 2: lower is above upper"),
        ("road,count\n1,2\n", "line 1: no column is named 'from_node_id' or 'link_id'"),
    ],
)
def test_broken_counts(file, network, text, message):
    with pytest.raises(ValueError, match=message):
        read_counts(file(text), network)


@pytest.mark.parametrize(("name", "delimiter"), [("flow.tntp", " \t"), ("flow.csv", ",")])
def test_flows_come_in_the_order_of_the_links(file, network, name, delimiter):
    text = "From To Volume Cost\n3 1 40 4\n2 3 20 2\n1 2 10 1\n2 3 30 3\n".replace(" ", delimiter)
    flows = read_flows(file(text, name), network)
    assert (flows.flow.tolist(), flows.cost.tolist()) == ([10, 20, 30, 40], [1, 2, 3, 4])
    with pytest.raises(ValueError, match="no row for link 2->3"):
        read_flows(file(text[: text.rindex("\n2")], name), network)
