"""Counts and flows on links, matched to a network by id."""

from dataclasses import dataclass

import numpy as np

from fastdual._arrays import Floats
from fastdual._ids import quote
from fastdual._network.counts import Counts
from fastdual._network.network import Network, matching_links, select_links
from fastdual.io._errors import Source, broken, log
from fastdual.io._formats.gmns import HEAD, LINK_ID, TAIL, flags
from fastdual.io._formats.tntp import Sections, is_tntp
from fastdual.io._formats.tntp_network import LinkRows
from fastdual.io._text.columns import (
    LOWER,
    SIGMA,
    UPPER,
    read_targets,
    value_column,
    without_sum_row,
)
from fastdual.io._text.decoding import read_text, suffix
from fastdual.io._text.table import Table, read_table

_COUNT = ("count", "counts", "obs_volume", "observed", "volume", "flow", "aadt", "value")
_FLOW = ("volume", "flow")
_COST = ("cost", "travel_time", "time")


@dataclass(frozen=True, eq=False)
class Flows:
    """The result of an assignment in the network's link order, as `read_flows` returns it.

    Attributes
    ----------
    flow : ndarray
    cost : ndarray or None
        None if the file has no costs.
    """

    flow: Floats
    cost: Floats | None


def read_counts(path: Source, network: Network, name: str | None = None) -> Counts:
    """Read link counts from CSV.

    Rows are matched to links by ``from_node_id`` and ``to_node_id`` where they have them, and
    otherwise by ``link_id``. A count covers all parallel links that fit, unless its ``link_id``
    picks one of them.

    Parameters
    ----------
    path : str or path
    network : Network
    name : str, optional
        The column of counts, if it is not called ``count`` or ``volume``.

    Returns
    -------
    Counts

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from fastdual.io import read_counts, read_network
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     net, path = pathlib.Path(folder, "net.tntp"), pathlib.Path(folder, "counts.csv")
    ...     _ = net.write_text("<NUMBER OF ZONES> 2\\n1 3 900 1 4 ;\\n3 2 900 1 5 ;\\n")
    ...     _ = path.write_text("from,to,count\\n3,2,640\\n")
    ...     counts = read_counts(path, read_network(net))
    >>> counts.labels, counts.values.tolist(), counts.links.toarray().tolist()
    (['3->2'], [640.0], [[0.0, 1.0]])
    """
    table = read_table(path, (*TAIL, *HEAD, *LINK_ID, *_COUNT, *([name] if name else [])))
    table = without_sum_row(_link_rows(table), 0)
    groups, labels, taken = _match(table, network)
    extras = [table.find(*names) for names in (SIGMA, LOWER, UPPER)]
    column = table.find(*_COUNT) if name is None else table.column(name)
    if column is None and extras[1:] == [None, None]:
        column = value_column(table, None, (*taken, *(c for c in extras if c is not None)), ())
    values, sigma, lower, upper = read_targets(table, column, signed=False)
    if (capped := flags(table, "upper_bound_flag", False)).any():
        lower = np.where(capped, 0.0, values if lower is None else lower)
        upper = values.copy() if upper is None else upper
    return Counts(values, select_links(groups, len(network.tail)), labels, sigma, lower, upper)


def _link_rows(table: Table) -> Table:
    """A GMNS measurement table may also hold productions and attractions."""
    if (column := table.find("measurement_type")) is None:
        return table
    on_link = (np.strings.lower(table.text(column)) == "link") | table.blank(column)
    if not on_link.any():
        raise table.error("no row has the measurement_type 'link'")
    if not on_link.all():
        log.warning("%s: %d rows are not link counts", table.source.path, (~on_link).sum())
    return table.select(on_link)


def _match(table: Table, network: Network) -> tuple[list[list[int]], list[str], list[int]]:
    """Each row's links and its label, and the columns that identified them."""
    tail, head, link = table.find(*TAIL), table.find(*HEAD), table.find(*LINK_ID)
    if not table.names and table.width == 3:
        tail, head = 0, 1
    if link is None and (tail is None or head is None):
        link = table.find("id") if tail is head else None
        if link is None:
            table.column(*((TAIL[0], LINK_ID[0]) if tail is None else HEAD))
    groups: list[list[int]] = [[] for _ in range(len(table))]
    labels = [""] * len(table)
    if link is not None:
        rows = np.flatnonzero(~table.blank(link))
        ids = table.select(rows).ids(link)
        for row, name, found in zip(rows, ids, matching_links(network, ids=ids), strict=True):
            groups[row], labels[row] = found, f"link {name}"
    if tail is not None and head is not None:
        rows = np.flatnonzero(~(table.blank(tail) & table.blank(head)))
        tails, heads = table.select(rows).ids(tail), table.select(rows).ids(head)
        between = matching_links(network, tail=tails, head=heads)
        for row, start, end, found in zip(rows, tails, heads, between, strict=True):
            picked = [each for each in found if each in groups[row]] if len(found) > 1 else []
            groups[row] = picked or found
            labels[row] = f"{start}->{end}" + (f" ({labels[row]})" if picked else "")
    if [] in groups:
        label = labels[groups.index([])].removeprefix("link ")
        cause = f"the network has no link {quote(label)}" if label else "the row names no link"
        raise table.error(cause, groups.index([]))
    return groups, labels, [column for column in (tail, head, link) if column is not None]


def read_flows(path: Source, network: Network) -> Flows:
    """Read the flow and cost of every link from a TNTP flow file or from CSV.

    Rows are matched as in `read_counts`. Parallel links take their rows in order.

    Parameters
    ----------
    path : str or path
    network : Network

    Returns
    -------
    Flows

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from fastdual.io import read_flows, read_network
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     net, path = pathlib.Path(folder, "net.tntp"), pathlib.Path(folder, "flow.tntp")
    ...     _ = net.write_text("<NUMBER OF ZONES> 2\\n1 3 900 1 4 ;\\n3 2 900 1 5 ;\\n")
    ...     _ = path.write_text("From To Volume Cost\\n3 2 640 5.2\\n1 3 650 4.1\\n")
    ...     read_flows(path, read_network(net)).cost.tolist()
    [4.1, 5.2]
    """
    text = read_text(path)
    source: LinkRows | Table
    if is_tntp(text) or suffix(path) == ".tntp":
        source = LinkRows(Sections(text))
        groups = matching_links(network, tail=source.nodes(0), head=source.nodes(1))
        flow = source.numbers(2, "volume")
        cost = source.numbers(3, "cost") if source.width > 3 else None
    else:
        source = read_table(text, (*TAIL, *HEAD, *LINK_ID, *_FLOW, *_COST), header=True)
        groups = _match(source, network)[0]
        flow, column = source.amounts(source.column(*_FLOW)), source.find(*_COST)
        cost = None if column is None else source.amounts(column, infinite=True)
    row_of = np.full(len(network.tail), -1)
    for row, links in enumerate(groups):
        free = [link for link in links if row_of[link] < 0]
        if not free:
            cause = "this link has a row already" if links else "the network has no such link"
            raise broken(path, cause, int(source.lines[row]))
        row_of[free[0]] = row
    if (row_of < 0).any():
        link = row_of.argmin()
        raise broken(path, f"there is no row for link {network.tail[link]}->{network.head[link]}")
    return Flows(flow[row_of], None if cost is None else cost[row_of])
