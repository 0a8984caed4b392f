"""The matrix of a sample with named columns: one row a unit, one column a total."""

import difflib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Floats, Integers
from fastdual._models.calibration.totals import INTERCEPT, KnownTotals, Name, plain, shown
from fastdual._problem.labels import positions
from fastdual._problem.matrix import Compressed
from fastdual._solver.problem import listed

_PIECE = 8192  # units whose entries stay in cache while they are interleaved
_MISSING = "Impute it, drop the unit, or give such units a level and a total of their own"


def column_names(X: Any) -> list[Hashable] | None:
    """None unless X is a data frame, a mapping of columns or a structured array."""
    if sp.issparse(X):
        return None
    if isinstance(X, Mapping):
        return list(X)
    names = X.dtype.names if isinstance(X, np.ndarray) else getattr(X, "columns", None)
    return None if names is None else list(names)


class Sample:
    def __init__(self, X: Any, names: list[Hashable]) -> None:
        self._X, self.names = X, names
        if not names:
            raise ValueError("X must have at least one column")
        self.size = len(X[names[0]])

    def column(self, name: Hashable) -> Any:
        if name not in self.names:
            texts = [str(other) for other in self.names]
            near = difflib.get_close_matches(str(name), texts, 1)
            hint = f"did you mean {near[0]!r}?" if near else f"it has {listed([*map(repr, texts)])}"
            raise ValueError(f"X has no column {name!r}; {hint}")
        if self.names.count(name) > 1:
            raise ValueError(f"X has more than one column named {name!r}")
        column = self._X[name]
        if len(column) != self.size or getattr(column, "ndim", 1) != 1:
            raise ValueError(f"X[{name!r}] must have one entry for each of {self.size} units")
        return column

    def numbers(self, name: Hashable) -> Floats:
        if name == INTERCEPT and name not in self.names:
            return np.ones(self.size)
        column = self.column(name)
        values = np.asarray(column)
        if values.dtype.kind == "O" and hasattr(column, "isna"):
            values = np.where(column.isna(), np.nan, values)
        if values.dtype.kind == "O" and not any(isinstance(v, str) for v in values):
            values = np.array([np.nan if v is None else v for v in values.tolist()], dtype=float)
        if values.dtype.kind not in "biuf":
            raise TypeError(f"X[{name!r}] is not numeric, so it needs a total for each level")
        values = np.where(np.ma.getmask(column), np.nan, values.astype(float))
        if not (finite := np.isfinite(values)).all():
            raise ValueError(
                f"X[{name!r}] is missing or infinite in row {finite.argmin()}. "
                "Impute it or drop the unit"
            )
        return values

    def levels(self, variable: Hashable) -> tuple[Integers, list[Hashable]]:
        """Each unit's position among the levels that occur, and those levels."""
        if not isinstance(variable, tuple) or variable in self.names:
            return _factorized(variable, self.column(variable))
        codes = np.zeros(self.size, dtype=np.int64)
        cells: list[Any] = [()]
        for part in variable:
            own, labels = self.levels(part)
            used, codes = np.unique(codes * len(labels) + own, return_inverse=True)
            cells = [(*cells[k // len(labels)], labels[k % len(labels)]) for k in used.tolist()]
        return codes, cells


def _factorized(name: Hashable, column: Any) -> tuple[Integers, list[Hashable]]:
    if hasattr(column, "cat") and hasattr(column.cat, "codes"):
        codes, labels = column.cat.codes.to_numpy(), list(column.cat.categories)
        if len(np.setdiff1d(codes[:10_000], -1)) < len(labels):
            codes, uniques = column.factorize()
            labels = list(uniques)
    elif hasattr(column, "factorize"):
        codes, uniques = column.factorize()
        labels = list(uniques)
    elif isinstance(column, np.ndarray) and column.dtype.kind != "O":
        uniques, codes = np.unique(np.ma.getdata(column), return_inverse=True)
        codes, labels = np.where(np.ma.getmask(column), -1, codes), list(uniques)
    else:
        places: dict[Hashable, int] = {}
        codes = np.array([places.setdefault(v, len(places)) for v in column], dtype=np.int64)
        labels = list(places)
    # A code of -1 reads the last entry.
    missing = np.array([*(label is None or label != label for label in labels), True])
    if (missing[:-1].any() or codes.min(initial=0) < 0) and (found := missing[codes]).any():
        raise ValueError(f"X[{name!r}] is missing in row {found.argmax()}. {_MISSING}")
    return codes, [plain(label) for label in labels]


def _unlisted(variable: Hashable, omitted: list[Hashable], unseen: list[Hashable]) -> ValueError:
    also = f" (and no unit has {listed([*map(repr, unseen)], most=6)})" if unseen else ""
    return ValueError(
        f"the sample has {listed([str(Name(variable, level)) for level in omitted], most=6)}, "
        f"for which there is no total{also}. Give each level a total, merge levels, or leave "
        "one free with lower=0"
    )


def design(sample: Sample, targets: KnownTotals) -> tuple[Any, list[Integers]]:
    """X, and the rows of each variable that counts every unit once."""
    groups = targets.by_variable()
    kind = np.int32 if sample.size * len(groups) < 2**31 else np.int64
    # Each unit has one entry a variable: a place among the totals, or -1, and a value.
    places = np.empty((len(groups), sample.size), dtype=kind)
    amounts: dict[int, Floats] = {}
    margins: list[Integers] = []
    complete = True
    for k, (variable, rows) in enumerate(groups.items()):
        wanted = [targets.names[row].level for row in rows]
        if None in wanted:
            if len(rows) > 1:
                raise ValueError(f"totals gives {shown(variable)} both levels and a sum")
            places[k], amounts[k] = rows[0], sample.numbers(variable)
            if variable == INTERCEPT:
                margins.insert(0, rows)
            continue
        codes, found = sample.levels(variable)
        matches = positions(found, wanted)
        omitted = [found[j] for j in np.flatnonzero(matches < 0)]
        unseen = [wanted[j] for j in np.setdiff1d(np.arange(len(wanted)), matches)]
        implied = len(omitted) == 1 and INTERCEPT in groups and not unseen
        if not omitted:
            margins.append(rows)
        elif not implied and not np.isnan(targets.values[rows]).all():
            raise _unlisted(variable, omitted, unseen)
        complete &= not omitted
        np.take(np.append(rows, -1).astype(kind)[matches], codes, out=places[k], mode="wrap")
    order = np.concatenate([*groups.values()])
    return _interleaved(places, amounts, order, complete), margins


def _interleaved(
    places: Integers, amounts: dict[int, Floats], order: Integers, complete: bool
) -> Any:
    variables, size = places.shape
    indices = np.empty(places.size, dtype=places.dtype)
    for first in range(0, size, _PIECE):
        piece = indices[first * variables : (first + _PIECE) * variables]
        for k in range(variables):
            piece[k::variables] = places[k, first : first + _PIECE]
    data = np.ones(places.size) if amounts else np.broadcast_to(1.0, places.size)
    for k, values in amounts.items():
        data[k::variables] = values
    starts = np.arange(0, places.size + 1, variables, dtype=places.dtype)
    if not complete:
        np.cumsum((places >= 0).sum(axis=0), out=starts[1:])
        indices, data = indices[indices >= 0], data[indices >= 0]
    # A row is sorted unless the variables' totals are listed among each other's.
    width = len(order)
    if amounts or (np.diff(order) != 1).any():
        return sp.csr_array((np.ascontiguousarray(data), indices, starts), shape=(size, width))
    return Compressed((size, width), starts, indices, data, True, np.empty(0))
