"""Second-order cones on groups of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdual._arrays import Flags, Floats, Integers, count, number, require

# Larger groups leave their curvature to the quasi-Newton pairs.
_COUPLED_ROWS = 300


@dataclass(frozen=True, eq=False)
class Cone:
    """``norm(A[rows] @ x - b[rows]) <= radius``, in place of those rows' equalities.

    Parameters
    ----------
    rows : sequence of int, slice or mask
        A row may be in one cone only.
    radius : float
    radius_row : int, optional
        A row k, also taken out of the equalities, that adds ``A[k] @ x - b[k]`` to the radius.

    Examples
    --------
    >>> import fastdual as fd
    >>> disc = fd.Cone([0, 1], radius=1.0)
    >>> fd.solve(fd.Quadratic([3, 4]), [[1, 0], [0, 1]], [0, 0], cones=[disc]).x.round(3)
    array([0.6, 0.8])
    """

    rows: ArrayLike | slice
    radius: float = 0.0
    radius_row: int | None = None

    def __post_init__(self) -> None:
        number("radius", self.radius, zero=True)
        if self.radius_row is not None:
            count("radius_row", self.radius_row, least=0)

    def _indices(self, name: str, m: int) -> Integers:
        rows = np.arange(m)[self.rows] if isinstance(self.rows, slice) else np.asarray(self.rows)
        if rows.dtype == bool and rows.shape == (m,):
            rows = np.flatnonzero(rows)
        if rows.ndim != 1 or not len(rows) or rows.dtype.kind not in "iu":
            raise ValueError(f"{name}.rows must list at least one row, by index, slice or mask")
        require(f"{name}.rows", (rows >= 0) & (rows < m), f"must be from 0 to {m - 1}", rows)
        if self.radius_row is not None and self.radius_row >= m:
            raise ValueError(f"{name}.radius_row is {self.radius_row}, but A has {m} rows")
        return rows.astype(np.int64)


class Cones:
    """All of a problem's cones, held so that one NumPy call serves them all.

    Vectors passed in and out have one entry for each of `rows`: the members, then the radius rows.
    """

    def __init__(self, cones: Sequence[Cone], center: Floats) -> None:
        for k, cone in enumerate(cones):
            if not isinstance(cone, Cone):
                raise TypeError(f"cones[{k}] must be a Cone, not {type(cone).__name__}")
        groups = [cone._indices(f"cones[{k}]", len(center)) for k, cone in enumerate(cones)]
        self.stated = [replace(cone, rows=rows) for cone, rows in zip(cones, groups, strict=True)]
        self.radius = np.array([cone.radius for cone in cones], dtype=float)
        self.pointed = np.array([cone.radius_row is not None for cone in cones])
        tips = np.array([c.radius_row for c in cones if c.radius_row is not None], dtype=np.int64)
        self.rows, self.tips = np.concatenate([*groups, tips]), tips
        uses = np.bincount(self.rows)
        if uses.max() > 1:
            raise ValueError(f"cones may use a row only once, but use row {uses.argmax()} again")
        self._lengths = np.array([len(group) for group in groups])
        self._members = int(self._lengths.sum())
        self._owner = np.repeat(np.arange(len(cones)), self._lengths)
        self.group = np.concatenate([self._owner, np.flatnonzero(self.pointed)])
        self.center = center[self.rows]

    def among(self, rows: Flags, center: Floats) -> "Cones | None":
        """The cones on those rows."""
        kept = [cone for cone in self.stated if rows[np.asarray(cone.rows)].all()]
        return Cones(kept, center) if kept else None

    def norms(self, v: Floats) -> Floats:
        """The norm of v over each cone's rows, repeated for each of them."""
        return np.sqrt(np.bincount(self.group, v * v))[self.group]

    def _split(self, v: Floats) -> tuple[Floats, Floats, Floats]:
        """The members' entries, their norm in each cone, and each radius row's entry or 0."""
        members, tips = v[: self._members], np.zeros(len(self.radius))
        tips[self.pointed] = v[self._members :]
        return members, np.sqrt(np.bincount(self._owner, members * members)), tips

    def _shrinkage(self, v: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For the projection of v: the members, their norms, the radii, and the norms after."""
        members, norm, tips = self._split(v - self.center)
        radius = self.radius + tips
        reached = np.where(self.pointed, np.maximum(0.5 * (norm + radius), 0.0), radius)
        return members, norm, radius, np.minimum(reached, norm)

    def excess(self, v: Floats) -> Floats:
        """v minus its projection on the cones: exactly 0 inside them."""
        members, norm, radius, reached = self._shrinkage(v)
        share = (norm - reached) / np.maximum(norm, 1e-300)
        tips = np.minimum(radius - reached, 0.0)[self.pointed]
        return np.concatenate([members * share[self._owner], tips])

    def projection(self, v: Floats) -> Floats:
        members, norm, radius, reached = self._shrinkage(v)
        share = reached / np.maximum(norm, 1e-300)
        tips = (np.maximum(radius, reached) - self.radius)[self.pointed]
        return self.center + np.concatenate([members * share[self._owner], tips])

    def supports(self, y: Floats) -> Floats:
        """Each cone's largest ``y @ v``, for a y that `admit` leaves as it is."""
        _, norm, tips = self._split(y)
        lengths = np.where(self.pointed, -tips, norm)
        return np.bincount(self.group, y * self.center) + self.radius * lengths

    def admit(self, y: Floats) -> Floats:
        members, norm, tips = self._split(y)
        return np.concatenate([members, np.minimum(tips, -norm)[self.pointed]])

    def jacobian(self, v: Floats) -> tuple[Floats, tuple[Any, Any, Floats]]:
        """The projection's derivative: its diagonal, and in small groups (i, j, value) below."""
        members, norm, radius, reached = self._shrinkage(v)
        inside, apex = norm <= radius, reached <= 0
        edge = ~inside & ~apex
        safe = np.maximum(norm, 1e-300)
        unit = members / safe[self._owner]
        level = np.where(inside, 1.0, reached / safe)
        radial = np.where(edge, np.where(self.pointed, 0.5, 0.0) - level, 0.0)
        tips = np.where(inside, 1.0, np.where(edge, 0.5, 0.0))[self.pointed]
        diagonal = np.concatenate([level[self._owner] + radial[self._owner] * unit**2, tips])

        coupled = (edge & (self._lengths <= _COUPLED_ROWS))[self._owner]
        first = (np.cumsum(self._lengths) - self._lengths)[self._owner]
        earlier = np.where(coupled, np.arange(self._members) - first, 0)
        i = np.repeat(np.arange(self._members), earlier)
        j = first[i] + np.arange(len(i)) - np.repeat(np.cumsum(earlier) - earlier, earlier)
        tipped = np.flatnonzero(coupled & self.pointed[self._owner])
        tip = (self._members + np.cumsum(self.pointed) - 1)[self._owner[tipped]]
        values = np.concatenate([radial[self._owner[i]] * unit[i] * unit[j], 0.5 * unit[tipped]])
        return diagonal, (np.concatenate([i, tip]), np.concatenate([j, tipped]), values)
