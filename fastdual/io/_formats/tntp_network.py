"""TNTP network files, and the rows of numbers that they share with flow files."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fastdual._arrays import Floats, Integers
from fastdual._ids import factorize, locate
from fastdual._network.network import Network
from fastdual._network.paths import Topology
from fastdual.io._errors import MAX_SIDE, FileError, Source, broken, check_size, log
from fastdual.io._formats.tntp import SIGNATURE, Sections
from fastdual.io._link_attributes import LinkOptions
from fastdual.io._registry import Format
from fastdual.io._text.decoding import read_text
from fastdual.io._text.layout import key
from fastdual.io._text.words import Words

# In the standard order of the columns.
_COLUMNS = {
    "tail": ("initnode", "tail", "tailnode", "from", "fromnode"),
    "head": ("termnode", "head", "headnode", "to", "tonode"),
    "capacity": ("capacity", "cap"),
    "length": ("length",),
    "free_flow_time": ("freeflowtime", "fftt", "ftime", "fft"),
    "b": ("b", "alpha"),
    "power": ("power", "beta"),
    "speed": ("speed", "speedlimit"),
    "toll": ("toll",),
}
_DEFAULTS = {"capacity": 0.0, "length": 0.0, "b": 0.15, "power": 4.0, "toll": 0.0}


class LinkRows:
    """The rows of a network or flow file, each of which begins with two node ids."""

    def __init__(self, sections: Sections) -> None:
        words = Words(sections.path, sections.body, b";:")
        if not len(words):
            raise broken(sections.path, "there are no links")
        self.width = int(np.bincount(words.widths).argmax())
        if len(short := words.first[words.widths < self.width]):
            lines = sections.body.split(b"\n")
            for line in map(words.line, short):  # Only the tabs show which cell is the empty one.
                lines[line - 1] = re.sub(rb"\t *(?=\t)", b"\tNA", lines[line - 1].strip())
            words = Words(sections.path, b"\n".join(lines), b";:")
        self.words, self.lines = words, np.searchsorted(words.breaks, words.first, "right") + 1

    def column(self, column: int, name: str) -> Integers:
        words, cause = self.words, f"expected {name} in column {column + 1}"
        words.require(words.widths > column, words.first, cause)
        return words.first + column

    def nodes(self, column: int) -> Integers:
        return self.words.whole(self.column(column, "a node"), "a node number")

    def numbers(self, column: int, name: str, blank: float | None = None) -> Floats:
        values = self.words.numbers(at := self.column(column, name), blank)
        self.words.require(~(values < 0) | (name == "toll"), at, f"{name} is negative")
        return values


def _read(path: Source, options: LinkOptions) -> Network:
    sections = Sections(text := read_text(path))
    if "TOTAL OD FLOW" in sections.tags:
        raise sections.error("TOTAL OD FLOW", "this is a trip table, not a network")
    for tag in ("NUMBER OF ZONES", "NUMBER OF NODES", "NUMBER OF LINKS"):
        if (sections.count(tag) or 0) > MAX_SIDE:
            raise sections.error(tag, f"<{tag}> is over the limit of {MAX_SIDE:,}")
    rows = LinkRows(sections)
    declared = sections.count("NUMBER OF LINKS")
    if declared is not None and declared != len(rows.lines):
        cause = f"<NUMBER OF LINKS> is {declared:,}, but the file has {len(rows.lines):,}"
        if declared > len(rows.lines):
            raise sections.error("NUMBER OF LINKS", cause)
        log.warning("%s: %s", text.path, cause)
    places = _places(sections.headings, rows.width)
    tail, head = rows.nodes(places["tail"]), rows.nodes(places["head"])
    time = rows.numbers(places["free_flow_time"], "free_flow_time", np.nan)
    if (blank := np.isnan(time)).any():
        line = rows.lines[blank.argmax()]
        log.warning("%s, line %d: a link with no free-flow time is closed", text.path, line)
        time[blank] = np.inf
    values: dict[str, Any] = {
        name: rows.numbers(places[name], name, default)
        if places.get(name, rows.width) < rows.width
        else np.full(len(tail), default)
        for name, default in _DEFAULTS.items()
    }
    zones = _zones(sections, factorize(tail, head)[0])
    nodes, (tails, heads, at) = factorize(tail, head, zones)
    through = nodes >= min(sections.count("FIRST THRU NODE") or 0, 2**62)
    topology = Topology(tails, heads, through, at, np.arange(len(zones)), len(zones))
    ids = np.arange(1, len(tail) + 1)
    values["length_weight"] = sections.weight("DISTANCE FACTOR")
    values["toll_weight"] = sections.weight("TOLL FACTOR")
    values["coordinates"] = _coordinates(node_file(path), nodes)
    return Network(tail, head, ids, zones, nodes, time, **values, _topology=topology)


def node_file(network: Source) -> Path | None:
    """town_node.tntp, if it is beside town_net.tntp."""
    path = Path(network)
    name = re.sub(r"net(?=\.\w+(\.gz)?$)", "node", path.name.lower())
    others = path.parent.iterdir() if name != path.name.lower() else ()
    return next((other for other in others if other.name.lower() == name), None)


def _coordinates(path: Path | None, nodes: Integers) -> Floats | None:
    if path is None:
        return None
    try:
        rows = LinkRows(Sections(read_text(path)))
        points = np.transpose([rows.words.numbers(rows.column(k, "a coordinate")) for k in (1, 2)])
        return np.vstack([points, [np.nan, np.nan]])[locate(nodes, rows.nodes(0))]
    except FileError as error:
        log.warning("%s; coordinates are not read", error)
        return None


def _places(headings: list[str], width: int) -> dict[str, int]:
    """Each column's position: from a heading that names them, or else the standard one."""
    for heading in reversed(headings):
        words = re.sub("[~;]", "", heading).split("\t" if "\t" in heading.strip() else None)
        keys = [key(word) for word in words if word.strip()]
        places = {name: i for name in _COLUMNS for i, k in enumerate(keys) if k in _COLUMNS[name]}
        if len(keys) == width and {"tail", "head", "free_flow_time"} <= places.keys():
            return places
    return {name: place for place, name in enumerate(_COLUMNS)}


def _zones(sections: Sections, nodes: Integers) -> Integers:
    count = sections.count("NUMBER OF ZONES")
    if not count:
        first_through = sections.count("FIRST THRU NODE") or 0
        centroids = nodes[nodes < min(first_through, 2**62)]
        return centroids if len(centroids) else nodes
    most = max(len(nodes), sections.count("NUMBER OF NODES") or 0)
    start = int(nodes[0] != 0)
    # Zones are the lowest nodes. Some may have no links, unless the ids are of another kind.
    numbered = nodes[-1] <= most or sections.count("FIRST THRU NODE") == start + count
    if count == len(nodes) and (not numbered or nodes[-1] < start + count):
        return nodes
    check_size(sections.path, (count, count), sections.tags["NUMBER OF ZONES"][0])
    if count > most:
        raise sections.error("NUMBER OF ZONES", f"there are {count} zones, but only {most} nodes")
    if numbered or 2 * (nodes < start + count).sum() >= count:
        return np.arange(count) + start
    log.warning("%s: nodes are not numbered from 1; the lowest %d are zones", sections.path, count)
    return nodes[:count]


FORMATS = [Format((".tntp",), signature=SIGNATURE, read_network=_read)]
