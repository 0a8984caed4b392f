"""The one rule by which labelled arguments, such as a pandas Series, are matched to each other."""

from collections import Counter
from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from fastdual._arrays import Integers


class Axis:
    """What the arguments of one call have named the entries along one dimension.

    The first labelled argument sets the order. `ids` are the user's names for the entries, and
    serve for matching where the table's own labels do not. pandas numbers from 0 whatever has no
    labels, so such numbers never reorder anything, unless `numbers_are_ids`.
    """

    def __init__(
        self, size: int, own: Any = None, ids: Any = None, *, numbers_are_ids: bool = False
    ) -> None:
        self.size, self.numbers_are_ids = size, numbers_are_ids
        self.known = tuple(labels for labels in (own, ids) if labels is not None)
        self.ids = self.known[-1] if self.known else range(size)  # for messages

    def order(self, name: str, found: Any) -> Integers | None:
        """The position in `found` of each entry, or None if it is in order already."""
        if len(found) != self.size:
            return None  # The caller refuses its shape.
        for wanted in self.known:
            if (places := positions(wanted, found)).min(initial=0) >= 0:
                if _is_numbered(places):
                    return None
                doubtful = not self.numbers_are_ids and any(map(_is_numbered, (found, wanted)))
                if doubtful or np.bincount(places).max() > 1:
                    raise _refusal(name, "is not in the table's order")
                return places
        for wanted in self.known:
            absent = positions(wanted, found) < 0
            if absent.any() and not (absent.all() or _is_numbered(found) or _is_numbered(wanted)):
                raise _refusal(name, f"lacks the table's label {list(wanted)[absent.argmax()]}")
        self.known += (found,)
        return None


def align(name: str, given: Any, *axes: Axis) -> Any:
    """`given`, with each dimension in the order of its axis. What has no labels is left alone."""
    if len(axes) == 1 and hasattr(given, "iloc") and given.ndim == 2 and 1 in given.shape:
        given = given.iloc[:, 0] if given.shape[1] == 1 else given.iloc[0]
    found = labels_of(given, len(axes))
    for k, (labels, axis) in enumerate(zip(found, axes, strict=True)):
        if labels is not None and (order := axis.order(name, labels)) is not None:
            given = np.take(given, order, axis=k)
    return given


def axes_of(table: Any, shape: Sequence[int], ids: Any = None, name: str = "labels") -> list[Axis]:
    """A table's axes. `ids` is the argument called `name`, with a sequence or None for each."""
    ids = checked_labels(name, ids, len(shape)) or [None] * len(shape)
    sides = zip(shape, labels_of(table, len(shape)), ids, strict=True)
    return [Axis(size, own, checked_labels(name, side, size)) for size, own, side in sides]


def checked_labels(name: str, given: Any, length: int) -> list[Any] | None:
    if given is None:
        return None
    if isinstance(given, str) or not hasattr(given, "__len__"):
        raise TypeError(f"{name} must be a sequence of ids, not {type(given).__name__}")
    if len(given) != length:
        raise ValueError(f"{name} has length {len(given)}, but must have length {length}")
    return list(given)


def labels_of(given: Any, dimensions: int) -> Sequence[Any]:
    """For each dimension, the labels of a pandas object or a table from `fastdual.io`, or None."""
    if hasattr(given, "iloc") and given.ndim == dimensions:
        return list(given.axes)
    if hasattr(given, "column_zones") and dimensions == 2:
        return given.zones, given.column_zones
    return [None] * dimensions


def positions(wanted: Any, among: Any) -> Integers:
    """The position in `among` of each label wanted, or -1."""
    if hasattr(wanted, "get_indexer") and hasattr(among, "get_indexer"):
        if wanted.equals(among):
            return np.arange(len(wanted))
        if wanted.dtype.kind == among.dtype.kind == "i" and among.is_unique:
            return np.asarray(among.get_indexer(wanted))
    wanted, among = list(wanted), list(among)
    exact = {label: place for place, label in enumerate(among)}
    places = np.array([exact.get(label, -1) for label in wanted], dtype=int)
    # A file's reader may have made 1, 1.0 or "1" of a label. They match if nothing else could.
    lost = {k: _loosely(wanted[k]) for k in np.flatnonzero(places < 0)}
    spare = {_loosely(among[k]): k for k in np.setdiff1d(np.arange(len(among)), places)}
    rivals = Counter([*lost.values(), *map(_loosely, among if lost else ())])
    for k, key in lost.items():
        places[k] = spare.get(key, -1) if rivals[key] == 2 else -1
    return np.arange(len(wanted)) if wanted == among else places


def _loosely(label: Any) -> Hashable:
    if isinstance(label, tuple):
        return tuple(map(_loosely, label))
    text = str(label).strip()
    try:
        return float(text) if len(text) < 16 else text
    except ValueError:
        return text


def _is_numbered(labels: Any) -> bool:
    starts = all(isinstance(label, Real) and label == k for k, label in enumerate(labels[:2]))
    return starts and np.array_equal(labels, np.arange(len(labels)))


def _refusal(name: str, cause: str) -> ValueError:
    return ValueError(
        f"{name} {cause}. Reindex it, or pass its .to_numpy() to match it by position"
    )
