import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import fastdual as fd
from tests.models.tables.references import assert_refuted, assert_scaled, city, dense, margin_error

pytestmark = pytest.mark.filterwarnings("ignore:divide by zero encountered in log")


def problem(m=9, n=13, seed=0):
    cost, rows, columns = city(m, n, seed, barred=0.2)
    return np.exp(-0.2 * cost), rows, columns


@pytest.mark.parametrize("shape", [(9, 13), (4, 60), (60, 4), (520, 500)])
@pytest.mark.parametrize("kind", [np.array, np.asfortranarray, sp.csr_array])
def test_the_table_is_the_seed_scaled_to_the_margins(shape, kind):
    seed, rows, columns = problem(*shape)
    result = fd.balance(kind(seed), {1: columns, 0: rows})
    assert_scaled(result, np.log(seed), rows, columns)
    x, used = dense(result.x), dense(result.x) > 0
    divergence = x[used] @ np.log(x[used] / seed[used]) - x.sum() + seed.sum()
    assert result.fun == pytest.approx(divergence, rel=1e-9)
    assert fd.balance(kind(seed), [rows, columns], warm_start=result).nit <= 1


@pytest.mark.parametrize("kind", [sp.csc_matrix, sp.coo_array, sp.lil_matrix, sp.csr_matrix])
def test_a_sparse_seed_gives_its_own_kind(kind):
    seed, *margins = problem()
    assert type(fd.balance(kind(seed), margins).x) is kind


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_one_margin(kind):
    seed, rows, columns = problem()
    assert_scaled(fd.balance(kind(seed), {0: rows}), np.log(seed), rows, None)
    assert_scaled(fd.balance(kind(seed), {-1: columns}), np.log(seed), None, columns)


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
@pytest.mark.parametrize(("of_seed", "of_totals"), [(1e-200, 1), (1e150, 1e-12), (1, 1e12)])
def test_units_do_not_matter(kind, of_seed, of_totals):
    seed, rows, columns = problem()
    scaled = fd.balance(kind(seed * of_seed), [rows * of_totals, columns * of_totals])
    expected = fd.balance(seed, [rows, columns]).x
    np.testing.assert_allclose(dense(scaled.x) / of_totals, expected, rtol=2e-5)


def test_a_balanced_seed_is_returned_at_once_and_not_changed():
    seed = problem()[0]
    seed.flags.writeable = False
    result = pickle.loads(pickle.dumps(fd.balance(seed, [seed.sum(axis=1), seed.sum(axis=0)])))
    assert result.nit == 0
    np.testing.assert_allclose(result.x, seed, rtol=1e-13)


def test_totals_that_disagree():
    margins = {0: [40, 60], 1: [50, 31, 20]}
    with pytest.raises(ValueError, match=r"is 100 .* is 101\. .*rescale=True"):
        fd.balance(np.ones((2, 3)), margins)
    x = fd.balance(np.ones((2, 3)), margins, rescale=True).x
    assert margin_error(x, [40, 60], np.array([50, 31, 20]) / 1.01) <= 1e-6


def test_totals_that_differ_by_rounding_pass():
    seed, rows, columns = problem()
    rows, columns = rows.astype(np.float32), columns.astype(np.float32)
    assert_scaled(fd.balance(seed, [rows, columns]), np.log(seed), rows, columns)


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_zero_totals_give_exact_zeros(kind):
    seed, rows, columns = problem()
    rows[2] = columns[5] = 0
    columns *= rows.sum() / columns.sum()
    result = fd.balance(kind(seed), [rows, columns])
    assert_scaled(result, np.log(seed), rows, columns)
    assert not dense(result.x)[2].any() and not dense(result.x)[:, 5].any()
    for table in seed, 0 * seed:
        assert not dense(fd.balance(kind(table), [0 * rows, 0 * columns]).x).any()


def test_margins_that_force_cells_to_zero():
    result = fd.balance(np.triu(np.ones((6, 6))), [np.ones(6), np.ones(6)])
    np.testing.assert_allclose(result.x, np.eye(6), atol=1e-5)


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_zeros_that_cannot_meet_the_margins_are_named(kind):
    seed, rows, columns = np.ones((30, 40)), np.full(30, 4.0), np.full(40, 3.0)
    seed[[3, 7, 11]] = 0
    seed[np.ix_([3, 7, 11], [1, 2, 20])] = 1
    labels = [[f"r{k}" for k in range(30)], None]
    with pytest.warns(fd.ConvergenceWarning, match="rows r3, r7 and r11, .* columns 1, 2 and 20"):
        result = fd.balance(kind(seed), [rows, columns], labels=labels)
    assert_refuted(result, seed > 0, rows, columns)


@pytest.mark.filterwarnings("ignore::fastdual.ConvergenceWarning")
@pytest.mark.parametrize("shape", [(7, 9), (3, 14), (12, 12)])
def test_feasibility_agrees_with_a_linear_program(shape):
    (m, n), rng, seen = shape, np.random.default_rng(1), set()
    A = np.vstack([np.kron(np.eye(m), np.ones(n)), np.kron(np.ones(m), np.eye(n))])
    for _ in range(40):
        seed = rng.lognormal(0, 2, shape) * (rng.random(shape) < rng.uniform(0.3, 0.9))
        rows, columns = (rng.multinomial(30, np.full(k, 1 / k)) for k in shape)
        program = linprog(0 * seed.ravel(), A_eq=A * (seed.ravel() > 0), b_eq=[*rows, *columns])
        result = fd.balance(seed, [rows, columns])
        if program.success:
            assert_scaled(result, np.log(seed), rows, columns)
        else:
            assert_refuted(result, seed > 0, rows, columns)
        seen.add(result.status)
    assert len(seen) == 2


def test_four_dimensions_with_three_margins_that_share_an_axis():
    truth, seed = np.random.default_rng(0).lognormal(0, 1, (2, 3, 4, 5, 2))
    seed[1, 2, 3, 0] = 0
    margins = {(0, 1): truth.sum((2, 3)), (2, 0): truth.sum((1, 3)).T, (0, 3): truth.sum((1, 2))}
    expected = seed.copy()
    for axes in [(2, 3), (1, 3), (1, 2)] * 200:
        expected *= truth.sum(axes, keepdims=True) / expected.sum(axes, keepdims=True)
    np.testing.assert_allclose(fd.balance(seed, margins, tol=1e-9).x, expected, rtol=1e-7)


def test_margins_that_disagree_on_a_shared_axis_are_named():
    margins = {(0, 1): [[1, 2], [3, 4]], (0, 2): [[2, 2], [3, 3]]}
    with pytest.warns(fd.ConvergenceWarning, match=r"margin \(0, 1\) at \(., 0\) and"):
        assert fd.balance(np.ones((2, 2, 2)), margins).status == "infeasible"


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
@pytest.mark.parametrize("shape", [(9, 13), (4, 60)])
def test_a_callback_sees_the_users_shapes(kind, shape):
    seed, rows, columns = problem(*shape)
    seen = []
    result = fd.balance(kind(seed), [rows, columns], callback=lambda p: seen.append((p.x, p.y)))
    np.testing.assert_allclose(dense(seen[-1][0]), dense(result.x), rtol=1e-4)
    np.testing.assert_allclose(seen[-1][1], result.y, atol=1e-4)


@pytest.mark.parametrize(
    ("seed", "margins", "message"),
    [
        ([[1, np.nan]], {0: [1]}, r"seed\[0, 1\] is nan"),
        ([[1, -np.nan]], {0: [1]}, r"seed\[0, 1\] is nan"),
        ([[1], [np.inf]], {1: [1]}, r"seed\[1, 0\] is inf"),
        (sp.csr_array([[1, 0], [-np.inf, 1]]), {0: [1, 1]}, r"seed\[1, 0\] is -inf"),
        (np.full((1, 1, 1), np.nan), {0: [1]}, r"seed\[0, 0, 0\] is nan"),
        ([[1, 1]], {1: [1, -1]}, r"margins\[1\]\[1\] is -1"),
        ([[1, 1]], {0: [1, 1]}, "has length 2, but there are 1"),
        ([[1, 1]], {2: [1]}, "seed has 2 dimensions"),
        ([[1, 1]], {(0, 0): [[1]]}, "repeats an axis"),
        ([[1, 1]], {1: [1, 1], -1: [1, 1]}, "same axes"),
        ([[1, 1]], {}, "at least one"),
        (np.ones((2, 3, 4)), {(1, 0): np.ones((2, 3))}, r"must have shape \(3, 2\)"),
        (np.ones((0, 3)), {0: []}, "some cells"),
    ],
)
def test_bad_input(seed, margins, message):
    with pytest.raises(ValueError, match=message):
        fd.balance(seed, margins)
