"""A matrix that is packed from its columns, as calibration's is."""

import numpy as np
import pytest
import scipy.sparse as sp

from fastdual._linalg.packed import Packed
from fastdual._problem.by_columns import transposed
from fastdual._problem.team import SOLO


def sample(n, ones):
    rng = np.random.default_rng(n)
    return sp.csr_array((rng.random((n, 12)) < 0.4) * (1.0 if ones else rng.normal(size=(n, 12))))


@pytest.mark.parametrize("ones", [True, False])
@pytest.mark.parametrize(("n", "threads"), [(1, 1), (9, 2), (70_003, 2), (70_003, 7)])
def test_against_scipy(n, threads, ones):
    X = sample(n, ones)
    matrix = transposed(X, threads, "X")
    packed = Packed(matrix, threads, SOLO)
    assert matrix.all_ones == ones
    assert (packed.to_scipy() != X.T).nnz == 0
    expected = abs(X).max(axis=0).toarray(), X.maximum(0).sum(axis=0), X.minimum(0).sum(axis=0)
    np.testing.assert_allclose(matrix.summary, expected)
    u = np.random.default_rng(0).random(n)
    np.testing.assert_allclose(packed.product(u), u @ X, atol=1e-10)


@pytest.mark.parametrize("place", [1, 100_001, -1])
def test_a_pattern_with_one_blemish(place):
    X = sp.csr_array(np.ones((50_000, 4)))
    X.indices[place] = 0
    assert (transposed(X, 2, "X").to_scipy() != sp.csr_array(X.toarray().T)).nnz == 0
    for index in -1, 4:
        X.indices[place] = index
        with pytest.raises(ValueError, match="out of range"):
            transposed(X, 2, "X")
    X.indices[place], X.data[place] = place % 4, np.nan
    with pytest.raises(ValueError, match="is nan"):
        transposed(X, 2, "X")
