"""GMNS networks, and link tables like them, with the node and config tables beside them."""

from pathlib import Path

import numpy as np

from fastdual._arrays import Flags, Floats, Integers
from fastdual._ids import Ids, factorize, locate
from fastdual._network.network import Network
from fastdual._network.paths import Topology
from fastdual.io._errors import FileError, Source, log
from fastdual.io._link_attributes import TIME, LinkOptions, has_way_back, read_attributes
from fastdual.io._registry import Format
from fastdual.io._text.columns import without_sum_row
from fastdual.io._text.table import Table, read_table
from fastdual.io._text.workbook import pick_sheet, split_sheet

_FROM = ("from_node_id", "from_node", "from", "a_node", "init_node", "tail", "from_node_no")
_TO = ("to_node_id", "to_node", "to", "b_node", "term_node", "head", "to_node_no")
TAIL, HEAD = (*_FROM, "from_id", "a"), (*_TO, "to_id", "b")
LINK_ID = ("link_id", "link", "link_no")
_COORDINATES = ("x_coord", "x", "longitude", "lon"), ("y_coord", "y", "latitude", "lat")


def beside(links: Source, kind: str) -> Source | None:
    """The table of another kind that goes with a link table: a sheet, or node.csv for link.csv."""
    file = Path(split_sheet(links)[0])
    for sheet in kind, f"{kind}s":
        if (found := pick_sheet(file, sheet))[1] is None:
            return found[0]
    name = file.name.lower()
    names = [name.replace("link", kind)] * ("link" in name)
    names += [f"{kind}.csv", f"{kind}s.csv", f"{kind}.xlsx", f"{kind}s.xlsx"]
    files = {path.name.lower(): path for path in file.parent.iterdir()}
    return next((files[name] for name in names if name in files), None)


def _read(path: Source, options: LinkOptions) -> Network:
    links = read_table(path, (*TAIL, *HEAD, *LINK_ID, *TIME), header=True)
    ends = links.column(*TAIL), links.column(*HEAD)
    links = without_sum_row(links, ends[0])
    nodes, (tail, head) = links.coded(*ends)
    coordinates = None
    if node_path := beside(path, "node"):
        table = read_table(node_path, ("node_id", "zone_id", "node_type"), header=True)
        table = without_sum_row(table, column := table.column("node_id", "node", "id"))
        table.require_distinct(listed := table.ids(column), "node")
        position = locate(nodes, listed)
        nodes, tail, head = listed, position[tail], position[head]
        for found, column in zip((tail, head), ends, strict=True):
            links.require(found >= 0, f"node {{}} is not in {Path(node_path).name}", column)
        zones, at, zone_of, through = _zones(table, nodes)
        coordinates = _coordinates(table)
    else:
        log.warning("%s has no node.csv beside it, so every node is a zone", links.source.path)
        zones, at, zone_of = nodes, np.arange(len(nodes)), np.arange(len(nodes))
        through = np.ones(len(nodes), bool)

    backward, two_way = _directions(links)
    row = np.r_[np.arange(len(links)), np.flatnonzero(two_way)]
    reverse = np.r_[backward, np.ones(two_way.sum(), bool)]
    tail, head = np.where(reverse, head[row], tail[row]), np.where(reverse, tail[row], head[row])
    id_column = links.find(*LINK_ID, "id")
    unnamed = id_column is None or links.blank(id_column).all()
    ids = np.arange(1, len(links) + 1) if id_column is None or unnamed else links.ids(id_column)
    values = read_attributes(links, ends, row, reverse, options, lambda kind: beside(path, kind))
    return Network(
        nodes[tail],
        nodes[head],
        ids[row],
        zones,
        nodes,
        **values,
        reverse=reverse,
        coordinates=coordinates,
        _topology=Topology(tail, head, through, at, zone_of, len(zones)),
    )


def _coordinates(table: Table) -> Floats | None:
    x, y = (table.find(*names) for names in _COORDINATES)
    try:
        return None if x is None or y is None else table.block([x, y], blank=np.nan)
    except FileError as error:
        log.warning("%s; coordinates are not read", error)
        return None


def _zones(table: Table, nodes: Ids) -> tuple[Ids, Integers, Integers, Flags]:
    """Zone ids; the nodes that stand for a zone, and their zones; the nodes open to paths."""
    centroid = flags(table, "is_centroid", False)
    if (kind := table.find("node_type")) is not None:
        centroid |= np.strings.find(np.strings.lower(table.text(kind)), "centroid") >= 0
    zoned = np.zeros(len(table), bool)
    if (column := table.find("zone_id", "zone", "taz")) is not None:
        zoned = ~table.blank(column)
        for spellings in (("0", "0.0"), ("-1", "-1.0")):
            # Some tools write these for "no zone"; on a single node, 0 is an id.
            nowhere = np.isin(table.text(column), spellings) & ~centroid
            if nowhere.sum() > 1 or spellings[0] == "-1":
                zoned &= ~nowhere
    if column is None or not zoned.any():
        if not centroid.any():
            log.warning("%s names no zones, so every node is a zone", table.source.path)
        at = np.flatnonzero(centroid) if centroid.any() else np.arange(len(nodes))
        zones, (zone_of,) = factorize(nodes[at])
        return zones, at, zone_of, ~centroid
    at = np.flatnonzero(zoned)
    zones, (zone_of,) = factorize(table.select(at).ids(column))
    kept = centroid[at] | ~np.isin(zone_of, zone_of[centroid[at]])
    return zones, at[kept], zone_of[kept], ~centroid


def flags(table: Table, name: str, default: bool) -> Flags:
    """A column of true and false, in the usual spellings."""
    if (column := table.find(name)) is None:
        return np.full(len(table), default)
    words, blank = np.strings.lower(table.text(column)), table.blank(column)
    yes = np.isin(words, ("1", "1.0", "true", "t", "yes", "y"))
    no = np.isin(words, ("0", "0.0", "false", "f", "no", "n"))
    table.require(yes | no | blank, "{} is neither true nor false", column)
    return np.where(blank, default, yes)


def _directions(links: Table) -> tuple[Flags, Flags]:
    """Which links run against their row, and which run both ways."""
    column = links.find("dir_flag")
    # AequilibraE and TransCAD use these names; elsewhere they may hold a compass point.
    if column is None and (other := links.find("direction", "dir")) is not None:
        coded = set(links.labels(other)[0]) <= {"", "0", "1", "-1", "0.0", "1.0", "-1.0"}
        column = other if coded else None
    if links.find("directed") is None and column is None:
        return np.zeros(len(links), bool), has_way_back(links)
    if links.find("directed") is not None or column is None:
        # Beside `directed`, GMNS uses dir_flag only for the order of a link's shape points.
        return np.zeros(len(links), bool), ~flags(links, "directed", True)
    flag = links.numbers(column, blank=1.0)
    links.require(np.isin(flag, (-1, 0, 1)), "{} is not 1, 0 or -1", column)
    return flag == -1, flag == 0


FORMATS = [Format(read_network=_read)]
