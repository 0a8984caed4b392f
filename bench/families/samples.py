"""Weights of samples, and of pixels, under measurements that each involve many of them."""

import numpy as np
import scipy.sparse as sp

from bench.families.instance import equalities, sparse


def moments(size, rng):
    """300 means of smooth functions of six variables, over 200,000 draws. A is a dense array."""
    n = round(200_000 * size)
    draws = rng.standard_normal((7, n))
    draws[6] = 1
    A = np.tanh(rng.standard_normal((300, 7)) * np.append(np.full(6, 0.5), 1) @ draws)
    A[0] = 1
    tilt = np.exp(0.5 * draws[0] + 0.5 * np.cos(2 * draws[1]) - 0.3 * draws[2] ** 2)
    return equalities(A, np.full(n, 1 / n), A @ (tilt / tilt.sum()))


def households(size, rng):
    """A weight for each of 1,000 households in each of 600 zones.

    Zones, tracts of ten zones and the region each have controls on households and on persons.
    """
    tracts, sample = max(1, round(60 * size)), 1000
    people = 1 + rng.binomial(6, rng.beta(1, 3, sample))
    income = np.digitize(rng.normal(0.2 * people, 1.2), [-0.5, 0.5, 1.5, 2.5])
    workers = rng.binomial(people.clip(max=3), 0.6)

    def by_person(classes):
        return rng.multinomial(people, rng.dirichlet(np.full(classes, 4.0))).T

    def repeated(controls, areas):
        zones = np.arange(10 * tracts)
        return sp.kron(
            sparse(zones * areas // len(zones), zones), sp.csr_array(np.vstack(controls))
        )

    zonal = np.ones(sample), np.eye(7)[people - 1].T, np.eye(5)[income].T, by_person(6)
    levels = (zonal, 10 * tracts), ((np.eye(4)[workers].T, by_person(2)), tracts)
    A = sp.vstack([repeated(*level) for level in (*levels, ([by_person(7)], 1))], format="csr")
    A.eliminate_zeros()
    weights = rng.lognormal(0, 0.5, sample)
    leaning = rng.normal(0, 0.4, (2, 10 * tracts, 1))
    odds = weights * np.exp(leaning[0] * people + leaning[1] * income)
    homes = np.ceil(rng.lognormal(5, 1, 10 * tracts)).astype(int)
    truth = rng.multinomial(homes, odds / odds.sum(axis=1, keepdims=True)).ravel()
    return equalities(A, np.tile(0.22 * weights, 10 * tracts), A @ truth)


def tomography(size, rng):
    """An image of 192 by 192 pixels from 96 parallel projections, whose rays have 1% of noise."""
    side = round(192 * np.cbrt(size))
    axis = np.linspace(-0.5, 0.5, side)
    pixels = (axis[:, None] + 1j * axis).ravel()
    image = np.full(side**2, 0.02)
    for _ in range(12):
        moved = pixels - complex(*rng.uniform(-0.22, 0.22, 2))
        width, height = rng.uniform(0.03, 0.25, 2)
        image[np.hypot(moved.real / width, moved.imag / height) < 1] += rng.uniform(0.2, 1)
    views = []
    for turn in np.exp(1j * np.pi * np.arange(side // 2) / (side // 2)):
        position = ((pixels * turn).real + 0.75) * (side - 1)
        rays = np.floor(position) + np.array([[0], [1]])
        shares = 1 - np.abs(rays - position)
        views.append(sparse(rays.ravel(), np.tile(np.arange(side**2), 2), shares.ravel()))
    A = sp.vstack(views, format="csr")
    A = A[A.sum(axis=1) > 1e-3]
    sigma = np.full(A.shape[0], 0.01 * np.mean(A @ image))
    return equalities(A, np.full(side**2, image.mean()), rng.normal(A @ image, sigma), sigma=sigma)
