"""TNTP network files, and the rows of numbers that they share with flow files."""

import re
from typing import Any

import numpy as np

from fastdual._arrays import Floats, Integers
from fastdual._ids import factorize, locate, quote
from fastdual._network.network import Network
from fastdual._network.paths import Topology
from fastdual.io._errors import MAX_SIDE, FileError, Source, broken, check_size, log
from fastdual.io._formats.tntp import SIGNATURE, Sections, read_sections
from fastdual.io._registry import Format
from fastdual.io._text.decoding import read_text
from fastdual.io._text.layout import key
from fastdual.io._text.numbers import parse_numbers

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
        self.path = sections.path
        start = next(
            (i for i, row in enumerate(sections.body) if row[1].strip()[0].isdigit()), None
        )
        if start is None:
            raise broken(self.path, "there are no links")
        self.lines = [number for number, _ in sections.body[start:]]
        above = [row for row in sections.comments if row[0] < self.lines[0]]
        self.headings = [line for _, line in sorted(above + sections.body[:start])]
        texts = [line.replace(";", " ").replace(":", " ") for _, line in sections.body[start:]]
        self.cells = [line.split() for line in texts]
        self.width = int(np.bincount([len(row) for row in self.cells]).argmax())
        for index, row in enumerate(self.cells):
            if len(row) < self.width and re.search(r"\t *\t", texts[index].strip()):
                # Only the tabs show which cell is the empty one.
                self.cells[index] = [cell.strip() for cell in texts[index].strip().split("\t")]

    def error(self, row: int, cause: str) -> FileError:
        return broken(self.path, cause, self.lines[row])

    def _column(self, column: int, name: str) -> list[str]:
        for index, row in enumerate(self.cells):
            if len(row) <= column or len(row[column]) > 400:
                raise self.error(index, f"expected {name} in column {column + 1}")
        return [row[column] for row in self.cells]

    def nodes(self, column: int) -> Integers:
        cells = self._column(column, "a node")
        for index, cell in enumerate(cells):
            if not re.fullmatch(r"[0-9]{1,18}(\.0*)?", cell):
                raise self.error(index, f"{quote(cell)} is not a node number")
        return np.array([int(cell.partition(".")[0]) for cell in cells])

    def numbers(self, column: int, name: str, blank: float | None = None) -> Floats:
        cells = np.array([cell.encode() for cell in self._column(column, name)])
        values = parse_numbers(cells, lambda i, why: self.error(i, f"{name}: {why}"), blank=blank)
        if name != "toll" and (values < 0).any():
            raise self.error(int((values < 0).argmax()), f"{name} is negative")
        return values


def _read(path: Source) -> Network:
    sections = read_sections(text := read_text(path))
    if "TOTAL OD FLOW" in sections.tags:
        raise sections.error("TOTAL OD FLOW", "this is a trip table, not a network")
    for tag in ("NUMBER OF ZONES", "NUMBER OF NODES", "NUMBER OF LINKS"):
        if (sections.count(tag) or 0) > MAX_SIDE:
            raise sections.error(tag, f"<{tag}> is over the limit of {MAX_SIDE:,}")
    rows = LinkRows(sections)
    declared = sections.count("NUMBER OF LINKS")
    if declared is not None and declared != len(rows.cells):
        cause = f"<NUMBER OF LINKS> is {declared:,}, but the file has {len(rows.cells):,}"
        if declared > len(rows.cells):
            raise sections.error("NUMBER OF LINKS", cause)
        log.warning("%s: %s", text.path, cause)
    places = _places(rows)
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
    return Network(tail, head, ids, zones, nodes, time, **values, _topology=topology)


def _places(rows: LinkRows) -> dict[str, int]:
    """Each column's position: from a heading that names them, or else the standard one."""
    for heading in reversed(rows.headings):
        words = heading.replace(";", "").split("\t" if "\t" in heading.strip() else None)
        keys = [key(word) for word in words if word.strip()]
        places = {name: i for name in _COLUMNS for i, k in enumerate(keys) if k in _COLUMNS[name]}
        if len(keys) == rows.width and {"tail", "head", "free_flow_time"} <= places.keys():
            return places
    return {name: place for place, name in enumerate(_COLUMNS)}


def _zones(sections: Sections, nodes: Integers) -> Integers:
    count = sections.count("NUMBER OF ZONES")
    if not count:
        first_through = sections.count("FIRST THRU NODE") or 0
        centroids = nodes[nodes < min(first_through, 2**62)]
        return centroids if len(centroids) else nodes
    if count == len(nodes):
        return nodes
    check_size(sections.path, (count, count), sections.tags["NUMBER OF ZONES"][0])
    if count > (most := max(len(nodes), sections.count("NUMBER OF NODES") or 0)):
        raise sections.error("NUMBER OF ZONES", f"there are {count} zones, but only {most} nodes")
    zones = np.arange(count) + (nodes[0] != 0)
    # Zones are the lowest nodes. Some may have no links, unless the ids are of another kind.
    return zones if 2 * (locate(zones, nodes) >= 0).sum() >= count else nodes[:count]


FORMATS = [Format((".tntp",), signature=SIGNATURE, read_network=_read)]
