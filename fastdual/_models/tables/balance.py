"""Iterative proportional fitting's answer, for tables of any dimension."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from fastdual._arrays import Floats, real_array, require
from fastdual._models.tables.margins import (
    Block,
    Settings,
    in_format_of,
    line_totals,
    naming,
    reconciled,
    settings_for,
    summing_matrix,
)
from fastdual._models.tables.two_way import TwoWay
from fastdual._oracles.cells import checked_cells
from fastdual._problem.labels import Axis, align, axes_of
from fastdual._problem.objectives.entropy import Entropy
from fastdual._solver.api import solve_quietly
from fastdual._solver.problem import Wording
from fastdual._solver.result import Result, warn_unless_solved

Axes = tuple[int, ...]
_ADVICE = "Correct those totals, or give the cells that they need a small positive seed."
_RESCALE = "Pass `rescale=True` to scale every margin to the first one's total."


def balance(
    seed: Any,
    margins: Mapping[Any, Any] | Sequence[Any],
    *,
    rescale: bool | str = False,
    labels: Sequence[Any] | None = None,
    **options: Any,
) -> Result:
    """The table with given margins that is nearest to `seed` in relative entropy.

    It is the limit of iterative proportional fitting (Furness, Fratar, RAS): each cell is its seed
    times one factor from each margin, so zeros stay zeros.

    Parameters
    ----------
    seed : array of any dimension, or sparse matrix
        Nonnegative.
    margins : dict
        Maps the axes that a sum keeps to its target: ``{0: rows, 1: columns}``, or
        ``{(0, 1): table, 2: vector}``. A target's axes are in the order of its key. A list gives
        one vector for each axis.
    rescale : bool, "rows" or "columns"
        Scale every margin to the first one's total, or the side that is named to the other's.
        Otherwise totals must agree to ``tol / 2``.
    labels : sequence, optional
        For each axis, the ids of its entries or None. Messages use them in place of positions.
    **options
        Those of `solve`, from `method` to `progress`.

    Returns
    -------
    Result
        `x` is shaped like `seed`, and sparse if it is. `y` holds the margins' multipliers,
        flattened, in the order of their keys' axes: for m rows,
        ``x[i, j] = seed[i, j] * exp(-y[i] - y[m + j])``. `conflict` indexes `y`.

    Examples
    --------
    >>> import fastdual as fd
    >>> fd.balance([[1, 1, 2], [1, 0, 2]], {0: [70, 30], 1: [25, 25, 50]}).x.round(3)
    array([[15., 25., 30.],
           [10.,  0., 20.]])
    """
    settings = settings_for("balance", options)
    table = seed if sp.issparse(seed) else real_array("seed", seed)
    if table.ndim == 0 or 0 in table.shape:
        raise ValueError(f"seed must be a table with some cells, but has shape {table.shape}")
    ids = axes_of(seed, table.shape, labels)
    named = _checked_margins(margins, ids)
    if rescale in ("rows", "columns"):
        named = dict(sorted(named.items(), reverse=rescale == "rows"))
    tol = settings.options.tol
    scaled, mismatch = reconciled(dict(named.values()), tol, bool(rescale), _RESCALE)
    targets = dict(sorted(zip(named, scaled, strict=True), key=operator.itemgetter(0)))
    wording = Wording(naming([_block(k, ids) for k in targets]), _ADVICE, "the zeros of the seed")
    settings = settings.tightened(mismatch)
    if table.ndim == 2 and set(targets) <= {(0,), (1,)}:
        cells = replace(checked_cells("seed", table, 0.0, settings.threads), power=1.0)
        problem = TwoWay(cells, targets.get((0,)), targets.get((1,)), wording, in_format_of(seed))
        result = problem.solve(settings).result
    elif sp.issparse(table):
        raise ValueError("a sparse seed must have two dimensions, and margins for axes 0 and 1")
    else:
        result = _many_way(table, targets, wording, settings)
    result = replace(result, residual=result.residual + mismatch)
    warn_unless_solved(result)
    return result


def _checked_axes(key: Any, dimensions: int) -> Axes:
    try:
        axes = tuple(map(operator.index, key if isinstance(key, tuple) else (key,)))
    except TypeError:
        raise TypeError(f"margins must be keyed by axes or tuples of them, not {key!r}") from None
    if not all(-dimensions <= axis < dimensions for axis in axes):
        raise ValueError(f"margins has the key {key!r}, but seed has {dimensions} dimensions")
    axes = tuple(axis % dimensions for axis in axes)
    if len(set(axes)) < len(axes):
        raise ValueError(f"margins has the key {key!r}, which repeats an axis")
    return axes


def _checked_margins(margins: Any, ids: list[Axis]) -> dict[Axes, tuple[str, Floats]]:
    """Each margin's name and target, by its axes."""
    shape = [axis.size for axis in ids]
    if isinstance(margins, list | tuple):
        margins = dict(enumerate(margins))
    if not isinstance(margins, Mapping):
        raise TypeError(f"margins must be a dict of axes and targets, not {type(margins).__name__}")
    if not margins:
        raise ValueError("margins must hold at least one target")
    checked: dict[Axes, tuple[str, Floats]] = {}
    for key, stated in margins.items():
        axes, name = _checked_axes(key, len(shape)), f"margins[{key}]"
        if axes in checked:
            raise ValueError(f"{checked[axes][0]} and {name} are for the same axes")
        given = align(name, stated, *(ids[axis] for axis in axes))
        if len(axes) == 1:
            target = line_totals(name, given, shape[axes[0]], f"entries on axis {axes[0]} of seed")
        else:
            target, wanted = real_array(name, given), tuple(shape[axis] for axis in axes)
            if target.shape != wanted:
                raise ValueError(f"{name} must have shape {wanted}, but has shape {target.shape}")
            _require_amounts(name, target)
        checked[axes] = name, target
    return checked


def _require_amounts(name: str, values: Floats) -> None:
    require(name, np.isfinite(values), "must be finite", values)
    require(name, values >= 0, "must be nonnegative", values)


def _block(axes: Axes, ids: list[Axis]) -> Block:
    cells = np.empty([ids[axis].size for axis in axes], dtype=bool)

    def label(flat: int) -> str:
        where = zip(axes, np.unravel_index(flat, cells.shape), strict=True)
        names = ", ".join(str(ids[axis].ids[int(k)]) for axis, k in where)
        return names if len(axes) == 1 else f"({names})"

    if len(ids) == 2 and len(axes) == 1:
        line = ("row", "column")[axes[0]]
        return Block(cells.size, f"the total of {line} {{}}", f"the totals of {line}s {{}}", label)
    phrase = f"margin {axes[0] if len(axes) == 1 else axes} at {{}}"
    return Block(cells.size, phrase, phrase, label)


def _many_way(
    seed: Floats, targets: dict[Axes, Floats], wording: Wording, settings: Settings
) -> Result:
    _require_amounts("seed", seed)
    # One cell is kept even from an empty seed, as the solver needs a column.
    used = seed > 0
    used.flat[0] |= not used.any()
    groups = []
    for axes, target in targets.items():
        places = np.arange(target.size, dtype=np.min_scalar_type(target.size)).reshape(target.shape)
        spread = [size if axis in axes else 1 for axis, size in enumerate(seed.shape)]
        places = places.transpose(np.argsort(axes)).reshape(spread)
        groups.append((np.broadcast_to(places, seed.shape)[used], target.size))
    b = np.concatenate([target.ravel() for target in targets.values()])

    def shaped(x: Floats) -> Floats:
        out = np.zeros(seed.shape)
        out[used] = x
        return out

    keywords = settings.starting(len(b)).showing(shaped).keywords()
    result = solve_quietly(wording, Entropy(seed[used]), summing_matrix(groups), b, **keywords)
    return replace(result, x=shaped(result.x))
