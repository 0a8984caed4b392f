"""Rows of links and turns, as counts cover them.

A selection is a sparse array of ones with a column for each of the n links. If it has turns, it has
``n * n`` more columns: ``n * (1 + a) + b`` is the turn from link a into link b.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fastdual._arrays import require
from fastdual._network.paths import Topology


def select_links(groups: Sequence[Sequence[int]], count: int) -> Any:
    """The selection with a row for each group of columns."""
    import scipy.sparse as sp

    links = np.array([link for group in groups for link in group], np.int64)
    starts = np.cumsum([0, *map(len, groups)])
    width = count * (count + 1) if (links >= count).any() else count
    return sp.csr_array((np.ones(len(links)), links, starts), shape=(len(groups), width))


def selection(links: Any, count: int, name: str = "links") -> Any:
    """From positions, a mask or a selection. None selects every link."""
    import scipy.sparse as sp

    if sp.issparse(links):
        rows = sp.csr_array(links, copy=True)
        rows.check_format(full_check=True)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        if rows.shape[1:] not in ((count,), (count * (count + 1),)) or (rows.data != 1).any():
            raise ValueError(f"a sparse links must hold ones, and have {count} columns")
        return rows
    chosen = np.arange(count) if links is None else np.atleast_1d(links)
    if chosen.dtype.kind == "b" and chosen.shape == (count,):
        chosen = np.flatnonzero(chosen)
    if chosen.ndim != 1 or (chosen.dtype.kind not in "iu" and len(chosen)):
        raise ValueError(f"{name} must be a vector of positions, or a mask of length {count}")
    require(name, (chosen >= 0) & (chosen < count), f"must be from 0 to {count - 1}", chosen)
    return select_links([[link] for link in chosen.tolist()], count)


def stacked(selections: list[Any], count: int) -> Any:
    """One selection below another."""
    groups = [np.split(rows.indices, rows.indptr[1:-1]) for rows in selections]
    return select_links([group.tolist() for rows in groups for group in rows], count)


def selected_shares(topology: Topology, links: Any, shares_of: Callable[[Any], Any]) -> Any:
    """The share of each pair's trips on each row of `links`, as a CSC array.

    `shares_of` gives those of a selection with no turns. The trips of a pair that reach a node are
    taken to leave it in the same proportions whichever way they came, as is most likely.
    """
    import scipy.sparse as sp

    count = len(topology.tail)
    rows = selection(links, count)
    if rows.shape[1] == count:
        return sp.csc_array(shares_of(rows))
    row, column = rows.tocoo().coords
    turn = column >= count
    into, out = np.divmod(column[turn] - count, count)
    plain = sp.csr_array((rows.data[~turn], (row[~turn], column[~turn])), (rows.shape[0], count))
    each = sp.eye_array(count, format="csr")
    shape = len(topology.through), count
    entering = sp.csr_array((np.ones(count), (topology.head, np.arange(count))), shape)
    parts = plain, each[into], each[out], entering[topology.head[into]]
    shares = sp.csr_array(shares_of(sp.vstack(parts, format="csr")))
    shares.eliminate_zeros()
    first, turns = rows.shape[0], len(into)
    before, after, node = (shares[first + k * turns :][:turns] for k in range(3))
    node.data = 1 / node.data
    summing = sp.csr_array((np.ones(turns), (row[turn], np.arange(turns))), (first, turns))
    return sp.csc_array(shares[:first] + summing @ (before * after * node))
