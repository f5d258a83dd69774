"""Up to NumPy's 64 axes everything works, and beyond them whatever needs an array is refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sketchtt as st
from sketchtt.cli import main

CELLS = np.sin(np.arange(120) / 9 + 1).reshape(3, 4, 2, 5)


def shape_of(order):
    return (3, *(1,) * (order - 4), 4, 2, 5)


def coords_of(order):
    coords = np.zeros((order, CELLS.size), int)
    coords[[0, -3, -2, -1]] = np.indices(CELLS.shape).reshape(4, -1)
    return coords


def table_of(order, folder):
    """The first value is a gap, and the last cell is not listed."""
    values = ["", *CELLS.ravel()[1:-1]]
    rows = [[*map("c{}".format, range(order)), "v"], *zip(*coords_of(order), values, strict=False)]
    (folder / "t.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return folder / "t.csv"


def assert_is_cells(array, tolerance=1e-6):
    assert_allclose(np.reshape(array, CELLS.shape), CELLS, atol=tolerance)


@pytest.mark.parametrize("order", [63, 64])
@pytest.mark.parametrize("method", ["auto", "tt-svd", "two-pass", "tt-als", "tt-random"])
def test_decompose(order, method):
    sparse = st.SparseTensor(coords_of(order), CELLS.ravel())
    for data in (sparse, sparse.to_array(), np.asfortranarray(sparse.to_array())):
        assert_is_cells(st.decompose(data, 2, method=method, rng=0).train.to_array(), 1e-3)


def test_a_tolerance_on_a_larger_array():
    data = np.sin(np.arange(2**17) / 999).reshape(64, *(1,) * 61, 64, 32)
    found = st.decompose(data, tol=1e-6, rng=0).train.to_array()
    assert_allclose(found.ravel(), data.ravel(), atol=1e-5)


def test_gaps(tmp_path):
    table, last = st.read(table_of(64, tmp_path), value="v"), np.zeros(shape_of(64), bool)
    last.reshape(-1)[-1] = True
    for data, missing in [
        (table, "unlisted"),
        (table, last),
        (np.ma.array(table.to_array(), mask=last), np.nan),
    ]:
        assert_is_cells(st.decompose(data, 2, missing=missing, rng=0).train.to_array(), 1e-2)


def test_a_table_through_the_command(tmp_path):
    stt, npy = str(tmp_path / "t.stt"), str(tmp_path / "t.npy")
    assert main(["compress", str(table_of(64, tmp_path)), "-o", stt, "--value", "v", "--max-error", "0"]) == 0
    assert main(["expand", stt, "-o", npy]) == 0
    assert_allclose(np.load(npy).ravel(), [np.nan, *CELLS.ravel()[1:-1], 0])


@pytest.mark.parametrize("options", [{"rank": 2}, {"tol": 1e-6}, {"rank": 2, "missing": "unlisted"}])
def test_sparse_data_may_have_more_modes(options):
    coords = coords_of(100)[:, 1:] if "missing" in options else coords_of(100)
    sparse = st.SparseTensor(coords, CELLS.ravel()[-coords.shape[1] :], shape_of(100))
    assert_is_cells(st.decompose(sparse, rng=0, **options).train[tuple(coords_of(100))], 1e-4)


class Unread:
    shape, dtype = shape_of(65), np.dtype(float)

    def __getitem__(self, key):
        pytest.fail("the data was read")


def test_one_more_axis_is_refused_with_the_limit(tmp_path):
    CELLS.tofile(tmp_path / "x.f64")
    train = st.TensorTrain([np.ones((1, length, 1)) for length in shape_of(65)])
    for call in [
        lambda: st.decompose(Unread(), 1),
        lambda: st.compress(Unread(), max_error=0),
        lambda: st.sketch(iter([CELLS.reshape(shape_of(64))]), rank=1, axis=0),
        st.SparseTensor(coords_of(65), CELLS.ravel()).to_array,
        lambda: st.compress(table_of(65, tmp_path), value="v", max_error=0),
        lambda: st.decompose(st.SparseTensor(coords_of(65), CELLS.ravel()), 2, method="tt-svd"),
        lambda: st.read(tmp_path / "x.f64", shape=shape_of(65)),
        lambda: st.compress(train, max_error=0),
        train.to_array,
    ]:
        with pytest.raises(ValueError, match=r"65 axes, but NumPy allows 64"):
            call()
