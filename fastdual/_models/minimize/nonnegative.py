"""Small nonnegative least squares, by Lawson and Hanson's active set.

`scipy.optimize.nnls` 1.17 can abort the process on dependent columns, which are the rule here.
"""

import numpy as np

from fastdual._arrays import Floats


def nonnegative_least_squares(A: Floats, b: Floats) -> Floats:
    """An ``x >= 0`` that minimises ``norm(A @ x - b)``, or the best that 3 n steps find."""
    from scipy.linalg import qr_delete, qr_insert, solve_triangular

    m, n = A.shape
    x, norms, untried = np.zeros(n), np.linalg.norm(A, axis=0), np.ones(n, dtype=bool)
    Q, R = np.eye(m), np.empty((m, 0))
    support: list[int] = []
    for _ in range(3 * n):
        rest = Q[:, len(support) :]
        pull = np.where(untried, (rest @ (b @ rest)) @ A / np.maximum(norms, 1e-300), 0.0)
        j = int(np.argmax(pull))
        if not pull[j] > 0:
            break
        untried[j] = False
        if np.linalg.norm(A[:, j] @ rest) <= 1e-13 * norms[j]:
            continue
        Q, R = qr_insert(Q, R, A[:, j], len(support), "col")
        support.append(j)
        while support:
            now, goal = x[support], solve_triangular(R[: len(support)], b @ Q[:, : len(support)])
            if goal.min() > 0:
                x[support] = goal
                break
            shares = np.where(goal <= 0, now / np.maximum(now - goal, 1e-300), np.inf)
            first = int(np.argmin(shares))
            x[support] = np.maximum(now + shares[first] * (goal - now), 0.0)
            left = support.pop(first)
            x[left], untried[left] = 0.0, left != j
            Q, R = qr_delete(Q, R, first, 1, "col")
    return x
