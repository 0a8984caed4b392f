"""
An assignment loop in numba
===========================

Trip distribution and route choice on a congested grid, for each hour of a day, in one compiled
call. Given link times, the route flows of most entropy that meet each zone's trip ends are one
call of `fastdual.kernels.solve_entropy`. The loop averages their link flows until the times agree.
"""

import itertools

import matplotlib.pyplot as plt
import numba
import numpy as np
import scipy.sparse as sp

from fastdual import kernels

SIDE, CAPACITY, THETA, ROUNDS = 4, 400.0, 0.5, 60


def grid_routes():
    """Links by routes, and trip ends by routes. A route turns at most once."""
    crossings, links, routes = list(itertools.product(range(SIDE), repeat=2)), {}, []
    for (o, start), (d, end) in itertools.permutations(enumerate(crossings), 2):
        for axes in [(0, 1)] if start[0] == end[0] or start[1] == end[1] else [(0, 1), (1, 0)]:
            here, used = list(start), []
            for axis in axes:
                while here[axis] != end[axis]:
                    tail = tuple(here)
                    here[axis] += 1 if end[axis] > here[axis] else -1
                    used.append(links.setdefault((tail, tuple(here)), len(links)))
            routes.append((used, [o, SIDE**2 + d]))
    uses, ends = np.zeros((len(links), len(routes))), np.zeros((2 * SIDE**2, len(routes)))
    for r, (used, zones) in enumerate(routes):
        uses[used, r] = ends[zones, r] = 1
    return sp.csr_array(uses), sp.csr_array(ends)


@numba.njit(parallel=True)
def assign(link_starts, link_routes, indptr, indices, data, trip_ends, flows, gaps, status):
    """One hour on each thread. It writes the link flows, each round's gap and a status."""
    n = indices.max() + 1
    for hour in numba.prange(len(trip_ends)):
        flow, y, x = flows[hour], np.zeros(len(indptr) - 1), np.empty(n)
        for k in range(ROUNDS):
            prior = np.ones(n)
            for link in range(len(flow)):
                minutes = 2 * (1 + 0.15 * (flow[link] / CAPACITY) ** 4)
                for p in range(link_starts[link], link_starts[link + 1]):
                    prior[link_routes[p]] *= np.exp(-THETA * minutes)
            # y still holds the last round's multipliers, which makes a warm start.
            status[hour], _ = kernels.solve_entropy(
                indptr, indices, data, prior, trip_ends[hour], y, x, 1e-10, 100
            )
            if status[hour] != kernels.OK:
                break
            for link in range(len(flow)):
                change = -flow[link]
                for p in range(link_starts[link], link_starts[link + 1]):
                    change += x[link_routes[p]]
                gaps[hour, k] = max(gaps[hour, k], abs(change))
                flow[link] += change * (0.3 if k else 1.0)


uses, ends = grid_routes()
homes, jobs = np.random.default_rng(0).dirichlet(np.full(SIDE**2, 5.0), 2)
trips = 1500 + 5000 * np.exp(-0.2 * (np.abs(np.arange(24) - 12.5) - 4.5) ** 2)
trip_ends = np.outer(trips, np.r_[homes, jobs])
trip_ends[13:] = np.outer(trips[13:], np.r_[jobs, homes])

flows, gaps, status = np.zeros((24, uses.shape[0])), np.zeros((24, ROUNDS)), np.zeros(24, int)
assign(
    uses.indptr, uses.indices, ends.indptr, ends.indices, ends.data, trip_ends, flows, gaps, status
)
assert (status == kernels.OK).all() and gaps[:, -1].max() < 1e-2
print(f"The busiest link carries {flows.max():.0f} vehicles, at hour {flows.max(axis=1).argmax()}.")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.plot(flows / CAPACITY, color="tab:blue", alpha=0.3)
left.set(xlabel="Hour", ylabel="Each link's flow over capacity")
right.semilogy(gaps.T, color="tab:blue", alpha=0.3)
right.set(xlabel="Round", ylabel="Largest gap in a link's flow, by hour")
plt.show()
