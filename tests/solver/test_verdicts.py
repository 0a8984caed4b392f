"""What "optimal" and "infeasible" promise, whatever else the problem holds."""

import gc
import math
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import fastdual as fd
from fastdual.methods._base import Step

pytestmark = pytest.mark.filterwarnings("ignore::fastdual.ConvergenceWarning")

_COSH = lambda x, c: c * math.cosh(x / c - 1), lambda x, c: math.sinh(x / c - 1)


@pytest.mark.parametrize("large", [1e6, 1e15])
@pytest.mark.parametrize("objective", [fd.Entropy(), fd.Quadratic()])
def test_a_large_variable_excuses_no_small_row(objective, large):
    A = [[1, 0], [1, 0], [0, 1]]
    assert list(fd.solve(objective, A, [1, 2, large]).conflict) == [0, 1]
    np.testing.assert_allclose(fd.solve(objective, A, [2, 2, large]).x, [2, large], rtol=1e-6)


def test_the_floor_of_a_zero_target_owes_nothing_to_other_parts_or_dead_columns():
    A = [[1, -1, 0, 1e12], [1, 1, 0, 0], [0, 0, 1, 1]]
    result = fd.solve(fd.Entropy([1, 9, 1, 0]), A, [0, 2e-6, 1e9])
    np.testing.assert_allclose(result.x, [1e-6, 1e-6, 1e9, 0], rtol=3e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1e6])
def test_the_floor_under_a_users_objective_is_in_its_own_units(unit):
    """The first column vanishes. The large one, in no row, lifts the mean of x."""
    objective = fd.Separable(*_COSH, parameters=[[unit, 1e12 * unit]], bounds=(0, None))
    result = fd.solve(objective, [[0.4, 0], [0.1, 0]], [0, 0], method="lbfgs")
    assert result.success and result.x[0] <= 1e-14 * unit


def test_a_users_objective_with_no_minimiser_still_suggests_a_size():
    falling = fd.Separable(
        lambda x, c: c * math.exp(-x / c), lambda x, c: -math.exp(-x / c), parameters=[[2, 5e3]]
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(falling._typical(2), [2, 5e3], rtol=1e-2)


def sizes_at(objective, A, x, **rows):
    """What the solver divides each row's miss by."""
    oracle = fd.Solver(objective, sp.csr_array(np.array(A, float)), **rows)._problem.oracle
    return oracle.assess(np.array(x, float)).sizes


def test_a_floor_does_not_grow_with_a_rows_length_or_its_dead_columns():
    long = sizes_at(fd.Quadratic(1.0), [[1] * 100 + [0]], [0] * 100 + [1e9], b=[0])
    assert long[0] == pytest.approx(1e-8)
    A, x = [[1, -1, 0, 1e9], [1, 1, 1, 0]], [0, 0, 6, 0]
    dead = sizes_at(fd.Quadratic(1.0, bounds=(0, [9, 9, 9, 0])), A, x, b=[0, 6])
    assert 0 < dead[0] <= np.mean(x)


def test_a_floor_owes_nothing_to_a_cones_far_centre():
    A, cone = [[1, -1, 0], [1, 1, 0]], fd.Cone([1], 2e6)
    sizes = sizes_at(fd.Quadratic(1.0), A, [1, 1, 1e9], b=[0, 1e6], cones=[cone])
    assert sizes[0] == 2


def test_a_tiny_target_that_a_small_column_can_meet_is_not_rounding():
    """The large column of its row is held at 0."""
    objective = fd.Quadratic([-1e9, 1e-6, 1e9], weight=[1e-9, 1e6, 1e-9], bounds=(0, None))
    A, b = [[1, 1, 0], [-1, 0, 1]], [3e-7, 2e9]
    assert sizes_at(objective, A, [0, 3e-7, 2e9], b=b)[0] == 3e-7
    np.testing.assert_allclose(fd.solve(objective, A, b).x, [0, 3e-7, 2e9], rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_central_path_goes_on_to_the_small_rows_of_one_part(seed):
    """A chain of soft rows, from 1e-6 to 1e9, under costs that far outweigh the curvature."""
    rng, m, n = np.random.default_rng(seed), 100, 400
    size = np.logspace(-6, 9, n)
    rows = np.clip((np.arange(n) * m // n)[:, None] + rng.integers(-3, 4, (n, 3)), 0, m - 1)
    A = sp.csr_array((np.ones(3 * n), (rows.ravel(), np.repeat(np.arange(n), 3))), (m, n))
    x, y = size * rng.lognormal(0, 1, n) * (rng.random(n) < 0.7), rng.normal(0, 0.5, m)
    cost = (x == 0) * rng.random(n) - y @ A - 1e-3 * (x / size - 1)
    objective = fd.Quadratic(size, weight=1e-3 / size, cost=cost, bounds=(0, None))
    variance = 0.2 * A @ size
    result = fd.solve(objective, A, A @ x - variance * y, sigma=np.sqrt(variance))
    assert result.success and (abs(result.x - x) <= 1e-2 * size).all()


def test_a_small_row_is_met_where_no_y_in_double_precision_meets_it():
    """The multipliers are near 1e9, and cancel to 1e-6 on the columns of the second row."""
    A, b = [[1, 1, 1], [0, 1, 1]], [1e9 / 3, 1e-6 / 7]
    result = fd.solve(fd.Quadratic(bounds=(0, None)), A, b, tol=1e-9, max_iter=300)
    assert result.success and result.nit < 100
    np.testing.assert_allclose(result.x, [b[0], b[1] / 2, b[1] / 2], rtol=1e-8)


@pytest.mark.parametrize("kind", [fd.Entropy, fd.Logit])
def test_a_far_bound_does_not_make_a_conflict_look_like_rounding(kind):
    for seed in range(20):
        row = np.random.default_rng(seed).uniform(1, 2, 4)
        with pytest.warns(fd.ConvergenceWarning):
            result = fd.solve(kind(np.ones(4), bounds=(0, 1e5)), [row, 3 * row], [1, 3.003])
        assert result.status == "infeasible" and list(result.conflict) == [0, 1]


def test_the_best_point_is_not_a_wild_one_when_a_tiny_row_is_missed_by_all():
    class Wild(fd.methods.Method):
        def _steps(self, context):
            for y in [0.0, 5.0], [-50.0, 5.0]:
                yield Step(context.oracle.evaluate(np.array(y)))

    with pytest.warns(fd.ConvergenceWarning):
        result = fd.solve(fd.Entropy(), np.eye(2), [1, 1e-30], method=Wild())
    np.testing.assert_allclose(result.x, [1, np.exp(-5)])


def test_a_small_row_that_is_left_unsettled_is_mentioned():
    objective, options = fd.Entropy([1e12, 1e-6]), {"sigma": [0, 1e-4], "max_iter": 0}
    result = fd.solve(objective, [[1, 1], [0, 1]], [1e12, 2e-6], **options)
    assert result.success and "a small row is optimal only to" in result.message


def test_a_constant_penalty_loosens_nothing():
    rng = np.random.default_rng(0)
    A = 1.0 * (rng.random((40, 200)) < 0.1)
    prior = rng.lognormal(3, 2, 200)
    b = A @ prior * rng.lognormal(0, 0.2, 40)
    result = fd.solve(fd.Entropy(prior), np.vstack([A, 0 * prior]), np.append(b, 1e8), sigma=5)
    assert result.success and result.fun > 1e16 / 50
    np.testing.assert_allclose(A @ result.x - 25 * result.y[:-1], b, rtol=1e-4)


def test_a_vast_prior_does_not_make_the_origin_optimal():
    """The rows hold at x = 0, which is optimal to 1e-7 if the prior's sum counts."""
    a, b, cost = [4e8, 2e8], [5e8, 1e8], np.array([[19.0, 20], [21, 18]])
    sparse, dense = (
        fd.optimal_transport(a, b, form(cost), 1.0, reg_m=40) for form in (sp.csr_array, np.array)
    )
    for plan in sparse.x.toarray(), dense.x:
        pull = np.add.outer(np.log(plan.sum(1) / a), np.log(plan.sum(0) / b))
        np.testing.assert_allclose(np.log(plan / np.outer(a, b)), -cost - 40 * pull, atol=1e-3)


@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_the_total_is_a_row_like_any_other(method):
    objective = fd.Entropy(cost=[0, 1, 2, 1e20], bounds=(0, 5), total=10)
    result = fd.solve(objective, [[1, -1, 0, 0]], [0], method=method, max_iter=500)
    assert not result.success or result.x.sum() == pytest.approx(10, rel=1e-6)
    assert result.success or method != "auto"
    assert not fd.solve(objective, [[1] * 4], upper=[4.5], method=method, max_iter=500).success


@pytest.mark.parametrize(
    ("b", "status"),
    [([2000, 2e-13], "optimal"), ([2000, -2e-13], "optimal"), ([2000, 1e-6], "infeasible")],
)
def test_rounding_on_a_row_that_no_column_reaches_is_no_conflict(b, status):
    result = fd.solve(fd.Entropy([3, 1, 0]), [[1, 1, 0], [0, 0, 1]], b)
    assert result.status == status
    assert status == "infeasible" or np.allclose(result.x, [1500, 500, 0])


def test_every_row_that_is_impossible_alone_is_named_at_once():
    A = [[1, 0, 0], [0, 0, 0], [1, 1, 1], [0, 1, 0]]
    result = fd.solve(fd.Entropy(bounds=(0, 5)), A, [-1e-6, 1e3, 4, 6])
    assert (list(result.conflict), result.nit) == ([0, 1, 3], 0)
    seed = np.ones((6, 6))
    seed[[1, 3, 4]] = 0
    for form in np.array, sp.csr_array:
        assert list(fd.balance(form(seed), [np.ones(6), np.ones(6)]).conflict) == [1, 3, 4]


def test_a_small_block_of_a_table_has_its_conflict_found():
    seed = sp.block_diag([np.ones((2, 2))] * 2).toarray()
    result = fd.balance(seed, [[1e9, 2e9, 1e-4, 3e-4], [2e9, 1e9, 1e-4, 2e-4]])
    assert list(result.conflict) == [2, 3, 6, 7]


def test_noisy_margins_of_a_table_give_a_small_conflict():
    rng, side = np.random.default_rng(0), 8
    table = rng.lognormal(size=(side,) * 3)
    cells = np.indices(table.shape).reshape(3, -1)
    groups = [side * cells[a] + cells[b] for a, b in ((0, 1), (0, 2), (1, 2))]
    A = sp.vstack([sp.csr_array((np.ones(side**3), (g, np.arange(side**3)))) for g in groups])
    b = A @ table.ravel() * rng.lognormal(0, 1e-3, A.shape[0])
    result = fd.solve(fd.Entropy(), A, b)
    assert len(result.conflict) == 2 * side
    assert (A.T @ result.certificate).min() > -1e-11 and b @ result.certificate < 0


def test_a_resumed_run_makes_progress():
    cost, result = np.random.default_rng(0).random((30, 35)), None
    for _ in range(40):
        result = fd.optimal_transport(None, None, cost, 1e-4, max_iter=20, warm_start=result)
        assert result.nit <= 20
    np.testing.assert_allclose(result.x.sum(axis=0), 1 / 35, rtol=1e-6)


@pytest.mark.parametrize("kind", [list, iter])
def test_a_solver_owns_all_that_it_was_given(kind):
    mask, A, b, prior = np.array([True, True, False]), np.eye(3), np.array([4.0, 5, 6]), np.ones(3)
    solver = fd.Solver(fd.Quadratic(prior), A, b, cones=kind([fd.Cone(mask, 2.5)]))
    mask[:], A[:], b[:], prior[:] = [False, True, True], 7, 0, 9
    solver.update(sigma=0)
    np.testing.assert_allclose(solver.solve().x, [2.5, 3, 6], rtol=1e-5)


def test_a_host_with_no_console(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    np.testing.assert_allclose(fd.solve(fd.Entropy(), [[1, 1]], [3], progress=True).x, 1.5)


def test_repeated_solves_keep_no_memory():
    A = sp.random_array((50, 20_000), density=0.02, random_state=np.random.default_rng(0))
    b, held = A @ np.full(20_000, 2.0), []
    tracemalloc.start()
    try:
        for _ in range(6):
            fd.solve(fd.Entropy(np.ones(20_000)), A, b)
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] - held[1] < 8 * 20_000


def test_an_option_has_its_effect_or_is_refused():
    links = np.random.default_rng(0).random((30, 30))
    x = fd.pagerank(links, method=fd.methods.Adaptive(eps=1e-13, eps_tilde=1e-13)).x
    assert np.linalg.norm(0.85 * (x / links.sum(axis=1)) @ links + 0.15 / 30 - x) < 1e-12
    with pytest.raises(ValueError, match="rescale"):
        fd.balance(np.ones((2, 2)), [[1, 1], [5, 5]], rescale="no")
    with pytest.raises((TypeError, ValueError), match=r"\bp\b"):
        fd.minimize(lambda x: x @ x, [0.1, 0.9], total=1, method=fd.methods.FGM(p=1))


@pytest.mark.parametrize("seed", range(8))
def test_single_precision_margins_of_separate_blocks_are_no_conflict(seed):
    rng = np.random.default_rng(seed)
    blocks = [size * rng.lognormal(0, 4, (3, 3)) for size in (1e-5, 1.0, 1e7)]
    table = sp.block_diag(blocks).toarray()
    margins = [table.sum(axis=axis).astype(np.float32) for axis in (1, 0)]
    x = fd.balance(table * rng.lognormal(0, 1, 9), margins).x
    np.testing.assert_allclose([x.sum(axis=1), x.sum(axis=0)], margins, rtol=1e-6)
