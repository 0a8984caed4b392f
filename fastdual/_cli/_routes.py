"""Link-use shares from the routes of another program's assignment."""

import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Floats, Integers
from fastdual._ids import from_text, locate, quote
from fastdual.io import Network
from fastdual.io._formats.matrix_csv import DESTINATION, ORIGIN
from fastdual.io._text.columns import without_sum_row
from fastdual.io._text.table import Table, read_table

_VOLUME = ("volume", "flow", "share", "trips")
_NODES = ("node_sequence", "nodes")
_LINKS = ("link_sequence", "link_id_sequence", "links")


def read_routes(path: str, network: Network, link_cost: Floats, counted: Any) -> tuple[Any, Any]:
    """The shares, counts by pairs, and which pairs have a route. `counted` is counts by links."""
    table = read_table(path, (*ORIGIN, *DESTINATION, *_VOLUME, *_NODES, *_LINKS), header=True)
    table = without_sum_row(table, 0)
    zones, ends = len(network.zones), []
    for names in ORIGIN, DESTINATION:
        column = table.column(*names)
        ends.append(locate(table.ids(column), network.zones))
        table.require(ends[-1] >= 0, "zone {} is not in both the network and the prior", column)
    pair = ends[0] * zones + ends[1]
    volume = table.amounts(table.column(*_VOLUME))
    totals = np.bincount(pair, volume, zones**2)
    share = np.divide(volume, totals[pair], out=np.zeros(len(pair)), where=volume > 0)
    route, link = _steps(table, network, link_cost)
    moves = np.bincount(route, minlength=len(table)) > 0
    table.require(moves | (ends[0] == ends[1]) | (volume == 0), "the route has no links")
    shares = sp.csr_array((share[route], (link, pair[route])), shape=(len(link_cost), zones**2))
    return counted @ shares, (totals > 0).reshape(zones, zones)


def _steps(table: Table, network: Network, link_cost: Floats) -> tuple[Integers, Integers]:
    """Each step's row and link. Link ids tell parallel links apart, but not two directions."""
    nodes, links = table.find(*_NODES), table.find(*_LINKS)
    one_way = len(np.unique(network.link_ids)) == len(network.link_ids)
    if links is not None and one_way and (nodes is None or not table.blank(links).all()):
        return _sequences(table, links, network.link_ids, "link")
    route, node = _sequences(table, table.column(*_NODES), network.nodes, "node")
    step = np.flatnonzero(route[1:] == route[:-1])
    tail, head = (locate(end, network.nodes) for end in (network.tail, network.head))
    order, size = np.argsort(link_cost, kind="stable"), len(network.nodes)
    joins, cheapest = np.unique((tail * size + head)[order], return_index=True)
    found = locate(node[step] * size + node[step + 1], joins)
    if (found < 0).any():
        at = step[found.argmin()]
        link = "->".join(map(str, network.nodes[node[at : at + 2]]))
        raise table.error(f"the network has no link {quote(link)}", int(route[at]))
    return route[step], order[cheapest[found]]


def _sequences(table: Table, column: int, ids: Any, kind: str) -> tuple[Integers, Integers]:
    """For every id in a column of lists: its row, and its position in `ids`."""
    codes: dict[str, int] = {}
    listed, lengths = [], []
    for row in table.rows:  # One at a time, as a column would pad every route to the longest.
        words = re.findall(r"[^\s;,|\[\]]+", "".join(table.cells.row(row)[column : column + 1]))
        listed += [codes.setdefault(word, len(codes)) for word in words]
        lengths.append(len(words))
    route, names = np.repeat(np.arange(len(table)), lengths), np.array(list(codes), str)
    found = locate(from_text(names), ids)[listed]
    if (found < 0).any():
        cause = f"the network has no {kind} {quote(names[listed[found.argmin()]])}"
        raise table.error(cause, int(route[found.argmin()]), column)
    return route, found
