"""Untidy input gives the clean input's answer; malformed input gives an error that names it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import fastdual as fd
from tests.reference import assert_entropy_optimal, problem

A = np.ceil(problem()[0])
PRIOR = np.arange(25) % 4 + 1.0
B = A @ (np.arange(25) % 3 + 1.0)


def frozen(array):
    array = np.array(array)
    array.flags.writeable = False
    return array


def with_arrays(change, kind=sp.csr_array):
    matrix = kind(A)
    for name in "data", "indices", "indptr":
        setattr(matrix, name, change(getattr(matrix, name)))
    return matrix


def untidy(kind):
    """Unsorted, with each entry in two halves, and with stored zeros."""
    dense = A if kind is sp.csr_array else A.T
    lines, length = dense.shape
    order = np.random.default_rng(0).permutation(2 * length) % length
    arrays = dense[:, order].ravel() / 2, np.tile(order, lines), np.arange(lines + 1) * 2 * length
    return kind(arrays, shape=A.shape)


MATRICES = {
    **{name: lambda name=name: sp.csr_array(A).asformat(name) for name in ("csc", "coo", "bsr")},
    **{name: lambda name=name: sp.csr_matrix(A).asformat(name) for name in ("lil", "dok", "dia")},
    "untidy csr": lambda: untidy(sp.csr_array),
    "untidy csc": lambda: untidy(sp.csc_array),
    "untidy coo": lambda: untidy(sp.csr_array).tocoo(),
    "int64 indices": lambda: with_arrays(lambda v: v.astype(int) if v.dtype.kind == "i" else v),
    "read-only": lambda: with_arrays(frozen),
    "strided": lambda: with_arrays(lambda v: np.repeat(v, 2)[::2]),
    "sparse uint8": lambda: sp.csr_array(A.astype(np.uint8)),
    "sparse float32": lambda: sp.csr_array(A.astype(np.float32)),
    "dense int": lambda: frozen(A.astype(int)),
    "dense big-endian": lambda: A.astype(">f8"),
    "dense strided": lambda: np.repeat(A.T, 2, axis=0)[::2].T,
    "numpy matrix": lambda: sp.csr_matrix(A).todense(),
    "list": A.tolist,
    "frame": lambda: pd.DataFrame(A),
    "nullable frame": lambda: pd.DataFrame(A).convert_dtypes(),
}
VECTORS = {
    "list": np.ndarray.tolist,
    "tuple": tuple,
    "column": lambda v: v[:, None],
    "read-only": frozen,
    "strided": lambda v: np.repeat(v, 3)[::3],
    "unsigned": lambda v: v.astype(np.uint16),
    "float32": lambda v: v.astype(np.float32),
    "series": lambda v: pd.Series(v, index=np.arange(len(v))[::-1]),
    "nullable series": lambda v: pd.Series(v).convert_dtypes(),
    "frame": pd.DataFrame,
}


@pytest.fixture(scope="module")
def clean():
    result = fd.solve(fd.Entropy(PRIOR), sp.csr_array(A), B)
    assert_entropy_optimal(result, A, B, PRIOR)
    return result.x


@pytest.mark.parametrize("form", MATRICES)
def test_forms_of_matrix(clean, form):
    matrix = MATRICES[form]()
    before = pickle.dumps(matrix)
    np.testing.assert_allclose(fd.solve(fd.Entropy(PRIOR), matrix, B).x, clean, rtol=1e-12)
    assert pickle.dumps(matrix) == before


@pytest.mark.parametrize("form", VECTORS)
def test_forms_of_vector(clean, form):
    prior, b = VECTORS[form](PRIOR.copy()), VECTORS[form](B.copy())
    np.testing.assert_allclose(fd.solve(fd.Entropy(prior), A, b).x, clean, rtol=1e-12)
    np.testing.assert_array_equal(np.ravel(prior), PRIOR)
    np.testing.assert_array_equal(np.ravel(b), B)


@pytest.mark.parametrize("form", [np.array, sp.csr_array, sp.coo_array])
def test_boolean_matrix(form):
    b = (A > 0) @ PRIOR
    assert_entropy_optimal(fd.solve(fd.Entropy(), form(A > 0), b), 1.0 * (A > 0), b)


def test_later_changes_to_the_callers_arrays_do_not_reach_a_solver(clean):
    matrix, b, prior = sp.csr_array(A), B.copy(), PRIOR.copy()
    solver = fd.Solver(fd.Entropy(prior), matrix, b)
    matrix.data[:] = matrix.indices[:] = b[:] = prior[:] = 10**6
    np.testing.assert_array_equal(solver.solve().x, clean)


def spoiled(array, value):
    array = np.array(array, dtype=type(value))
    array.flat[[3, 5]] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"b": spoiled(B, np.nan)}, r"b\[3\] is nan"),
        ({"b": spoiled(B, np.inf)}, r"b\[3\] is inf"),
        ({"b": spoiled(B, 1j)}, r"b\[3\] is 1j"),
        ({"b": np.ma.masked_array(B, np.arange(6) == 3)}, r"b\[3\]"),
        ({"b": B[:5]}, "b has length 5, but A has 6 rows"),
        ({"b": B[:1]}, "b has length 1"),
        ({"b": B.reshape(2, 3)}, "b must be a scalar or a vector"),
        ({"b": list("123456")}, "b must hold numbers"),
        ({"b": None}, "give b"),
        ({"lower": B}, "not both"),
        ({"b": None, "lower": spoiled(B, 1e9), "upper": B}, r"exceed upper, but lower\[3\]"),
        ({"b": None, "upper": spoiled(B, np.nan)}, r"upper\[3\] is nan"),
        ({"b": None, "lower": spoiled(B, np.inf)}, r"lower\[3\] is inf"),
        ({"sigma": spoiled(B, -1.0)}, r"sigma\[3\] is -1"),
        ({"A": spoiled(A, np.nan)}, r"A\[0, 3\] is nan"),
        ({"A": sp.csr_array(spoiled(A, np.inf))}, r"A\[0, 3\] is inf"),
        ({"A": sp.csc_array(spoiled(A, np.nan))}, r"A\[0, 3\] is nan"),
        ({"A": spoiled(A, 2j)}, r"A\[0, 3\] is 2j"),
        ({"A": sp.csr_array(spoiled(A, 2j))}, r"A.data\[\d+\] is 2j"),
        ({"A": A[0]}, "A must have two dimensions"),
        ({"A": [[1, 2], [3]]}, "A is not a rectangular array"),
        ({"A": None}, "A must hold numbers"),
        ({"A": A[:, :0]}, "at least one column"),
        ({"objective": fd.Entropy(PRIOR[:7])}, "prior has length 7, but A has 25 columns"),
        ({"objective": fd.Entropy}, "objective must be"),
        ({"objective": fd.Entropy(total=99, bounds=(0, 1))}, "total is 99"),
        ({"warm_start": np.ones(5)}, "warm_start has length 5"),
        ({"warm_start": spoiled(B, np.nan)}, r"warm_start\[3\]"),
        ({"method": "adaptiv"}, 'Did you mean "adaptive"'),
        ({"method": 3}, "method must be"),
        ({"tol": 0}, "tol must be positive"),
        ({"tol": np.nan}, "tol must be positive"),
        ({"tol": "1e-6"}, "tol must be a number"),
        ({"max_iter": -1}, "max_iter must be at least 0"),
        ({"max_iter": 2.5}, "max_iter must be a whole number"),
        ({"time_limit": -1}, "time_limit must be nonnegative"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"callback": 1}, "callback must be a function"),
        ({"cones": [fd.Cone([0, 6], 1)]}, r"cones\[0\].rows\[1\] is 6"),
        ({"cones": [fd.Cone([0, 1], 1), fd.Cone([1], 1)]}, "row 1 again"),
        ({"cones": [fd.Cone([0], 1)], "sigma": 1}, "sigma must be 0 on a cone's rows"),
        ({"cones": [([0], 1)]}, r"cones\[0\] must be a Cone"),
    ],
)
def test_errors_name_the_argument_and_the_first_bad_entry(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fd.solve(**{"objective": fd.Entropy(), "A": A, "b": B, **arguments})


@pytest.mark.parametrize("value", [-1, 25, 2**31 - 1])
@pytest.mark.parametrize("place", [0, 7, -1])
@pytest.mark.parametrize(
    ("kind", "field"),
    [(sp.csr_array, "indices"), (sp.csc_array, "indices"), (sp.coo_array, "col")],
)
def test_indices_out_of_range(kind, field, place, value):
    matrix = kind(A)
    getattr(matrix, field)[place] = value
    with pytest.raises(ValueError, match=rf"A\.{field}\[{place % matrix.nnz}\] is {value}"):
        fd.solve(fd.Entropy(), matrix, B)


@pytest.mark.parametrize(("place", "value"), [(0, -3), (2, 10**6), (2, -1), (-1, 10**6)])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_array])
def test_broken_index_pointers(kind, place, value):
    matrix = kind(A)
    matrix.indptr[place] = value
    with pytest.raises(ValueError, match=r"A\.indptr"):
        fd.solve(fd.Entropy(), matrix, B)
