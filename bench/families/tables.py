"""Tables of counts, fitted to overlapping margins."""

import math

import numpy as np

from bench.families.instance import with_margins


def _fitted(shape, summed_axes, rng):
    """Each margin sums over one axis. The counts average 20, and small ones leave margins at 0."""
    prior = rng.lognormal(size=shape)
    means, labels = prior.copy(), []
    for axis in summed_axes:
        margin = (*shape[:axis], 1, *shape[axis + 1 :])
        means *= rng.lognormal(size=margin)
        labels.append(np.broadcast_to(np.arange(np.prod(margin)).reshape(margin), shape).ravel())
    axes = tuple((math.prod(shape[:k]), shape[k], math.prod(shape[k + 1 :])) for k in summed_axes)
    counts = rng.poisson(20 * means / means.mean())
    return with_margins(labels, prior.ravel(), counts.ravel(), axes=axes)


def three_way(size, rng):
    return _fitted((round(100 * np.cbrt(size)),) * 3, (2, 1, 0), rng)


def four_way(size, rng):
    return _fitted((max(2, round(200 * size)), 18, 10, 12), (3, 1, 0), rng)
