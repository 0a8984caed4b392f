"""Compiled functions on plain CSR arrays, for your own `numba.njit` code and `prange` loops.

They minimise entropy, ``sum(x log(x / prior) - x + prior)``, or ``sum((x - center)**2) / 2``,
subject to ``A x = b``. Each runs on the calling thread, releases the GIL and keeps no state.

A is m by n, and is given as SciPy's `indptr`, `indices` and `data`. Indices may have 32 or 64
bits, and be unsorted or repeated. Inputs may be read-only or strided; outputs are float64.

Bad input raises nothing, since an exception cannot leave a `prange` loop. Each function returns
one of the codes `OK` (0), `ITERATION_LIMIT`, `STALLED`, `INFEASIBLE`, `OVERFLOW`, `BAD_LENGTH`,
`BAD_INDEX` and `BAD_VALUE`.
"""

from typing import Any

import numpy as np

from fastdual._kernels import csr, csr_solve
from fastdual._kernels.compiler import jit
from fastdual._kernels.csr import (
    BAD_INDEX,
    BAD_LENGTH,
    BAD_VALUE,
    INFEASIBLE,
    ITERATION_LIMIT,
    OK,
    OVERFLOW,
    STALLED,
)

__all__ = [
    "BAD_INDEX",
    "BAD_LENGTH",
    "BAD_VALUE",
    "INFEASIBLE",
    "ITERATION_LIMIT",
    "OK",
    "OVERFLOW",
    "STALLED",
    "pass_entropy",
    "pass_quadratic",
    "solve_entropy",
    "solve_quadratic",
    "step_entropy",
    "step_quadratic",
]

# A numba Boolean that is no literal, so that both objectives share one compiled solver.
_ENTROPY, _QUADRATIC = np.True_, np.False_


@jit
def solve_entropy(
    indptr: Any,
    indices: Any,
    data: Any,
    prior: Any,
    b: Any,
    y: Any,
    x: Any,
    tol: float,
    max_iter: int,
) -> tuple[int, int]:
    """Find the x nearest to `prior` in relative entropy with ``A x = b``, by Newton's method.

    Parameters
    ----------
    indptr, indices, data : arrays
        A, compressed by rows.
    prior : array of length n
        Nonnegative. Where it is 0, x is exactly 0.
    b : array of length m
    y : float64 array of length m
        The start: zeros, or an earlier y, which is dropped if it is no better than zeros. It
        receives the multipliers.
    x : float64 array of length n
        It receives ``prior * exp(-A.T @ y)``.
    tol : float
        Of each row's error over its own size, and of the duality gap over the objective's.
    max_iter : int
        The most Newton steps. Ten are usual.

    Returns
    -------
    status : int
        `OK` only if the x that is written meets `tol`.
    passes : int

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from fastdual import kernels
    >>> A, prior, b = sp.csr_array([[1.0, 1, 0]]), np.array([1.0, 3, 2]), np.array([8.0])
    >>> y, x = np.zeros(1), np.empty(3)
    >>> status, _ = kernels.solve_entropy(A.indptr, A.indices, A.data, prior, b, y, x, 1e-9, 100)
    >>> status == kernels.OK, x.round(3)
    (True, array([2., 6., 2.]))
    """
    return _solve((indptr, indices, data), prior, b, y, x, (float(tol), int(max_iter), _ENTROPY))


@jit
def solve_quadratic(
    indptr: Any,
    indices: Any,
    data: Any,
    center: Any,
    b: Any,
    y: Any,
    x: Any,
    tol: float,
    max_iter: int,
) -> tuple[int, int]:
    """Project `center` onto ``A x = b``: `solve_entropy`, but x is ``center - A.T @ y``.

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from fastdual import kernels
    >>> A, center, b = sp.csr_array([[1.0, 1, 0]]), np.array([1.0, 3, 2]), np.array([8.0])
    >>> y, x = np.zeros(1), np.empty(3)
    >>> status, _ = kernels.solve_quadratic(A.indptr, A.indices, A.data, center, b, y, x, 1e-9, 9)
    >>> status == kernels.OK, x.round(3)
    (True, array([3., 5., 2.]))
    """
    return _solve((indptr, indices, data), center, b, y, x, (float(tol), int(max_iter), _QUADRATIC))


@jit
def pass_entropy(
    indptr: Any, indices: Any, data: Any, prior: Any, b: Any, y: Any, x: Any, gradient: Any
) -> tuple[int, float]:
    """Evaluate the dual ``F(y) = y @ (b - A x) - g(x)`` at ``x = prior * exp(-A.T @ y)``.

    Parameters
    ----------
    indptr, indices, data, prior, b, y : arrays
        As for `solve_entropy`, but y is only read.
    x : float64 array of length n
        It receives x(y).
    gradient : float64 array of length m
        It receives ``b - A x``.

    Returns
    -------
    status : int
        `OK`, `OVERFLOW`, or a code for bad input.
    value : float
        F(y), or infinity if the status is not `OK`.

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from fastdual import kernels
    >>> A, prior, b = sp.csr_array([[1.0, 1, 0]]), np.array([1.0, 3, 2]), np.array([8.0])
    >>> y, x, gradient = np.zeros(1), np.empty(3), np.empty(1)
    >>> kernels.pass_entropy(A.indptr, A.indices, A.data, prior, b, y, x, gradient), gradient
    ((0, 0.0), array([4.]))
    """
    return _pass((indptr, indices, data), prior, b, y, (x, gradient), _ENTROPY)


@jit
def pass_quadratic(
    indptr: Any, indices: Any, data: Any, center: Any, b: Any, y: Any, x: Any, gradient: Any
) -> tuple[int, float]:
    """`pass_entropy`, but x is ``center - A.T @ y``.

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from fastdual import kernels
    >>> A, center, b = sp.csr_array([[1.0, 1, 0]]), np.array([1.0, 3, 2]), np.array([8.0])
    >>> y, x, gradient = np.array([-2.0]), np.empty(3), np.empty(1)
    >>> kernels.pass_quadratic(A.indptr, A.indices, A.data, center, b, y, x, gradient), x
    ((0, -4.0), array([3., 5., 2.]))
    """
    return _pass((indptr, indices, data), center, b, y, (x, gradient), _QUADRATIC)


@jit
def step_entropy(
    indptr: Any,
    indices: Any,
    data: Any,
    prior: Any,
    b: Any,
    y: Any,
    z: Any,
    x: Any,
    L: float,
    k: int,
) -> int:
    """Take step k of the paper's fast gradient method on the dual, in one pass.

    Parameters
    ----------
    indptr, indices, data, prior, b : arrays
        As for `solve_entropy`.
    y, z : float64 arrays of length m
        The method's two sequences, which the step moves. y tends to the multipliers.
    x : float64 array of length n
        The weighted average of x(y) over the steps so far, which the step updates.
    L : float
        A bound on the top eigenvalue of ``A diag(x) A.T`` along the way. If it is too small,
        the steps diverge.
    k : int
        The number of earlier steps. Step 0 starts from y and reads neither z nor x, so it is also
        a restart.

    Returns
    -------
    status : int
        `OK` says that the step was taken, not that x is a solution.

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from fastdual import kernels
    >>> A, prior, b = sp.csr_array([[1.0, 1, 0]]), np.array([1.0, 3, 2]), np.array([8.0])
    >>> y, z, x = np.zeros(1), np.empty(1), np.empty(3)
    >>> for k in range(500):
    ...     status = kernels.step_entropy(A.indptr, A.indices, A.data, prior, b, y, z, x, 10.0, k)
    >>> x.round(3)
    array([2., 6., 2.])
    """
    return _step((indptr, indices, data), prior, b, (y, z, x), float(L), int(k), _ENTROPY)


@jit
def step_quadratic(
    indptr: Any,
    indices: Any,
    data: Any,
    center: Any,
    b: Any,
    y: Any,
    z: Any,
    x: Any,
    L: float,
    k: int,
) -> int:
    """`step_entropy` for ``x(y) = center - A.T @ y``. L bounds the top eigenvalue of ``A A.T``.

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from fastdual import kernels
    >>> A, center, b = sp.csr_array([[1.0, 1, 0]]), np.array([1.0, 3, 2]), np.array([8.0])
    >>> y, z, x = np.zeros(1), np.empty(1), np.empty(3)
    >>> for k in range(500):
    ...     status = kernels.step_quadratic(A.indptr, A.indices, A.data, center, b, y, z, x, 2.0, k)
    >>> x.round(3)
    array([3., 5., 2.])
    """
    return _step((indptr, indices, data), center, b, (y, z, x), float(L), int(k), _QUADRATIC)


@csr.spliced
def _solve(matrix: Any, base: Any, b: Any, y: Any, x: Any, settings: Any) -> tuple[int, int]:
    tol, max_iter, entropy = settings
    vectors = csr.doubles(base), csr.doubles(b), csr.doubles(y)
    status = csr.check(matrix, vectors, len(x), entropy)
    if status != OK or not (0 < tol < np.inf and max_iter >= 0):
        return status or BAD_VALUE, 0
    status, passes, found = csr_solve.solve(csr.by_columns(matrix, len(x)), vectors, settings)
    return status if csr.write(found, x) & csr.write(vectors[2], y) else BAD_VALUE, passes


@csr.spliced
def _pass(matrix: Any, base: Any, b: Any, y: Any, out: Any, entropy: bool) -> tuple[int, float]:
    vectors, (x, gradient) = (csr.doubles(base), csr.doubles(b), csr.doubles(y)), out
    if len(gradient) != len(y):
        return BAD_LENGTH, np.inf
    status, value, found, slope = csr.evaluate(matrix, vectors, len(x), entropy)
    if status == OK and not csr.write(found, x) & csr.write(slope, gradient):
        return BAD_VALUE, np.inf
    return status, value


@csr.spliced
def _step(matrix: Any, base: Any, b: Any, state: Any, L: float, k: int, entropy: bool) -> int:
    y, z, x = state
    if len(z) != len(y):
        return BAD_LENGTH
    if not (0 < L < np.inf and k >= 0):
        return BAD_VALUE
    at, ahead, tau = csr.doubles(y), csr.doubles(z), 2 / (k + 2)
    for i in range(len(y) if k else 0):
        at[i] += tau * (ahead[i] - at[i])
    vectors = csr.doubles(base), csr.doubles(b), at
    status, _, found, slope = csr.evaluate(matrix, vectors, len(x), entropy)
    if status != OK:
        return status
    for i in range(len(y)):
        ahead[i] = (ahead[i] if k else at[i]) - slope[i] / (tau * L)
        at[i] -= slope[i] / L
    # The weights are k + 2.
    share = 2 * (k + 2) / ((k + 1.0) * (k + 4))
    for j in range(len(x) if k else 0):
        found[j] = x[j] + share * (found[j] - x[j])
    return OK if csr.write(found, x) & csr.write(at, y) & csr.write(ahead, z) else BAD_VALUE
