"""Limited-memory BFGS on the dual (Remark 13)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from fastdual.methods._auto.policy import descend
from fastdual.methods._base import Context, Method, Step


@dataclass(frozen=True, kw_only=True)
class LBFGS(Method):
    """L-BFGS from the Hessian's diagonal: `Auto`, but it never factors a matrix.

    Examples
    --------
    >>> import fastdual as fd
    >>> fd.solve(fd.Entropy([1, 3]), [[1, 1]], [8], method="lbfgs").x.round(3)
    array([2., 6.])
    """

    def _steps(self, context: Context) -> Iterator[Step]:
        return descend(context, math.inf)
