"""Matching labelled totals, such as a pandas Series, to the labels of a table."""

from collections.abc import Hashable, Sequence
from typing import Any


def loosely(label: Any) -> Hashable:
    """What 1, 1.0 and "1" have in common: a file's reader may have made any of them."""
    if isinstance(label, tuple):
        return tuple(map(loosely, label))
    text = str(label).strip()
    try:
        return float(text) if len(text) < 16 else text
    except ValueError:
        return text


def own_labels(table: Any) -> tuple[Any, Any] | None:
    """The rows' and the columns', of a DataFrame or a table from `fastdual.io`."""
    if hasattr(table, "column_zones"):
        return table.zones, table.column_zones
    return (table.index, table.columns) if hasattr(table, "columns") else None


def aligned(name: str, given: Any, *wanted: Sequence[Any] | None) -> Any:
    """A pandas object with each axis in the order of `wanted`. Anything else is left as it is."""
    if not hasattr(given, "iloc") or given.ndim < len(wanted):
        return given
    if given.ndim > len(wanted):
        return aligned(name, given.iloc[:, 0], *wanted) if given.shape[1] == 1 else given
    for axis, labels in enumerate(wanted):
        if (order := reordering(name, given.axes[axis], labels)) is not None:
            given = given.take(order, axis=axis)
    return given


def reordering(name: str, found: Sequence[Any], wanted: Sequence[Any] | None) -> list[int] | None:
    """The position in `found` of each label wanted; None where positions already match.

    Labels that only number the positions, or that have nothing in common, say nothing of the order.
    """
    if wanted is None or isinstance(wanted, range) or len(found) != len(wanted):
        return None
    own, keys = [*map(loosely, found)], [*map(loosely, wanted)]
    places = {key: place for place, key in enumerate(own)}
    if own == keys or places.keys().isdisjoint(keys):
        return None
    same, numbered = places.keys() == set(keys), list(range(len(own))) in (own, keys)
    if numbered and not same:
        return None
    if same and not numbered and len(places) == len(own):
        return [places[key] for key in keys]
    absent = [label for label, key in zip(wanted, keys, strict=True) if key not in places]
    cause = f"lacks the table's label {absent[0]}" if absent else "is not in the table's order"
    raise ValueError(f"{name} {cause}. Reindex it, or pass its .to_numpy() to match it by position")
