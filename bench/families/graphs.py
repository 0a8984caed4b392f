"""Problems whose columns are the edges of a graph, and whose rows are its nodes."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from bench.families.instance import equalities, sparse, with_margins


def streets(side):
    """The tails and heads of the arcs that join neighbours on a square lattice."""
    path = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    return sp.kronsum(path, path, format="csr").nonzero()


def flow(size, rng):
    """The cheapest flow on 40,000 nodes, of which one in a hundred is a source or a sink."""
    side = round(200 * np.sqrt(size))
    tails, heads = streets(side)
    arcs, pairs = np.arange(len(tails)), max(1, side**2 // 200)
    A = sparse(np.append(tails, heads), np.tile(arcs, 2), np.repeat([1.0, -1.0], len(arcs)))
    supply = np.zeros(side**2)
    supply[:pairs] = rng.lognormal(size=pairs)
    supply[-pairs:] = -supply[:pairs]
    cost = rng.uniform(20, 40, len(arcs))
    return equalities(A, np.ones(len(arcs)), rng.permutation(supply), cost=cost)


def transport(size, rng, points=10_000, reg=0.02):
    """Two clouds in a square, with each point joined to its 16 nearest in the other cloud."""
    points = round(points * size)
    left, right = rng.random((points, 2)), rng.random((points, 2))
    each = np.arange(16 * points) // 16
    there, back = (KDTree(a).query(b, 16)[1].ravel() for a, b in ((right, left), (left, right)))
    i, j = sparse(np.append(each, back), np.append(there, each)).nonzero()
    lengths, plan = np.square(left[i] - right[j]).sum(axis=1), rng.lognormal(size=len(i))
    cost = lengths / (reg * lengths.mean())
    return with_margins((i, j), np.ones(len(i)), plan / plan.sum(), cost=cost)


def _doubly_stochastic(upper):
    reads = sp.coo_array(upper + upper.T)
    return with_margins((reads.row, reads.col), reads.data.astype(float), None)


def banded(size, rng):
    """Balancing a well-sampled Hi-C map of 50,000 bins, with contacts up to 20 bins apart."""
    bins = round(50_000 * size)
    visibility, domain = rng.lognormal(0, 0.5, bins), np.sort(rng.integers(bins // 33, size=bins))
    diagonals = []
    for gap in range(21):
        rate = 60 / (1 + gap) * visibility[gap:] * visibility[: bins - gap]
        rate[domain[gap:] != domain[: bins - gap]] *= 0.3
        diagonals.append((rng.poisson(rate) + (gap < 2)) / (1 if gap else 2))
    return _doubly_stochastic(sp.diags_array(diagonals, offsets=range(21), format="csr"))


def contacts(size, rng):
    """Balancing a thinly sampled map of 40,000 bins, with contacts up to 400 bins apart."""
    bins = round(40_000 * size)
    visibility = rng.lognormal(0, 0.7, bins)
    first = np.repeat(np.arange(bins), rng.poisson(30 * visibility / visibility.mean()))
    second = first + np.exp(rng.uniform(np.log(2), np.log(400), len(first))).astype(int)
    chance = np.append(visibility / 2.5, np.zeros(400))
    read = rng.random(len(first)) < chance[second]
    # A faint contact of each bin with itself makes sure that the map can be balanced.
    return _doubly_stochastic(
        sparse(first[read], second[read], 1, (bins, bins)) + 1e-3 * sp.eye_array(bins)
    )
