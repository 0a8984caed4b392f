"""Each objective under each kind of row, against Clarabel."""

import numpy as np
import pytest

import fastdual as fd
from tests.reference import conic, problem, residual

A, B, PRIOR = problem(seed=4, signed=True)
RNG = np.random.default_rng(5)
COST, WEIGHT = RNG.normal(0, 0.5, 25), RNG.uniform(0.3, 3, 25)
BOX = RNG.uniform(0.2, 0.49, 25), PRIOR + RNG.uniform(0.3, 1.2, 25)
TERMS = {"cost": COST, "weight": WEIGHT}
OBJECTIVES = {
    "entropy": {"prior": PRIOR},
    "entropy with cost and weights": {"prior": PRIOR, **TERMS},
    "bounded entropy": {"prior": PRIOR, "bounds": BOX, **TERMS},
    "total": {"prior": PRIOR, "total": 36, "cost": COST, "weight": 0.7},
    "total with weights": {"prior": PRIOR, "total": 36, **TERMS},
    "total with bounds": {"prior": 2.0, "total": 36, "bounds": BOX, "cost": COST},
    "quadratic": {"center": -PRIOR, **TERMS},
    "bounded quadratic": {"center": PRIOR, "bounds": BOX, **TERMS},
    "half-bounded quadratic": {"center": -1.0, "bounds": (0, np.inf)},
    "logit": {"logit": PRIOR, "bounds": BOX, **TERMS},
}
OPEN = np.array([0, 0.5, np.inf, 1, np.inf, 0]), np.array([0, 0.5, 0, np.inf, np.inf, 3])
ROWS = {
    "equal": {"lower": B, "upper": B},
    "bands": {"lower": B - OPEN[0], "upper": B + OPEN[1]},
    "soft": {"lower": 1.5 * B, "upper": 1.5 * B, "sigma": np.geomspace(0.05, 20, 6)},
    "mixed": {"lower": B - OPEN[0], "upper": B + OPEN[1], "sigma": [0, 2, 0, 1, 3, 0.1]},
    "ball": {"lower": B, "upper": B, "cones": [(range(6), 1.5, None)]},
    "slack ball": {"lower": B, "upper": B, "cones": [([0, 3], 500, None)]},
    "cones": {"lower": B, "upper": B, "cones": [([0, 3], 0.2, 5), ([1, 2], 0.5, None)]},
}


def objective(terms):
    terms = dict(terms)
    if "logit" in terms:
        return fd.Logit(terms.pop("logit"), **terms)
    return (fd.Entropy if "prior" in terms else fd.Quadratic)(**terms)


@pytest.mark.parametrize(("method", "tol"), [("auto", 1e-9), ("adaptive", 1e-7)])
@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("name", OBJECTIVES)
def test_against_clarabel(name, rows, method, tol):
    terms, rows = OBJECTIVES[name], ROWS[rows]
    expected, optimum = conic(A, **rows, **terms)
    cones = [fd.Cone(list(members), *rest) for members, *rest in rows.get("cones", ())]
    result = fd.solve(objective(terms), A, **rows | {"cones": cones}, method=method, tol=tol)
    assert result.fun == pytest.approx(optimum, rel=1e-6, abs=1e-7)
    np.testing.assert_allclose(result.x, expected, atol=1e-3)
    low, high = terms.get("bounds", (-np.inf, np.inf))
    assert ((low <= result.x) & (result.x <= high)).all()
    if "total" in terms:
        assert result.x.sum() == pytest.approx(terms["total"], rel=tol)
    if not cones and "sigma" not in rows:
        assert residual(A, result.x, rows["lower"], rows["upper"]) <= tol


def test_multipliers_are_positive_at_an_upper_bound_and_zero_on_a_slack_row():
    result = fd.solve(fd.Quadratic([5, -4, 0.5]), np.eye(3), lower=-1, upper=2, tol=1e-10)
    np.testing.assert_allclose(result.y, [3, -3, 0])


@pytest.mark.parametrize("size", [1e-6, 1e-2, 1, 1e6])
def test_soft_rows_give_ridge_regression(size):
    sigma = size * np.arange(1, 7)
    expected = PRIOR + A.T @ np.linalg.solve(A @ A.T + np.diag(sigma**2), B - A @ PRIOR)
    np.testing.assert_allclose(fd.solve(fd.Quadratic(PRIOR), A, B, sigma=sigma).x, expected, 1e-4)


def test_soft_rows_that_conflict_meet_in_their_weighted_mean():
    result = fd.solve(fd.Entropy(), [[1, 1], [1, 1]], [100, 200], sigma=[1e-3, 2e-3])
    assert result.x.sum() == pytest.approx(120, rel=1e-5)


def test_projection_on_a_second_order_cone():
    cone = fd.Cone([0, 1], radius_row=2)
    for point, nearest in ([3, 4, 1], [1.8, 2.4, 3]), ([3, 4, -6], [0, 0, 0]), ([3, 4, 6],) * 2:
        result = fd.solve(fd.Quadratic(point), np.eye(3), 0, cones=[cone], tol=1e-9)
        np.testing.assert_allclose(result.x, nearest, atol=1e-7)


def test_a_ball_that_misses_the_domain_is_refuted():
    b = np.array([-3.0, -4, 7])
    with pytest.warns(fd.ConvergenceWarning):
        result = fd.solve(fd.Entropy(), np.eye(3), b, cones=[fd.Cone([0, 1], 4.5)])
    y = result.certificate
    assert (y >= 0).all()
    assert y @ b + 4.5 * np.linalg.norm(y[:2]) < 0
