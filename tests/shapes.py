"""Matrices with a structure that a metric can use."""

import numpy as np
import scipy.sparse as sp


def differences(n, order):
    """The differences of that order of n numbers."""
    signs = np.poly(np.ones(order))[::-1]
    return sp.diags_array(signs, offsets=range(order + 1), shape=(n - order, n), format="csr")


def grid_incidence(side):
    """Nodes by arcs, which run both ways between neighbours."""
    line, same = differences(side, 1), sp.eye_array(side)
    one_way = sp.vstack([sp.kron(line, same), sp.kron(same, line)]).T
    A = sp.hstack([one_way, -one_way], format="csr")
    A.eliminate_zeros()
    return A
