import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from fastdual.io._array_files import read_array, read_vector, write_vector

A = np.array([[1.5, 0, 2], [0, -3, 4], [5, 0, 0]])


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse_npz(tmp_path, kind):
    sp.save_npz(tmp_path / "A.npz", sp.csr_array(A).asformat(kind))
    assert np.array_equal(read_array(tmp_path / "A.npz").toarray(), A)


def test_sparse_npz_with_an_index_out_of_range(tmp_path):
    parts = {"data": [1.0], "indices": [7], "indptr": [0, 1], "shape": [1, 2], "format": b"csr"}
    np.savez(tmp_path / "A.npz", **parts)
    with pytest.raises(ValueError, match=r"A\.npz.*damaged"):
        read_array(tmp_path / "A.npz")


@pytest.mark.parametrize("store", [np.array, sp.coo_array])
@pytest.mark.parametrize("matrix", [A[:2], A + A.T, A - A.T])
def test_matrix_market_as_scipy_writes_it(tmp_path, store, matrix):
    scipy.io.mmwrite(tmp_path / "A.mtx", store(matrix))
    assert np.array_equal(sp.coo_array(read_array(tmp_path / "A.mtx")).toarray(), matrix)


@pytest.mark.parametrize("header", ["", "x,y,z\n"])
def test_dense_text(saved, header):
    assert np.array_equal(read_array(saved(header + "1.5,0,2\n0,-3,4\n5,0,0\n")), A)


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\ninf\n",
        "1.5 -2 inf",
        "Targets for 2030\nb\n1.5\n-2\nInf\n",
        "% note\n1.5,-2,inf\n",
        ",0\n0,1.5\n1,-2\n2,inf\n",
        '"","x"\n"1",1.5\n"2",-2\n"3",Inf\n',
    ],
)
def test_text_vectors(file, text):
    assert read_vector(file(text)).tolist() == [1.5, -2, np.inf]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,5\n", "line 1.*commas mark decimals"),
        ("1.5x\n2\n3\n", "line 1.*not a number"),
        ("b\n#DIV/0!\n2\n3\n", "line 2.*not a number"),
        ("b\nabout 1.5\n2\n3\n", "line 2.*not a number"),
    ],
)
def test_a_broken_first_value_is_not_dropped(file, text, message):
    with pytest.raises(ValueError, match=message):
        read_vector(file(text))


@pytest.mark.parametrize("name", ["x.npy", "x.npz", "x.mtx", "x.txt", "x.csv", "x.txt.gz"])
def test_vectors_keep_every_digit(tmp_path, name):
    x = np.r_[np.random.default_rng(0).lognormal(0, 50, 20), 5e-324, 0, -1 / 3]
    write_vector(tmp_path / name, x)
    assert np.array_equal(read_vector(tmp_path / name), x)


def test_short_decimals_are_rounded_as_python_does(file):
    rng = np.random.default_rng(0)
    digits = [str(rng.integers(10**size)) for size in rng.integers(1, 15, 3000)]
    cells = [text[: (at := rng.integers(len(text) + 1))] + "." + text[at:] for text in digits]
    cells += digits
    assert read_vector(file("\n".join(cells))).tolist() == list(map(float, cells))
    for slip in ".", "1.2.3":
        with pytest.raises(ValueError, match=r"line 6001.*not a number"):
            read_vector(file("\n".join([*cells, slip])))


def test_a_vector_with_nan_does_not_read_back_shorter(tmp_path):
    write_vector(path := tmp_path / "x.csv", [1, np.nan, 3])
    with pytest.raises(ValueError, match=r"line 2.*missing"):
        read_vector(path)


def test_a_mark_for_a_missing_number_is_quoted(file):
    with pytest.raises(ValueError, match=r"line 2.*a number is missing: the cell holds '-'"):
        read_vector(file("target\n-\n4\n2\n"))
