import numpy as np
import pytest
import scipy.sparse as sp

import fastdual as fd
from bench import planted
from fastdual._oracles.coordinates import ColumnSteps, RowSteps

each_side = pytest.mark.parametrize("side", ["dual", "primal"])
rng = np.random.default_rng(2)
A = sp.random_array((40, 90), density=0.06, random_state=rng, format="csr") + sp.eye_array(40, 90)
WEIGHT, B = rng.uniform(0.5, 2, 90), A @ rng.uniform(0.5, 2, 90)


def steps_on(side, objective, matrix=A, b=B):
    problem, (m, n) = fd.Solver(objective, matrix, b)._problem, matrix.shape
    lines = (RowSteps if side == "dual" else ColumnSteps)(problem.oracle, problem.rows)
    if side == "dual":
        lines.restart(np.zeros(m), problem.oracle.curvature(np.zeros(m)))
    else:
        lines.restart(np.ones(n), np.zeros(m), np.full(m, 3.0))
    return lines


def whole_vector_twin(start, order, new_entry):
    """Accelerated coordinate descent as it is usually printed, at O(n) a step."""
    x, z, n = start.copy(), start.copy(), len(start)
    theta = 1 / n
    for i in order:
        x = (1 - theta) * x + theta * z
        move = new_entry(i, x, z[i], n * theta) - z[i]
        z[i] += move
        x[i] += n * theta * move
        theta = (np.sqrt(theta**4 + 4 * theta**2) - theta**2) / 2
    return x


def test_dual_steps_match_their_twin():
    dense, order = A.toarray(), np.random.default_rng(0).integers(0, 40, 300)
    L = dense**2 @ (1 / WEIGHT)

    def new_entry(i, y, z, reach):
        return z - (B[i] + dense[i] @ (dense.T @ y / WEIGHT)) / (reach * L[i])

    found = steps_on("dual", fd.Quadratic(weight=WEIGHT)).run(order)
    np.testing.assert_allclose(found, whole_vector_twin(np.zeros(40), order, new_entry), atol=1e-10)


def test_primal_steps_match_their_twin():
    dense, order = A.toarray(), np.random.default_rng(0).integers(0, 90, 500)
    L = 3 * (dense**2).sum(axis=0)

    def new_entry(j, x, z, reach):
        gradient = 3 * dense[:, j] @ (dense @ x - B)
        return max((reach * L[j] * z - gradient) / (WEIGHT[j] + reach * L[j]), 0.2)

    found = steps_on("primal", fd.Quadratic(weight=WEIGHT, bounds=(0.2, None))).run(order)
    np.testing.assert_allclose(found, whole_vector_twin(np.ones(90), order, new_entry), atol=1e-3)


@each_side
def test_a_step_reads_and_writes_only_its_own_line(side):
    """Everything else is NaN, which would spread if read and vanish if written."""
    matrix = sp.block_diag([A] * 200, format="csr")
    lines = steps_on(side, fd.Entropy(), matrix, 1.1 * np.tile(B, 200))
    own = (matrix if side == "dual" else matrix.T.tocsr())[[5]].indices
    lines._images[np.setdiff1d(np.arange(len(lines._images)), own)] = np.nan
    lines._state[np.arange(lines.count) != 5] = np.nan
    before = lines._images[own].copy()
    lines._steps(np.full(20, 5))
    assert np.array_equal(np.flatnonzero(np.isfinite(lines._images).all(axis=1)), np.sort(own))
    assert np.flatnonzero(np.isfinite(lines._state).all(axis=1)).tolist() == [5]
    assert (lines._images[own] != before).all()


@each_side
def test_planted_problems_of_every_kind(side):
    kinds = set()
    for problem in planted.plain_programs(range(1, 25)):
        if not problem.cones:
            result = problem.solve(method=fd.methods.Coordinate(side=side))
            assert result.success
            assert planted.judge.fault(problem, result, 1e-6) is None
            kinds.add(problem.name)
    assert len(kinds) >= 3


@each_side
def test_the_seed_fixes_the_result(side):
    first, again, other = (
        fd.solve(fd.Entropy(), A, B, method=fd.methods.Coordinate(side=side, seed=seed)).x
        for seed in (4, 4, 5)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    np.testing.assert_allclose(first, other, rtol=1e-3)


@each_side
def test_a_row_longer_than_a_block_and_forced_zeros(side):
    rows = np.vstack([np.linspace(1, 2, 2500), np.arange(2500) < 10])
    prior = np.linspace(3, 1, 2500)
    x = prior * np.exp(-0.3 * rows[0]) * (1 - rows[1])
    result = fd.solve(fd.Entropy(prior), rows, rows @ x, method=fd.methods.Coordinate(side=side))
    np.testing.assert_allclose(result.x, x, rtol=1e-4)


@each_side
def test_a_conflict_is_found(side):
    rows, method = [[1, 1, 0], [0, 1, 1], [1, 2, 1]], fd.methods.Coordinate(side=side)
    with pytest.warns(fd.ConvergenceWarning):
        assert fd.solve(fd.Entropy(), rows, [1, 1, 3], method=method).status == "infeasible"


def test_refusals():
    with pytest.raises(ValueError, match=r'cone.*"adaptive"'):
        fd.solve(fd.Entropy(), A, B, cones=[fd.Cone([0, 1], 0.1)], method="coordinate")
    with pytest.raises(ValueError, match="side"):
        fd.methods.Coordinate(side="both")
    with pytest.raises(ValueError, match="seed"):
        fd.methods.Coordinate(seed=-1)
