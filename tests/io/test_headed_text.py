"""MatrixMarket and Tensor Toolbox text."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from sketchtt.io import read

SQUARE = np.array([[1, 2 + 1j, 0], [4, 5, 6j], [0, 8, 9]])
MATRICES = {
    "general": SQUARE[:2],
    "symmetric": SQUARE + SQUARE.T,
    "skew-symmetric": SQUARE - SQUARE.T,
    "hermitian": SQUARE + SQUARE.conj().T,
}
MARKET = "%%MatrixMarket matrix coordinate real "


def read_dense(path, text=None, **options):
    if text is not None:
        path.write_text(text, encoding="utf-8-sig")
    tensor = read(path, **options)
    return tensor if isinstance(tensor, np.ndarray) else tensor.to_array()


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.parametrize("part", [np.asarray, np.real])
@pytest.mark.parametrize("symmetry", MATRICES)
def test_matrices_that_scipy_writes(tmp_path, symmetry, part, layout):
    matrix = part(MATRICES[symmetry])
    scipy.io.mmwrite(tmp_path / "a.mtx", layout(matrix), symmetry=symmetry)
    np.testing.assert_array_equal(read_dense(tmp_path / "a.mtx"), matrix, strict=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n2 1\n2 2\n", [[0, 1], [1, 1]]),
        ("%%MatrixMarket tensor coordinate integer general\n %\n1 1 2 1\n1 1 2 7\n", [[[0, 7]]]),
        ("%%MatrixMarket tensor array real general\n2 1 2\n1\n2\n3\n4\n", [[[1, 3]], [[2, 4]]]),
        (MARKET + "general\n1 2 0\n", [[0, 0]]),
        ("sptensor\n2 \n2 3 \n1 \n1 2 5\n", [[0, 5, 0], [0, 0, 0]]),
        ("sptensor,,\n2,,\n1,2,\n1,,\n1,2,5\n", [[0, 5]]),
        ("sptensor indices-start-at-zero\n1\n3\n1\n1 5\n", [0, 5, 0]),
        ("tensor\n2\n2 2\n1,5\n2\n3\n4\n", [[1.5, 3], [2, 4]]),
        ("matrix\n2\n2 2\n1 2\n3 4\n", [[1, 2], [3, 4]]),
    ],
)
def test_content_decides_the_format(tmp_path, text, expected):
    assert read_dense(tmp_path / "a.tns", text).tolist() == expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "matrix\n2 \n2 3 \n1\n4\n2\n5\n3\n6\n",
        "matrix\r\n2 \r\n2 3 \r\n1,0\r\n4\r\n2\r\n5\r\n3\r\n6\r\n",
        "matrix\n2\n2 3\n1\n2\n3\n4\n5\n6\n",
        "matrix\n2 \n2 3 \n1 2 3 \n4 5 6 \n",
    ],
    ids=["MATLAB", "MATLAB on Windows", "pyttb", "a factor"],
)
def test_a_matrix_from_either_toolbox(tmp_path, text):
    (tmp_path / "a.txt").write_bytes(text.encode())
    assert read(tmp_path / "a.txt").tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    "body",
    ["2\n2 2 \n1\n2\n3\n4\n", "2,\n2,2\n1,\n2,\n3,\n4,\n", "2\n2 2\n1 2 3 4\n", "2 \n2 2 \n1 \n2 \n3 \n4 \n"],
)
def test_a_matrix_whose_order_does_not_show_gives_a_warning(tmp_path, body):
    with pytest.warns(UserWarning, match="read by rows.*change its first line to 'tensor'"):
        assert read_dense(tmp_path / "a.txt", "matrix\n" + body).tolist() == [[1, 2], [3, 4]]


def test_zero_based_sptensor(tmp_path):
    with pytest.warns(UserWarning, match="line 5 has the index 0"):
        assert read_dense(tmp_path / "a.txt", "sptensor\n1\n2\n1\n0 5\n").tolist() == [5, 0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (MARKET + "general\n2 2 2\n1 1 1\n", {}, "line 2 promises 2 entries, but the file holds 1"),
        (MARKET + "general\n2 2 1\n3 1 1\n", {}, "line 3, column 1: the index 3 is outside 1 to 2"),
        (MARKET + "general\n2 2 1\n1 1 1\n", {"shape": (3, 3)}, r"line 2 gives the shape \(2, 2\)"),
        (MARKET + "general\n2 x 1\n", {}, "line 2: expected the mode sizes"),
        (MARKET + "general\n2 9999999999 0\n", {}, "line 2: mode 1 has size"),
        (MARKET + "general\n", {}, "ends within its header"),
        (MARKET + "banded\n", {}, "line 1: expected a MatrixMarket banner"),
        (MARKET + "symmetric\n2 3 0\n", {}, "must be square"),
        (MARKET + "symmetric\n2 2 2\n1 2 1\n2 1 1\n", {}, "line 3 is above the diagonal and line 4 below"),
        (MARKET + "skew-symmetric\n2 2 1\n1 1 1\n", {}, "line 3: .* diagonal"),
        ("tensor\n2\n99999 99999\n1\n", {}, "line 3 promises 9999800001 values, but the file holds 1"),
        ("tensor\n1\n1\n1\n", {"index_base": 0}, "does not apply to a dense tensor"),
        ("matrix\n2\n4 2 1\n", {}, "line 3: the order is 2, but there are 3 sizes"),
        ("sptensor\n1\n2\n2\n0 5\n2 5\n", {}, r"line 6, .* outside 0 to 1 \(line 5 has the index 0\)"),
        ("ktensor\n3\n", {}, "ktensor holds CP factors"),
    ],
)
def test_a_file_that_contradicts_its_header_is_refused(tmp_path, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_dense(tmp_path / "a.txt", text, **options)
