"""An ellipsoid with the record of its cuts, from which comes an accuracy certificate.

The construction is Nemirovski, Onn and Rothblum's: the ellipsoid is thin in some direction, and
the two faces of that slab are sums of the cuts with nonnegative weights.
"""

import numpy as np

from fastdual._arrays import Floats
from fastdual._kernels import ellipsoid
from fastdual._oracles.base import Point


class Cuts:
    """It lives in the scaled space of the rows that ask something, and starts as the unit ball."""

    def __init__(self, size: int, rows: int) -> None:
        self.center, self._shape = np.zeros(size), np.eye(size)
        self.count = 0
        # For each cut: its normal and axis; and y, A x(y) and 1 / |subgradient| if it has them.
        widths = (size,), (size,), (rows,), (rows,), ()
        self._record = [np.zeros((256, *width)) for width in widths]

    def cut(self, normal: Floats, point: Point | None) -> bool:
        """Cut through the centre; `point` is where `normal` is a subgradient, if it is one.

        False if rounding has left nothing to cut.
        """
        if self.count == len(self._record[0]):
            self._record = [np.concatenate([part, np.zeros_like(part)]) for part in self._record]
        normals, axes, ys, products, scales = self._record
        k, length = self.count, np.abs(normal).max()
        normals[k] = normal / length
        depth = ellipsoid.cut(self.center, self._shape, normals[k], axes[k])
        if not depth > 1e-17 * np.abs(normals[k]) @ np.abs(self.center) + 1e-100:
            return False
        if point:
            ys[k], products[k], scales[k] = point.y, -point.gradient, 1 / length
        self.count += 1
        return True

    def certificate(self, negligible: float) -> tuple[Floats, Floats, Floats] | None:
        """(weights that sum to 1, their points y, the weighted sum of ``A x(y)``).

        The cuts that together carry a `negligible` share are left out, as each costs a pass.
        """
        normals, axes, ys, products, scales = (part[: self.count] for part in self._record)
        thinnest, shares = np.linalg.svd(self._shape)[0][:, -1].copy(), np.zeros(self.count)
        for form in thinnest, -thinnest:
            ellipsoid.unwind(normals, axes, form, shares)
        weights = shares * scales
        if not 0 < weights.sum() < np.inf:
            return None
        # Points with the same A x(y) have the same g, so one of them can stand for all.
        _, first, same = np.unique(products, return_index=True, return_inverse=True, axis=0)
        weights = np.bincount(same.ravel(), weights) / weights.sum()
        asked = np.zeros(len(first), dtype=int)
        asked[same.ravel()[scales > 0]] = np.flatnonzero(scales > 0)
        ys, products = ys[asked], products[asked]
        sizes = np.abs(products)
        typical = weights @ sizes
        carried = weights * (1 + sizes @ np.where(typical > 0, 1 / typical, 0.0))
        order = np.argsort(carried)
        kept = np.sort(order[np.cumsum(carried[order]) > negligible])
        if not len(kept):
            return None
        weights = weights[kept] / weights[kept].sum()
        return weights, ys[kept], weights @ products[kept]
