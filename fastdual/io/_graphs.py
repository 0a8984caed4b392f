"""Directed graphs, for `fastdual pagerank`."""

from typing import Any, NamedTuple

import numpy as np

from fastdual._ids import Ids, factorize
from fastdual.io._array_files import read_array
from fastdual.io._errors import Source, broken
from fastdual.io._formats.market import is_market, read_market
from fastdual.io._registry import binary_format
from fastdual.io._text.decoding import read_text, suffix
from fastdual.io._text.numbers import looks_numeric
from fastdual.io._text.table import Table, read_table

_SOURCE = ("source", "from", "src", "from_node_id", "from_node", "source_id", "origin", "tail")
_TARGET = ("target", "to", "dst", "to_node_id", "to_node", "target_id", "destination", "head")
_WEIGHT = ("weight", "weights", "value", "count")


class Graph(NamedTuple):
    """The CSR array ``adjacency[i, j]`` weighs the link from ``nodes[i]`` to ``nodes[j]``."""

    adjacency: Any
    nodes: Ids


def read_graph(path: Source, weight: str | None = None) -> Graph:
    """Read an edge list, or a matrix whose nodes are numbered from 1. Repeated edges add up.

    `weight` names the column of weights; by default it is ``weight``, or else the third of three.
    """
    import scipy.sparse as sp

    if binary_format(path):
        matrix = read_array(path)
    elif is_market(text := read_text(path)) or suffix(path) == ".mtx":
        matrix = read_market(text)
    else:
        names = (*_SOURCE, *_TARGET, *_WEIGHT, "node1", "node2", *([weight] if weight else []))
        return _from_edges(read_table(text, names, comments="#%", ragged=True), weight)
    if matrix.shape[0] != matrix.shape[1]:
        raise broken(path, f"an adjacency matrix must be square, but the shape is {matrix.shape}")
    return Graph(sp.csr_array(matrix), np.arange(1, matrix.shape[0] + 1))


def _from_edges(table: Table, weight: str | None) -> Graph:
    import scipy.sparse as sp

    source, target = table.find(*_SOURCE), table.find(*_TARGET)
    if source is None or target is None:
        if source not in (None, 0) or target not in (None, 1):
            table.column(*(_SOURCE if source is None else _TARGET))
        source, target = 0, 1
    nodes, (rows, columns) = factorize(table.ids(source), table.ids(target))
    column = table.find(*_WEIGHT) if weight is None else table.column(weight)
    if column is None and table.width > 2 and not table.names:
        column = 2
    elif column is None and table.width == 3 and 2 not in (source, target):
        column = 2 if looks_numeric(table.select(slice(1)).text(2)[0]) else None
    if table.delimiter == ",":
        most = len(table.names) or 3
        for extra in range(most, min(table.width, most + 1)):
            table.require(table.blank(extra), f"expected at most {most} cells")
    weights = np.ones(len(table))
    if column is not None:
        given = table.text(column) != ""
        weights[given] = table.select(given).amounts(column)
    return Graph(sp.csr_array((weights, (rows, columns)), shape=(len(nodes),) * 2), nodes)
