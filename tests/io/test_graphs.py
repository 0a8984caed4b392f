import numpy as np
import pytest

from fastdual.io._graphs import read_graph, read_node_weights

ADJACENCY = [[0, 2.5, 0], [0, 0, 1], [2, 0, 0]]


def test_an_edge_list_as_people_save_it(saved):
    graph = read_graph(saved("Target,Source,Weight\nZoë,007,2.5\nb,Zoë,1\n007,b,1\n007,b,1\n"))
    assert graph.nodes.tolist() == ["007", "Zoë", "b"]
    assert graph.adjacency.toarray().tolist() == ADJACENCY


@pytest.mark.parametrize(
    "text",
    [
        "# From\tTo\n0 50 2.5\n50\t900\n% again\n900 0\n900  0\n",
        "a b 2.5\nb c\nc a\nc a\n",
        "New York,Le Mans,2.5\nLe Mans,Bern\nBern,New York,2\n",
        "%%MatrixMarket matrix coordinate real general\n3 3 3\n1 2 2.5\n2 3 1\n3 1 2\n",
    ],
)
def test_optional_weights_comments_and_labels(file, text):
    assert read_graph(file(text)).adjacency.toarray().tolist() == ADJACENCY


def test_labels_that_are_also_column_names(file):
    assert read_graph(file("to be\nbe or\nhead on\nor not\n")).adjacency.sum() == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [("1 2\n3\n2 1\n", "line 2.*id is missing"), ("1 2 1\n2 1 -1\n", "line 2.*negative")],
)
def test_broken_edge_lists(file, text, message):
    with pytest.raises(ValueError, match=message):
        read_graph(file(text))


def test_node_weights_with_a_row_of_sums(file):
    weights = read_node_weights(file("node,weight\nb,1\na,2\nTotal,3\n"), ["a", "b"])
    assert weights.tolist() == [2, 1]


@pytest.mark.parametrize("colliding", [False, True])
def test_text_nodes_come_in_order_of_first_appearance(file, monkeypatch, colliding):
    if colliding:
        monkeypatch.setattr(np, "einsum", lambda _, letters, factors: letters[:, 0])
    adjacency, nodes = read_graph(file("ba,ab\nab,b\nba,abc\n"))
    assert nodes.tolist() == ["ba", "ab", "b", "abc"]
    assert np.argwhere(adjacency.toarray()).tolist() == [[0, 1], [0, 3], [1, 2]]


def test_a_long_list_whose_labels_seldom_recur(file):
    edges = [(f"é{a}", f"é{b}") for a, b in np.random.default_rng(0).integers(0, 7000, (9000, 2))]
    adjacency, nodes = read_graph(file("from,to\n" + "".join(f"{a},{b}\n" for a, b in edges)))
    sources, targets = zip(*edges, strict=True)
    assert nodes.tolist() == list(dict.fromkeys(sources + targets))
    assert set(zip(*(nodes[end] for end in adjacency.nonzero()), strict=True)) == set(edges)
