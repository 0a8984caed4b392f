"""TNTP metadata and trip tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastdual._arrays import Floats, Integers
from fastdual._ids import digits, factorize, first_repeat, locate, quote
from fastdual.io._atomic import atomic_stream
from fastdual.io._errors import FileError, Source, broken, check_size, log
from fastdual.io._matrix import Matrix, Wanted, from_pairs
from fastdual.io._registry import Format
from fastdual.io._text.decoding import Text, read_text
from fastdual.io._text.numbers import parse_numbers

SIGNATURE = rb"<(NUMBER OF (ZONES|NODES|LINKS)|END OF METADATA)>"
_TAG = re.compile(r"\s*<([^<>]+)>(.*)")
_ORIGIN = re.compile(r"\s*origin\s*:?\s*([0-9]{1,18})(?![\w.])", re.I)
_PAIR = r"([0-9]{1,18})\s*+:\s*+([^\s:;]{1,99}+)"
_PAIRS = re.compile(rf"[\s;]*+(?:{_PAIR}(?:[\s;]++|$))*+")


def is_tntp(text: Text) -> bool:
    return re.search(SIGNATURE, text.data[:4000], re.I) is not None


@dataclass(frozen=True)
class Sections:
    """A file's tags, comments and other lines, each with its line number."""

    path: Source
    tags: dict[str, tuple[int, str]]
    comments: list[tuple[int, str]]
    body: list[tuple[int, str]]

    def count(self, tag: str) -> int | None:
        """A tag's whole number. Some files write -1 for one that does not apply."""
        if tag not in self.tags:
            return None
        value = self.tags[tag][1]
        if not (match := re.fullmatch(r"(-1|[0-9]{1,30})(?:\.0*)?[\s;]*", value)):
            raise self.error(tag, f"<{tag}> must be a whole number, but is {quote(value)}")
        return None if match[1] == "-1" else int(match[1])

    def error(self, tag: str, cause: str) -> FileError:
        return broken(self.path, cause, self.tags[tag][0])


def read_sections(text: Text) -> Sections:
    sections = Sections(text.path, {}, [], [])
    for number, line in enumerate(text.lines(), 1):
        if "<" in line and (tag := _TAG.match(line)):
            name = " ".join(tag[1].upper().split())
            sections.tags[name] = number, tag[2].partition("~")[0].strip()
            if name == "END OF METADATA":
                sections.body[:] = [row for row in sections.body if row[1].strip()[0].isdigit()]
            continue
        content, _, comment = line.partition("~")
        if content.strip() and not content.lstrip().startswith("#"):
            sections.body.append((number, content))
        elif comment:
            sections.comments.append((number, comment))
    return sections


def _read(path: Source, wanted: Wanted) -> Matrix:
    sections = read_sections(text := read_text(path))
    declared = sections.count("NUMBER OF ZONES")
    if declared is not None:
        check_size(text.path, (declared, declared), sections.tags["NUMBER OF ZONES"][0])
    blocks, origins, destinations, values, lines = _read_pairs(sections)
    zones = factorize(blocks, destinations)[0]
    if declared and (blocks >= 1).all() and (blocks <= declared).all():
        if (outside := (destinations < 1) | (destinations > declared)).any():
            at = outside.argmax()
            cause = f"zone {destinations[at]} is not among the {declared} zones of the header"
            raise broken(text.path, cause, int(lines[at]))
        zones = np.arange(1, declared + 1)
    elif declared and declared != len(zones):
        log.warning("%s declares %d zones, but names %d", text.path, declared, len(zones))
    check_size(text.path, (len(zones), len(zones)))
    cells = locate(origins, zones) * len(zones) + locate(destinations, zones)
    if twice := first_repeat(cells):
        pair = f"{origins[twice[0]]} to {destinations[twice[0]]}"
        cause = f"the pair {pair} is also on line {lines[twice[0]]}"
        raise broken(text.path, cause, int(lines[twice[1]]))
    _check_total(sections, values, complete=len(blocks) >= (declared or 0))
    return from_pairs(zones, cells, values, wanted.fill)


def _read_pairs(sections: Sections) -> tuple[Integers, Integers, Integers, Floats, Integers]:
    """The origin of each block; then each pair's origin, destination, value and line."""
    blocks: list[int] = []
    words: list[str] = []
    rows = []
    for number, line in sections.body:
        if origin := _ORIGIN.match(line):
            blocks.append(int(origin[1]))
            line = line[origin.end() :]
        if not blocks or not _PAIRS.fullmatch(line):
            expected = "'destination : value;'" if blocks else "'Origin' and a zone"
            cause = f"expected {expected}, but found {quote(line.strip())}"
            raise broken(sections.path, cause, number)
        found = line.replace(":", " ").replace(";", " ").split()
        words += found
        rows.append((blocks[-1], number, len(found) // 2))
    if not blocks:
        raise broken(sections.path, "there is no 'Origin' line")
    origins, lines, counts = np.array(rows).T
    lines = np.repeat(lines, counts)
    values = parse_numbers(
        np.array([word.encode() for word in words[1::2]], "S"),
        lambda index, cause: broken(sections.path, cause, int(lines[index])),
    )
    destinations = digits(np.array(words[::2], "S"))
    if destinations is None:
        destinations = np.array([int(word) for word in words[::2]], np.int64)
    return np.array(blocks), np.repeat(origins, counts), destinations, values, lines


def _check_total(sections: Sections, values: Floats, *, complete: bool) -> None:
    try:
        declared = float(sections.tags["TOTAL OD FLOW"][1])
    except (KeyError, ValueError):
        return
    total = float(values[np.isfinite(values)].sum())
    if declared > 0 and abs(total - declared) > 1e-3 * declared + 0.5:
        cause = f"<TOTAL OD FLOW> is {declared:.10g}, but the trips add up to {total:.10g}"
        if total < declared and not complete:
            raise sections.error("TOTAL OD FLOW", f"{cause}; is the file cut short?")
        log.warning("%s: %s", sections.path, cause)


def _write(path: Source, matrices: Mapping[str, Matrix], layout: str | None) -> None:
    (matrix,) = matrices.values()
    if matrix.zones.dtype.kind != "i" or matrix.zones.min() < 0:
        raise ValueError("TNTP needs zone ids that are whole numbers; write CSV or OMX instead")
    if not np.array_equal(matrix.zones, matrix.column_zones):
        raise ValueError("TNTP needs the same zones in rows and columns; write CSV or OMX instead")
    zones = matrix.zones.tolist()
    total = float(matrix.values.sum(where=np.isfinite(matrix.values)))
    with atomic_stream(path) as file:
        tags = f"<NUMBER OF ZONES> {len(zones)}\n<TOTAL OD FLOW> {total!r}\n<END OF METADATA>\n"
        file.write(tags.encode())
        for origin, row in zip(zones, matrix.values, strict=True):
            pairs = [f"{d} : {v!r};" for d, v in zip(zones, row.tolist(), strict=True) if v == v]
            lines = ("\t".join(["", *pairs[at : at + 5]]) for at in range(0, len(pairs), 5))
            file.write("\n".join([f"\nOrigin {origin}", *lines, ""]).encode())


FORMATS = [Format((".tntp",), signature=SIGNATURE, read_matrix=_read, write_matrices=_write)]
