import numpy as np
import pytest
import scipy.sparse as sp

from fastdual._kernels import scan


def scanned(A):
    summary = np.zeros((3, A.shape[0]))
    return scan.scan_lines(0, A.shape[0], A.indptr, A.indices, A.data, A.shape[1], summary), summary


def test_summary():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 70)) * (rng.random((30, 70)) < np.linspace(0, 1, 30)[:, None])
    faults, summary = scanned(sp.csr_array(A))
    assert faults == scan.NOT_ALL_ONES
    expected = np.abs(A).max(axis=1), A.clip(min=0).sum(axis=1), A.clip(max=0).sum(axis=1)
    np.testing.assert_allclose(summary, expected)


@pytest.mark.parametrize(
    ("field", "value", "faults"),
    [
        ("data", 1, 0),
        ("data", -1, scan.NOT_ALL_ONES),
        ("data", np.nan, scan.NOT_ALL_ONES | scan.NOT_FINITE),
        ("data", -np.inf, scan.NOT_ALL_ONES | scan.NOT_FINITE),
        ("indices", 9, scan.UNSORTED),
        ("indices", 40, scan.UNSORTED | scan.OUT_OF_RANGE),
        ("indices", -1, scan.UNSORTED | scan.OUT_OF_RANGE),
    ],
)
def test_faults(field, value, faults):
    A = sp.csr_array(np.ones((3, 40)))
    getattr(A, field)[50] = value
    assert scanned(A)[0] == faults
