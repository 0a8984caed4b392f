"""
Optimal transport with outliers
===============================

Match two point clouds in six ways. A tenth of the target lies far off, and should be left alone.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from matplotlib.collections import LineCollection
from scipy.spatial.distance import cdist

import fastdual as fd

rng = np.random.default_rng(0)
source = rng.normal(size=(150, 2))
target = np.vstack([rng.normal((1, 0), 1, (180, 2)), rng.normal((7, 7), 0.3, (20, 2))])
cost = cdist(source, target, "sqeuclidean")
a, b = np.full(150, 1 / 150), np.full(200, 1 / 200)
near = np.nonzero(cost < 4)
near_pairs = sp.csr_array((cost[near], near), shape=cost.shape)

results = {
    "entropic": fd.optimal_transport(a, b, cost, 0.05),
    "quadratic": fd.optimal_transport(a, b, cost, 100, regularizer="quadratic"),
    "partial": fd.optimal_transport(a, b, cost, 0.05, mass=0.85),
    "soft": fd.optimal_transport(a, b, cost, 0.05, sigma=(0, 0.02)),
    "unbalanced": fd.optimal_transport(a, b, cost, 0.05, reg_m=3),
    "near pairs": fd.optimal_transport(a, b, near_pairs, 0.05, mass=0.8),
}

figure, panels = plt.subplots(2, 3, figsize=(10, 6.5), layout="constrained")
for panel, (name, result) in zip(panels.flat, results.items(), strict=True):
    plan = sp.csr_array(result.x).toarray()
    stray = plan[:, 180:].sum()
    print(f"{name:<11} {result.status}: cost {result.transport_cost:.3f}, to outliers {stray:.3f}")
    i, j = np.nonzero(plan > 5e-4)
    panel.add_collection(LineCollection(np.stack([source[i], target[j]], 1), color="0.6", lw=0.4))
    panel.plot(*source.T, ".", *target.T, ".", markersize=4)
    panel.set(title=f"{name}: {stray:.1%} to the outliers", xticks=[], yticks=[])
plt.show()
