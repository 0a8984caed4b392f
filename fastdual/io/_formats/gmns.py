"""GMNS networks: link.csv, with node.csv and config.csv where they are present."""

from pathlib import Path
from typing import Any

import numpy as np

from fastdual._arrays import Flags, Floats, Integers
from fastdual._ids import Ids, factorize, locate, quote
from fastdual._network.network import Network
from fastdual._network.paths import Topology
from fastdual.io._errors import Source, log
from fastdual.io._registry import Format
from fastdual.io._text.layout import key
from fastdual.io._text.table import Table, read_table

TAIL = ("from_node_id", "from_node", "from", "a_node", "init_node", "tail", "from_node_no", "a")
HEAD = ("to_node_id", "to_node", "to", "b_node", "term_node", "head", "to_node_no", "b")
LINK_ID = ("link_id", "link", "link_no")
_TIME = ("free_flow_time", "vdf_fftt1", "vdf_fftt", "fftt", "travel_time", "time")
_METRES = {
    **dict.fromkeys(("mi", "mile", "miles", "mph"), 1609.344),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("kph", "kmh", "kmph", "kmhr"), 1000.0),
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("ms", "mps"), 3600.0),
}


def beside(links: Path, kind: str) -> Path | None:
    """The table of another kind that goes with a link table: node.csv for link.csv."""
    name = links.name.lower()
    names = [name.replace("link", kind)] * ("link" in name) + [f"{kind}.csv", f"{kind}s.csv"]
    files = {path.name.lower(): path for path in links.parent.iterdir()}
    return next((files[name] for name in names if name in files), None)


def _read(path: Source) -> Network:
    links = read_table(path, (*TAIL, *HEAD, *LINK_ID, *_TIME), header=True)
    tail_column, head_column = links.column(*TAIL), links.column(*HEAD)
    nodes, (tail, head) = factorize(links.ids(tail_column), links.ids(head_column))
    if node_path := beside(Path(path), "node"):
        table = read_table(node_path, ("node_id", "zone_id", "node_type"), header=True)
        listed = table.ids(table.column("node_id", "node", "id"))
        table.require_distinct(listed, "node")
        position = locate(nodes, listed)
        nodes, tail, head = listed, position[tail], position[head]
        for ends, column in ((tail, tail_column), (head, head_column)):
            links.require(ends >= 0, f"node {{}} is not in {node_path.name}", column)
        zones, at, zone_of, through = _zones(table, nodes)
    else:
        log.warning("%s has no node.csv beside it, so every node is a zone", links.source.path)
        zones, at, zone_of = nodes, np.arange(len(nodes)), np.arange(len(nodes))
        through = np.ones(len(nodes), bool)

    backward, two_way = _directions(links)
    tail, head = np.where(backward, head, tail), np.where(backward, tail, head)
    tail, head = np.r_[tail, head[two_way]], np.r_[head, tail[two_way]]
    row = np.r_[np.arange(len(links)), np.flatnonzero(two_way)]
    id_column = links.find(*LINK_ID, "id")
    unnamed = id_column is None or links.blank(id_column).all()
    ids = np.arange(1, len(links) + 1) if id_column is None or unnamed else links.ids(id_column)
    values: dict[str, Any] = {name: column[row] for name, column in _attributes(links).items()}
    topology = Topology(tail, head, through, at, zone_of, len(zones))
    return Network(nodes[tail], nodes[head], ids[row], zones, nodes, **values, _topology=topology)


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
    if links.find("directed") is not None or (column := links.find("dir_flag")) is None:
        # Beside `directed`, GMNS uses dir_flag only for the order of a link's shape points.
        return np.zeros(len(links), bool), ~flags(links, "directed", True)
    flag = links.numbers(column, blank=1.0)
    links.require(np.isin(flag, (-1, 0, 1)), "{} is not 1, 0 or -1", column)
    return flag == -1, flag == 0


def _first(links: Table, names: tuple[str, ...], default: Floats | float) -> Floats:
    """Row by row, the first of the named columns that has a value."""
    values = np.full(len(links), np.nan)
    for name in names:
        if np.isnan(values).any() and (column := links.find(name)) is not None:
            found = links.amounts(column, blank=np.nan, infinite=True)
            values = np.where(np.isnan(values), found, values)
    return np.where(np.isnan(values), default, values)


def _attributes(links: Table) -> dict[str, Floats]:
    length = _first(links, ("length", "distance"), np.nan)
    time = _first(links, _TIME, np.nan)
    if np.isnan(time).any():
        speed = _first(links, ("free_speed", "free_flow_speed", "speed"), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            driven = np.where(length == 0, 0.0, 60 * _unit_ratio(links) * length / speed)
        time = np.where(np.isnan(time), driven, time)
        links.require(~np.isnan(time), "the link needs free_flow_time, or length and free_speed")
    lanes = _first(links, ("lanes",), 1.0)
    per_lane = _first(links, ("capacity",), 0.0)
    toll = links.find("toll")
    return {
        "free_flow_time": time,
        "capacity": _first(links, ("vdf_cap1", "vdf_cap"), per_lane * np.where(lanes, lanes, 1)),
        "length": np.where(np.isnan(length), 0.0, length),
        "toll": np.zeros(len(links)) if toll is None else links.numbers(toll, blank=0.0),
        "b": _first(links, ("vdf_alpha1", "vdf_alpha", "alpha"), 0.15),
        "power": _first(links, ("vdf_beta1", "vdf_beta", "beta", "power"), 4.0),
    }


def _unit_ratio(links: Table) -> float:
    """The unit of length, over the distance that the unit of speed covers in an hour."""
    if (path := beside(Path(links.source.path), "config")) is None:
        return 1.0
    config = read_table(path, ("long_length", "speed"), header=True)
    metres = []
    for name in ("long_length", "speed"):
        if (column := config.find(name)) is None or config.blank(column)[0]:
            return 1.0
        if key(unit := config.text(column)[0]) not in _METRES:
            raise config.error(f"{quote(unit)} is not a known unit", 0, column)
        metres.append(_METRES[key(unit)])
    return metres[0] / metres[1]


FORMATS = [Format(read_network=_read)]
