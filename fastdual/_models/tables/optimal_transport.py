"""Regularised optimal transport."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from fastdual._arrays import Floats, number, real_array
from fastdual._models.tables.listing import Listing, Solved
from fastdual._models.tables.margins import (
    Block,
    Settings,
    in_format_of,
    line_totals,
    naming,
    reconciled,
    settings_for,
    warm_multipliers,
)
from fastdual._models.tables.two_way import TwoWay
from fastdual._oracles.cells import checked_cells
from fastdual._problem.labels import align, axes_of
from fastdual._solver.problem import Wording
from fastdual._solver.result import Result, extended, warn_unless_solved

_UNEQUAL = (
    "Pass rescale=True to scale b to the total of a, mass= to move only part, "
    "or sigma= to make the marginals soft."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class TransportResult(Result):
    """A `Result` whose `x` is the plan.

    Attributes
    ----------
    transport_cost : float
        ``sum(cost * x)``. `fun` adds the regulariser and any penalties.
    potentials : (ndarray, ndarray)
        f and g. With ``z = (f[i] + g[j] - cost[i, j]) / reg``, the plan is ``exp(z)`` for entropy
        and ``max(z, 0)`` for the quadratic regulariser.
    y : ndarray
        The multipliers of a, of b, and of `mass` if it was given.

    Examples
    --------
    >>> import fastdual as fd
    >>> round(fd.optimal_transport([1], [0.5, 0.5], [[2, 4]], 0.1).transport_cost, 4)
    3.0
    """

    transport_cost: float
    potentials: tuple[Floats, Floats]


def optimal_transport(
    a: ArrayLike | None,
    b: ArrayLike | None,
    cost: Any,
    reg: float,
    *,
    regularizer: str = "entropy",
    mass: float | None = None,
    sigma: Any = None,
    rescale: bool = False,
    **options: Any,
) -> TransportResult:
    """Minimise ``sum(cost * x) + reg * R(x)`` over plans x with row sums a and column sums b.

    Parameters
    ----------
    a, b : arrays of length m and n
        Nonnegative. None or an empty list stands for equal weights that sum to 1.
    cost : array or sparse matrix, m by n
        A pair with an infinite cost, or that a sparse matrix does not list, carries nothing.
        A stored 0 is a pair that is free of charge.
    reg : float
        Positive, in the units of `cost` for entropy.
    regularizer : {"entropy", "quadratic"}
        R is ``sum(x * log(x) - x)`` or ``sum(x**2) / 2``.
    mass : float, optional
        Move only this much. Then a and b are upper bounds, and their totals may differ.
    sigma : float, or a tuple for a and b of floats or arrays, optional
        A marginal with ``sigma > 0`` is soft: missing it by d adds ``d**2 / (2 * sigma**2)``.
    rescale : bool
        Scale b to the total of a. Otherwise exact marginals' totals must agree to ``tol / 2``.
    **options
        `method`, `tol`, `max_iter`, `time_limit`, `warm_start`, `threads`, `callback` and
        `progress`, as for `solve`.

    Returns
    -------
    TransportResult
        `x` is sparse if `cost` is.

    Examples
    --------
    >>> import fastdual as fd
    >>> fd.optimal_transport([0.6, 0.4], [0.5, 0.5], [[0, 1], [1, 0]], 0.01).x.round(4)
    array([[0.5, 0.1],
           [0. , 0.4]])
    """
    settings = settings_for("optimal_transport", options)
    if regularizer not in ("entropy", "quadratic"):
        raise ValueError(f'regularizer must be "entropy" or "quadratic", not {regularizer!r}')
    reg, cells = number("reg", reg), checked_cells("cost", cost, np.inf, settings.threads)
    if reg < 1e-300:
        raise ValueError(f"reg must be at least 1e-300, but is {reg}")
    m, n = cells.values.shape
    sources, sinks = axes_of(cost, (m, n))
    a, b = align("a", a, sources), align("b", b, sinks)
    a, b = _marginal("a", a, m, "rows in cost"), _marginal("b", b, n, "columns in cost")
    deviations, mismatch = _deviations(sigma, m, n), 0.0
    exact = mass is None and not deviations.any()
    if exact or rescale:
        (a, b), mismatch = reconciled({"a": a, "b": b}, settings.options.tol, rescale, _UNEQUAL)
    if mass is not None:
        mass = _movable(mass, np.where(deviations > 0, np.inf, np.append(a, b)), m, settings)
    cells, settings = replace(cells, slope=1 / reg), settings.tightened(mismatch)
    table = TwoWay(cells, a, b, _wording(m, n), in_format_of(cost), weight=reg)
    if exact and regularizer == "entropy":
        result, paid = table.solve(settings)
    else:
        result, paid = _by_listed_pairs(table, regularizer, mass, deviations, settings)
    y = result.y
    result = extended(
        result,
        TransportResult,
        residual=result.residual + mismatch,
        transport_cost=paid,
        potentials=(-y[:m] - y[m + n :].sum(), -y[m : m + n]),
    )
    warn_unless_solved(result)
    return result


def _marginal(name: str, given: Any, length: int, lines: str) -> Floats:
    if given is None or real_array(name, given).size == 0:
        return np.full(length, 1 / length)
    return line_totals(name, given, length, lines)


def _deviations(sigma: Any, m: int, n: int) -> Floats:
    if sigma is None:
        return np.zeros(m + n)
    if not isinstance(sigma, tuple | list):
        return np.full(m + n, number("sigma", sigma, zero=True))
    if len(sigma) != 2:
        raise ValueError("sigma must be a number, or a pair with one entry for a and one for b")
    rows, columns = (0.0 if side is None else side for side in sigma)
    return np.append(
        line_totals("sigma[0]", rows, m, "rows in cost"),
        line_totals("sigma[1]", columns, n, "columns in cost"),
    )


def _movable(mass: Any, limits: Floats, m: int, settings: Settings) -> float:
    mass, most = number("mass", mass, zero=True), float(min(limits[:m].sum(), limits[m:].sum()))
    if mass > most * (1 + 1e-14 + min(settings.options.tol / 1000, 1e-9)):
        raise ValueError(
            f"mass is {mass:.15g}, but the smaller of the totals of a and b is {most:.15g}"
        )
    return min(mass, most)


def _wording(m: int, n: int) -> Wording:
    blocks = [Block(m, "a at {}", "a at {}"), Block(n, "b at {}", "b at {}"), Block(1, "mass")]
    advice = "Allow more pairs, move less with mass=, or make the marginals soft with sigma=."
    return Wording(naming(blocks), advice, "the allowed pairs")


def _by_listed_pairs(
    table: TwoWay, regularizer: str, mass: float | None, deviations: Floats, settings: Settings
) -> Solved:
    listing, lower, upper = Listing(table.cells, table.finish), table.targets, table.targets
    A, moved = listing.summing_matrix(), upper.sum() / 2 if mass is None else mass
    if mass is not None:
        A = sp.vstack([A, sp.csr_array(np.ones((1, A.shape[1]), dtype=np.int8))], format="csr")
        lower, upper = np.append(np.full(len(upper), -np.inf), mass), np.append(upper, mass)
        deviations = np.append(deviations, 0.0)
    start = None
    if settings.warm_start is not None:
        start = warm_multipliers(settings.warm_start, len(upper))
    elif regularizer == "entropy" and mass is None:
        start = listing.first_guess(table.rows, table.columns, table.weight)
    objective = getattr(listing, regularizer)(table.weight, moved)
    rows = {"lower": lower, "upper": upper, "sigma": deviations}
    return listing.solve(table.wording, objective, A, settings._replace(warm_start=start), **rows)
