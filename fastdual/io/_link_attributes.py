"""Times, capacities and delay parameters of a link table, under the names that programs use."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastdual._arrays import Flags, Floats, Integers
from fastdual._ids import listing, quote
from fastdual.io._errors import Source, broken, log
from fastdual.io._text.layout import key
from fastdual.io._text.table import Table, read_table

TIME = (
    "free_flow_time",
    "vdf_fftt1",
    "vdf_fftt",
    "fftt",
    "bpr_fftt",
    "ff_time",
    "travel_time",
    "time",
)
_LENGTH = ("length", "distance", "vdf_length")
_SPEED = ("free_speed", "free_flow_speed", "speed", "vdf_free_speed", "speed_limit")
_CAPACITY = ("vdf_cap1", "vdf_cap", "link_capacity", "total_capacity")
_LANE_CAPACITY = ("capacity", "lane_capacity", "cap", "lane_capacity_in_vhc_per_hour")
_ALPHA = ("vdf_alpha1", "vdf_alpha", "alpha", "bpr_alpha", "bpr_alpha1", "bpr_alpha_term")
_BETA = ("vdf_beta1", "vdf_beta", "beta", "power", "bpr_beta", "bpr_beta1", "bpr_beta_term")

_METRES = {
    **dict.fromkeys(("mi", "mile", "miles"), 1609.344),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
}
_SECONDS = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
}
_METRES_AN_HOUR = {
    length + per + time: metres * 3600 / seconds
    for length, metres in _METRES.items()
    for per in ("", "p", "per")
    for time, seconds in _SECONDS.items()
} | {"mph": 1609.344, "kph": 1000.0, "fps": 0.3048 * 3600}

_CARS = {"auto", "autos", "car", "cars", "sov", "drive", "passenger", "vehicle", "a", "c", "p"}
_CARS |= {"motor_vehicle", "motorcar"}
_OTHER_USES = (
    r"walk|w|ped\w*|foot|bike|b|bicycle|cycle|bus|transit|t|\w*rail\w*|tram|truck|hov.*|none"
)

Beside = Callable[[str], Source | None]


class LinkOptions(NamedTuple):
    """The arguments of `read_network` that say how to read a link table."""

    length_unit: str | None = None
    speed_unit: str | None = None
    use: str = "auto"


class _LinkColumns:
    """A value for each link, which is a `row` of the table or its `reverse`."""

    def __init__(self, table: Table, ends: tuple[int, int], row: Integers, reverse: Flags) -> None:
        self.table, self.ends, self.row, self.reverse = table, ends, row, reverse

    def find(self, *names: str) -> int | None:
        column = self.table.find(*names)
        return None if column in self.ends else column

    def first(
        self, names: tuple[str, ...], units: Any = (), signed: bool = False
    ) -> tuple[Floats, str]:
        """From the first of the named columns that has a value, or else NaN; and the unit.

        A name may end in one of `units`, and may have one column for each direction.
        """
        values, stated = np.full(len(self.row), np.nan), None
        read = self.table.numbers if signed else self.table.amounts
        for name in names:
            for column, links, unit in self._named(name, units):
                wanted = links & np.isnan(values)
                if wanted.any():
                    found = read(column, blank=np.nan, infinite=not signed)[self.row]
                    if (wanted := wanted & ~np.isnan(found)).any():
                        stated = unit if stated is None else stated
                        known = key(unit) in units and key(stated) in units
                        scale = units[key(unit)] / units[key(stated)] if known else 1.0
                        values[wanted] = scale * found[wanted]
        return values, stated or ""

    def _named(self, name: str, units: Any) -> list[tuple[int, Flags, str]]:
        table, both, stem = self.table, np.ones(len(self.row), bool), key(name)
        ways = (
            ((f"{name}_ab", f"ab_{name}"), ~self.reverse),
            ((f"{name}_ba", f"ba_{name}"), self.reverse),
        )
        columns = [(self.find(*names), links) for names, links in (*ways, ((name,), both))]
        found = [(c, links, table.unit(c)) for c, links in columns if c is not None]
        for column, other in enumerate(map(key, table.names)):
            if other.startswith(stem) and (unit := re.sub("^in", "", other[len(stem) :])) in units:
                found.append((column, both, unit))
        return found


def has_way_back(table: Table) -> Flags:
    """The rows that give a time, speed or capacity from b to a."""
    found = np.zeros(len(table), bool)
    for name in (*TIME, *_SPEED, *_CAPACITY, *_LANE_CAPACITY):
        if (column := table.find(f"{name}_ba", f"ba_{name}")) is not None:
            found |= table.numbers(column, blank=0.0, infinite=True) > 0
    return found


def read_attributes(
    table: Table,
    ends: tuple[int, int],
    row: Integers,
    reverse: Flags,
    options: LinkOptions,
    beside: Beside,
) -> dict[str, Any]:
    """The fields of `Network`. `ends` are the columns of the nodes."""
    columns = _LinkColumns(table, ends, row, reverse)
    usable = _usable(table, options.use, beside)[row]
    (length, length_unit), (time, time_unit) = (
        columns.first(_LENGTH, _METRES),
        columns.first(TIME, _SECONDS),
    )
    if (needed := np.isnan(time) & usable).any():
        hour = 3600 / _SECONDS.get(key(time_unit), 60.0)
        driven = _driven(columns, (length, length_unit), hour, needed, options, beside)
        time = np.where(needed, driven, time)
    if (unknown := np.isnan(time) & usable).any():
        error = table.error(
            "the link needs free_flow_time, or length and free_speed", row[unknown][0]
        )
        if unknown[usable].all():
            raise error
        log.warning("%s; such links (%d) are closed", error, unknown.sum())
    b, power = _delay_parameters(columns)
    return {
        "free_flow_time": np.where(usable & ~unknown, time, np.inf),
        "capacity": _capacity(columns),
        "length": _or(length, 0.0),
        "toll": _or(columns.first(("toll", "vdf_toll"), signed=True)[0], 0.0),
        "b": b,
        "power": power,
    }


def _driven(
    columns: _LinkColumns,
    lengths: tuple[Floats, str],
    hour: float,
    needed: Flags,
    options: LinkOptions,
    beside: Beside,
) -> Floats:
    """Length over speed, in a unit of which `hour` make an hour."""
    table, speeds = columns.table, columns.first(_SPEED, _METRES_AN_HOUR)
    # DTALite repeats both, in columns whose names say the units.
    named = (
        columns.first(("vdf_length",), _METRES),
        columns.first(("vdf_free_speed",), _METRES_AN_HOUR),
    )
    if all(unit and not np.isnan(values[needed]).any() for values, unit in named):
        lengths, speeds = named if options[:2] == (None, None) else (lengths, speeds)
    (length, length_unit), (speed, speed_unit) = lengths, speeds
    # osm2gmns and AequilibraE write metres, and do not say so. Others convert their tables.
    aequilibrae = None not in (table.find("a_node"), table.find("distance"), table.find("modes"))
    metres = aequilibrae or (table.find("osm_way_id") is not None and bool((length > 20).any()))
    ratio = _unit_ratio(table, (length_unit, speed_unit), options, beside, metres)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Keep this order: the last bit of a time decides between paths that tie.
        times = np.where(length == 0, 0.0, hour * (ratio or 1.0) * length / speed)
    known = times[needed & np.isfinite(times)] / hour
    if ratio is None and len(known) and (usual := known.mean()) > 0.75:
        cause = f"a typical link takes {usual:.3g} hours, with length and speed in one unit"
        advice = 'if lengths are in metres, pass `length_unit="m"`'
        log.warning("%s: %s; %s", table.source.path, cause, advice)
    return times


def _or(values: Floats, default: Floats | float) -> Floats:
    return np.where(np.isnan(values), default, values)


def _capacity(columns: _LinkColumns) -> Floats:
    """GMNS gives the capacity of a lane; a table with a column for each direction, of the link."""
    given = columns.first(_LANE_CAPACITY)[0]
    if columns.find("capacity_ab", "ab_capacity", "cap_ab", "ab_cap") is None:
        lanes = _or(columns.first(("lanes", "number_of_lanes"))[0], 1.0)
        given *= np.where(lanes, lanes, 1)
    given = _or(columns.first(_CAPACITY)[0], given)
    _warn_of_unread(columns.table, given, "[ck]apa[cz]i|(?<![a-z])cap", "link_capacity")
    return _or(given, 0.0)


def _warn_of_unread(table: Table, values: Floats, stems: str, usual: str) -> None:
    """Where no column gave `values`, but one has a name that suggests them."""
    names = table.names if np.isnan(values).all() else []
    found = [(k, name) for k, name in enumerate(names) if re.search(stems, name, re.I)]
    if unread := [name for column, name in found if not table.blank(column).all()]:
        cause = f"the column {listing(unread)} is not read; for link times, rename it to {usual}"
        log.warning("%s: %s", table.source.path, cause)


def _delay_parameters(columns: _LinkColumns) -> tuple[Floats, Floats]:
    """TNTP's b is the factor, but beside an a or an alpha, b is the power."""
    a, b = ("bpr_a", "vdf_a", "a"), ("bpr_b", "vdf_b", "b")
    factor, power = columns.first(_ALPHA)[0], columns.first((*_BETA, "bpr_power", "exponent"))[0]
    if np.isnan(factor).all() and (not np.isnan(power).all() or columns.find(*a) is None):
        factor = columns.first((*b, *a))[0]
    elif np.isnan(power).all():
        factor, power = _or(factor, columns.first(a)[0]), columns.first(b)[0]
    _warn_of_unread(columns.table, factor, "alpha|alfa", "alpha")
    _warn_of_unread(columns.table, power, "beta|power", "beta")
    return _or(factor, 0.15), _or(power, 4.0)


def _unit_ratio(
    table: Table, header: tuple[str, str], options: LinkOptions, beside: Beside, metres: bool
) -> float | None:
    """The unit of length, over what the unit of speed covers in an hour. None if nothing says."""
    path = beside("config")
    config = None if path is None else read_table(path, ("long_length", "speed"), header=True)
    sizes: list[float | None] = []
    for field, argument, stated, known in zip(
        ("long_length", "speed"),
        ("length_unit", "speed_unit"),
        header,
        (_METRES, _METRES_AN_HOUR),
        strict=True,
    ):
        unit, source = getattr(options, argument) or stated, table.source.path
        if not unit and config is not None and (column := config.find(field)) is not None:
            unit, source = (
                "" if config.blank(column)[0] else config.text(column)[0],
                config.source.path,
            )
        if unit and key(unit) not in known:
            usual = "m, km, ft or mi" if known is _METRES else "km/h, mph or m/s"
            raise broken(source, f"{quote(unit)} is not a known unit; pass `{argument}` as {usual}")
        sizes.append(known[key(unit)] if unit else None)
    length, speed = sizes
    if length is None and metres:
        length = 1.0
    if length is None:
        return (
            None if speed in (None, 1000.0, 1609.344) else (1 if speed == 3600 else 0.3048) / speed
        )
    return length / (speed or (1000.0 if length in (1.0, 1000.0) else 1609.344))


def _usable(table: Table, use: str, beside: Beside) -> Flags:
    """The rows whose allowed uses, or AequilibraE's letters for modes, include `use`."""
    column = table.find("allowed_uses", "allowed_use", "modes")
    if column is None or (use := use.casefold()) == "all":
        return np.ones(len(table), bool)
    labels, places = table.labels(column)
    uses = list(map(_uses, labels))
    wanted = {"all", *(_CARS if use in ("auto", "car") else [use])}
    if key(table.names[column]) == "modes" and not any(
        re.search("auto|car|walk|bike", u) for u in labels
    ):
        uses, wanted = list(map(set, labels)), {"c" if use in ("auto", "car") else use[0]}
    if path := beside("use_group"):
        groups = read_table(path, ("use_group", "uses"), header=True)
        for _ in range(len(groups)):  # Groups may hold groups.
            pairs = zip(groups.text("use_group"), groups.text("uses"), strict=True)
            wanted |= {group.casefold() for group, members in pairs if wanted & _uses(members)}
    usable = np.array([not found or bool(found & wanted) for found in uses])[places] | table.blank(
        column
    )
    closed = set().union(*(uses[place] for place in np.unique(places[~usable])))
    if not usable.any():
        cause = f"no link allows {quote(use)}, so all stay open; pass `use` as one of"
        log.warning("%s: %s %s", table.source.path, cause, listing(sorted(closed)))
        return ~usable
    if strange := sorted(u for u in closed - _CARS if not re.fullmatch(_OTHER_USES, u)):
        cause = f'links for {listing(strange)} are closed; pass `use="all"` to open them'
        log.warning("%s: %s", table.source.path, cause)
    return usable


def _uses(cell: str) -> set[str]:
    return set(re.findall(r"[\w+]+", cell.casefold()))
