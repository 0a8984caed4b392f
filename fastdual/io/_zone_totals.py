"""Values by zone, such as productions and attractions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastdual._arrays import Floats
from fastdual._ids import Ids, as_ids, listing, locate
from fastdual.io._errors import Source, broken
from fastdual.io._text.columns import value_column, without_sum_row
from fastdual.io._text.table import Table, read_table

_ZONE = ("zone_id", "zone", "taz", "taz_id", "zone_no", "zone_number", "zones", "id", "no")
_PRODUCTIONS = ("productions", "production", "prod", "origins", "outgoing", "rows", "p", "o")
_ATTRACTIONS = (
    "attractions",
    "attraction",
    "attr",
    "destinations",
    "incoming",
    "columns",
    "a",
    "d",
)
_TOTAL = ("total", "totals", "trips", "value", "target")


@dataclass(frozen=True, eq=False)
class ZoneTotals:
    """The trips that leave and enter each zone, as `read_zone_totals` returns them.

    Attributes
    ----------
    zones : ndarray of int64 or str
    productions, attractions : ndarray or None
        None if the file lacks that column.
    """

    zones: Ids
    productions: Floats | None
    attractions: Floats | None


def read_zone_totals(
    path: Source,
    zones: ArrayLike | None = None,
    *,
    productions: str | None = None,
    attractions: str | None = None,
    fill: float | None = None,
) -> ZoneTotals:
    """Read productions and attractions from a CSV with one row a zone.

    Parameters
    ----------
    path : str or path
    zones : array_like, optional
        Return the totals of these ids, in their order. A zone of the file that is not among
        them is an error, unless its totals are 0.
    productions, attractions : str, optional
        The names of those columns, if they are called something else.
    fill : float, optional
        The total of a zone with no row or an empty cell. By default that is an error.

    Returns
    -------
    ZoneTotals

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from fastdual.io import read_zone_totals
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "totals.csv")
    ...     _ = path.write_text("Zone,Productions,Attractions\\n20,60,30\\n10,40,70\\n")
    ...     read_zone_totals(path, zones=[10, 20]).productions.tolist()
    [40.0, 60.0]
    """
    asked = [name for name in (productions, attractions) if name]
    table = read_table(path, (*_ZONE, *_PRODUCTIONS, *_ATTRACTIONS, *asked))
    columns = [
        table.find(*usual) if name is None else table.column(name)
        for name, usual in ((productions, _PRODUCTIONS), (attractions, _ATTRACTIONS))
    ]
    if not table.names and table.width == 3:
        columns = [1, 2]
    if columns == [None, None]:
        table.column("productions", "attractions")
    present = [column for column in columns if column is not None]
    ids, values = _by_zone(table, present, zones, fill)
    return ZoneTotals(ids, *(None if c is None else values[present.index(c)] for c in columns))


def read_zone_values(
    path: Source,
    zones: ArrayLike | None = None,
    name: str | None = None,
    *,
    fill: float | None = None,
) -> tuple[Ids, Floats]:
    """Ids and one nonnegative value each, as `read_zone_totals` reads two.

    A file of one column has no ids: it is taken to be in the order of `zones`.
    """
    table = read_table(path, (*_ZONE, *_TOTAL, *([name] if name else [])))
    if table.width == 1:
        ids = np.arange(1, len(table) + 1) if zones is None else as_ids("zones", zones)
        if len(ids) != len(table):
            raise broken(path, f"there are {len(table)} values and no ids, for {len(ids)} zones")
        return ids, table.amounts(0)
    column = value_column(table, name, (table.find(*_ZONE) or 0,), _TOTAL)
    ids, (values,) = _by_zone(table, [column], zones, fill)
    return ids, values


def _by_zone(
    table: Table, columns: list[int], zones: ArrayLike | None, fill: float | None
) -> tuple[Ids, list[Floats]]:
    zone = table.find(*_ZONE) or 0
    if zone in columns:
        table.column(*_ZONE)
    if table.find("node_id") is not None:
        table = table.select(~table.blank(zone))  # Most rows of a GMNS node table have no zone.
    table = without_sum_row(table, zone)
    ids = table.ids(zone)
    table.require_distinct(ids, "zone")
    values = [table.amounts(column, blank=fill) for column in columns]
    if zones is None:
        return ids, values
    wanted = as_ids("zones", zones)
    found = locate(wanted, ids)
    matched = np.isin(np.arange(len(ids)), found)
    table.require(matched | ~np.any(values, axis=0), "{} is not among the zones to match", zone)
    if fill is None and (found < 0).any():
        raise broken(table.source.path, f"there is no row for zone {listing(wanted[found < 0])}")
    return wanted, [np.append(column, fill or 0.0)[found] for column in values]
