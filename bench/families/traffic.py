"""Trips and route flows on a grid of streets, where each pair of zones has several routes."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from bench.families.graphs import streets
from bench.families.instance import Instance, equalities, sparse


class City(NamedTuple):
    # One matrix of links by pairs for each perception of the links' times. An entry is the time
    # from the origin to the end of a link on the pair's quickest route.
    arrivals: list
    prior: np.ndarray
    truth: np.ndarray


def _city(size, rng, zones, perceptions, noise=0.15, side=45):
    # Routes lengthen as the side does, so that these powers keep the nonzeros in step with size.
    side, zones = round(side * size**0.2), round(zones * size**0.4)
    tails, heads = streets(side)
    avenue = np.where(tails % side == heads % side, tails % side, tails // side) % 5 == 2
    minutes = rng.uniform(1, 2, len(tails)) / (1 + avenue)
    keys = tails.astype(np.int64) * side**2 + heads
    nodes = rng.permutation(side**2)[:zones]
    origins, destinations = np.nonzero(1 - np.eye(zones))
    arrivals = []
    for _ in range(perceptions):
        graph = sparse(tails, heads, minutes * rng.lognormal(0, noise, len(tails)))
        times, parents = dijkstra(graph, indices=nodes, return_predecessors=True)
        pairs, ends, found = np.arange(len(origins)), nodes[destinations], []
        while (starts := parents[origins[pairs], ends]).max() >= 0:
            pairs, ends, starts = pairs[starts >= 0], ends[starts >= 0], starts[starts >= 0]
            links = np.searchsorted(keys, starts.astype(np.int64) * side**2 + ends)
            found.append((links, pairs, times[origins[pairs], ends]))
            ends = starts
        arrivals.append(
            sparse(*map(np.concatenate, zip(*found, strict=True)), (len(keys), len(origins)))
        )
    out, into, error = rng.lognormal(0, [[0.8], [0.8], [0.4]], (3, zones))
    prior = (
        20 * out[origins] * into[destinations] / np.exp(times[origins, nodes[destinations]] / 12)
    )
    return City(arrivals, prior, prior * error[origins] * rng.lognormal(0, 0.5, len(prior)))


def routes(size, rng):
    """The likeliest flows on the routes of 90,000 pairs, given their trips and the links' flows."""
    city = _city(size, rng, zones=300, perceptions=4, noise=0.02, side=28)
    used = sp.hstack(city.arrivals, format="csc").sign()
    # Routes that are the same have the same random signature.
    kept = np.unique(rng.random(used.shape[0]) @ used, return_index=True)[1]
    kept = kept[np.argsort(kept % len(city.truth), kind="stable")]
    pairs, used = kept % len(city.truth), used[:, kept].tocsr()
    used = used[np.diff(used.indptr) > 0]
    odds = np.exp(rng.normal(0, 1, used.shape[0]) @ used)
    flows = city.truth[pairs] * odds / np.bincount(pairs, odds)[pairs]
    A = sp.vstack([sparse(pairs, np.arange(len(pairs))), used], format="csr")
    return equalities(A, np.ones(len(pairs)), A @ flows, margins=(pairs,))


def _counted(A, share, rng):
    return A[(A.sum(axis=1) > 1e-3) & (rng.random(A.shape[0]) < share)]


def shares(size, rng):
    """The trips among 300 zones, from exact counts on half of the links."""
    city = _city(size, rng, zones=300, perceptions=5)
    split = rng.dirichlet([4.0] * 5)
    A = _counted(sum(s * a.sign() for s, a in zip(split, city.arrivals, strict=True)), 0.5, rng)
    return equalities(A, city.prior, A @ city.truth)


def tight(size, rng):
    """Counts with errors of 10%, which are trusted to 0.1%."""
    exact = shares(size, rng)
    counts = exact.lower * rng.lognormal(0, 0.1, len(exact.lower))
    return equalities(exact.A, exact.prior, counts, sigma=counts / 1000)


def bands(size, rng):
    """Counts within 5%, and trips within a factor of 2 of the prior."""
    A, prior = shares(size, rng)[:2]
    drift = rng.standard_normal(A.shape[0]) @ A
    ratios = rng.lognormal(0.7 * drift / drift.std(), 0.3).clip(0.51, 1.98)
    counts = A @ (prior * ratios) * rng.uniform(0.955, 1.045, A.shape[0])
    return Instance(A, prior, 0.95 * counts, 1.05 * counts, bounds=(prior / 2, 2 * prior))


def slices(size, rng):
    """Trips among 120 zones by 18 quarters of an hour, counted in the quarter that they pass."""
    city, quarters = _city(size, rng, zones=120, perceptions=2), np.arange(18)
    counted, blocks = rng.random(city.arrivals[0].shape[0]) < 0.4, []
    for lag in quarters:
        parts = [arrivals[counted] for arrivals in city.arrivals]
        for part in parts:
            part.data = np.maximum(1 - np.abs(part.data / 15 - lag), 0) / len(parts)
        blocks.append(sum(parts))
    A = sp.block_array([[blocks[t - s] if s <= t else None for s in quarters] for t in quarters])
    A, peak = _counted(A.tocsr(), 1.0, rng), 0.3 + np.sin(quarters * np.pi / 17)[:, None]
    truth = rng.lognormal(np.log(peak * city.truth), 0.3).ravel()
    return equalities(A, (peak * city.prior).ravel(), A @ truth, sigma=np.ones(A.shape[0]))
