"""Match two point clouds in five ways, one of which has outliers that should be left alone."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import fastdual as fd


def main():
    rng = np.random.default_rng(0)
    source = rng.normal(size=(150, 2))
    target = np.vstack([rng.normal((1, 0), 1, (180, 2)), rng.normal((9, 9), 0.3, (20, 2))])
    cost = cdist(source, target, "sqeuclidean")
    a, b = np.full(150, 1 / 150), np.full(200, 1 / 200)
    near = np.nonzero(cost < 4)
    near_pairs = sp.csr_array((cost[near], near), shape=cost.shape)

    results = {
        "entropic": fd.optimal_transport(a, b, cost, 0.05),
        "quadratic": fd.optimal_transport(a, b, cost, 100, regularizer="quadratic"),
        "partial": fd.optimal_transport(a, b, cost, 0.05, mass=0.85),
        "soft": fd.optimal_transport(a, b, cost, 0.05, sigma=(0, 0.02)),
        "near pairs": fd.optimal_transport(a, b, near_pairs, 0.05, mass=0.8),
    }
    for name, result in results.items():
        print(
            f"{name:<11} {result.status}: cost {result.transport_cost:6.3f}, "
            f"mass sent to the outliers {result.x[:, 180:].sum():.3f}"
        )


if __name__ == "__main__":
    main()
