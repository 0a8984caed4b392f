"""SUMO's XML matrices: tazRelation elements, and Amitran's odPair."""

from array import array
from xml.parsers import expat

import numpy as np

from fastdual._ids import quote, unify, warn_of_alike
from fastdual.io._errors import Source, broken, check_size, choose
from fastdual.io._matrix import Matrix, Wanted, from_pairs
from fastdual.io._registry import Format
from fastdual.io._text.decoding import read_text

_PAIRS = {"tazRelation": ("from", "to", "count"), "odPair": ("origin", "destination", "amount")}
_INTERVALS = {"interval": "begin", "timeSlice": "startTime"}


class _Relations:
    """Each pair's origin, destination and interval in `codes`, and its trips in `values`."""

    def __init__(self, path: Source) -> None:
        self.zones: dict[str, int] = {}
        self.intervals: list[tuple[str, str]] = []  # The id, and the time at which it begins.
        self.codes, self.values, self.actor = array("i"), array("d"), ""
        parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EntityDeclHandler = self._element, self._entity
        content = read_text(path).unix()
        try:
            parser.Parse(content, True)
        except expat.ExpatError as error:
            cause = f"the XML is broken: {expat.ErrorString(error.code)}"
            raise broken(path, cause, error.lineno) from None
        except ValueError as error:
            raise broken(path, str(error), parser.CurrentLineNumber) from None

    def _entity(self, *_: object) -> None:
        raise ValueError("XML entities are not read")

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "actorConfig":
            self.actor = attributes.get("id", "")
        elif tag in _INTERVALS:
            begin = attributes.get(_INTERVALS[tag], "")
            self.intervals.append((attributes.get("id", self.actor), begin))
        elif tag in _PAIRS:
            try:
                origin, destination, trips = (attributes[name].strip() for name in _PAIRS[tag])
                self.values.append(float(trips))
            except KeyError as error:
                raise ValueError(f"the {tag} has no attribute {error}") from None
            except ValueError:
                raise ValueError(f"{quote(trips)} is not a number") from None
            ends = (self.zones.setdefault(end, len(self.zones)) for end in (origin, destination))
            self.codes.extend((*ends, len(self.intervals) - 1))


def _read(path: Source, wanted: Wanted) -> Matrix:
    found = _Relations(path)
    if not found.values:
        raise broken(path, "there is no tazRelation and no odPair")
    zones, (places,) = unify(list(found.zones))
    warn_of_alike(path, zones)
    check_size(path, (len(zones), len(zones)))
    codes, values = np.asarray(found.codes).reshape(-1, 3), np.nan_to_num(found.values)
    if len(found.intervals) > 1:
        names = _names(found.intervals)
        if (name := choose(path, ["all", *dict.fromkeys(names)], wanted.name, "interval")) != "all":
            picked = (np.array(names) == name)[codes[:, 2]]
            codes, values = codes[picked], values[picked]
    # As in SUMO, the trips of a pair that is listed again add up.
    pairs = places[codes[:, 0]].astype(np.int64) * len(zones) + places[codes[:, 1]]
    cells, again = np.unique(pairs, return_inverse=True)
    return from_pairs(zones, cells, np.bincount(again, values).astype(float), wanted.fill)


def _names(intervals: list[tuple[str, str]]) -> list[str]:
    """The ids if they tell the intervals apart, else the times, else both."""
    for names in zip(*intervals, strict=True):
        if all(names) and len(set(names)) == len(names):
            return list(names)
    return ["@".join(interval) for interval in intervals]


FORMATS = [Format(signature=rb"<(tazRelation|odPair)\s", read_matrix=_read)]
