"""Lists, tables and the tensors of other libraries."""

from collections import deque

import numpy as np
import pytest

import sketchtt as st

X = np.random.default_rng(0).integers(1, 9, (3, 4, 4)).astype(float)
MASKED = np.ma.array(X, mask=np.arange(48).reshape(X.shape) == 22)


def assert_reads_as(data, expected):
    np.testing.assert_allclose(st.decompose(data, 16, rng=0).train.to_array(), expected, atol=1e-4)
    sketch = st.Sketch(expected.shape, rank=4, rng=0).add(data)
    assert st.relative_error(sketch, st.decompose(expected, 16)) < 1e-5


def assert_has_the_gap(data):
    wrong_there = st.decompose(X + 100 * MASKED.mask, 16)
    assert st.relative_error(data, wrong_there) < 1e-12
    with pytest.raises(ValueError, match=r"masked value at its index \(1, 1, 2\)"):
        st.Sketch(X.shape, rank=2).add(data)


def cells_with(item):
    cells = X.tolist()
    cells[1][1][2] = item
    return cells


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "data",
    [
        list(MASKED),
        deque(MASKED),
        [tuple(page) for page in MASKED],
        [X[0].tolist(), MASKED[1], X[2]],
        cells_with(np.ma.masked),
    ],
)
def test_masks_within_lists(data):
    assert_has_the_gap(data)


def test_masks_of_dask_arrays_within_a_list():
    da = pytest.importorskip("dask.array")
    assert_has_the_gap(list(da.from_array(MASKED, chunks=2)))


def test_pandas_na():
    pd = pytest.importorskip("pandas")
    cells = cells_with(pd.NA)
    for data in (cells, [pd.DataFrame(page, dtype="Int64") for page in cells]):
        assert_has_the_gap(data)
    with pytest.raises(ValueError, match=r"masked value at its index \(2,\)"):
        st.sketch(pd.Series(cells[1][1], dtype="Float64"), rank=2)


def test_astropy_masks():
    masked = pytest.importorskip("astropy.utils.masked").Masked(X, MASKED.mask)
    for data in (masked, pytest.importorskip("astropy.nddata").NDData(X, mask=MASKED.mask)):
        assert_has_the_gap(data)


@pytest.mark.parametrize(
    "types", [["Int64"] * 4, ["Float32", "u1", "category", "boolean"], ["f8"] * 3 + ["?"]]
)
def test_tables_of_mixed_and_nullable_columns(types):
    pd = pytest.importorskip("pandas")
    values = np.column_stack([X[0, :, :3], [0, 1, 1, 0]])
    table = pd.DataFrame(values).astype(dict(enumerate(types)))
    assert_reads_as(table, values)
    assert_reads_as(table[3], values[:, 3])
    assert_reads_as(pytest.importorskip("xarray").DataArray(table[3].array), values[:, 3])
    with pytest.raises(TypeError, match="column 'remark' must hold numbers"):
        st.decompose(table.assign(remark="text"), 2)


def test_a_sparse_array_within_xarray():
    entries = pytest.importorskip("sparse").COO.from_numpy(X)
    labelled = pytest.importorskip("xarray").DataArray(entries, attrs={"_FillValue": np.nan})
    assert st.relative_error(labelled, st.decompose(X, 16)) < 1e-6


class Tensor:
    """As much of a bfloat16 tensor that requires grad as is needed to read it, for torch is large."""

    __module__ = "torch"
    is_quantized = False

    def __init__(self, cells, is_short=True):
        self._cells, self._is_short = cells, is_short

    def is_complex(self):
        return False

    def float(self):
        return Tensor(self._cells.astype("f4"), is_short=False)

    def numpy(self, force=False):
        if self._is_short or not force:
            raise TypeError("unsupported")
        return self._cells


class MaskedTensor(Tensor):
    __module__ = "torch.masked"

    def get_data(self):
        return Tensor(self._cells.data)

    def get_mask(self):
        """It is true at the cells that have a value."""
        return Tensor(~self._cells.mask, is_short=False)


def test_a_stand_in_for_torch():
    assert_reads_as(Tensor(X), X)
    assert_reads_as([Tensor(X), Tensor(X)], np.stack([X, X]))
    assert_has_the_gap(MaskedTensor(MASKED))


@pytest.mark.parametrize("name", ["bfloat16", "float8_e5m2", "uint4"])
def test_ml_dtypes(tmp_path, name):
    values = X.astype(getattr(pytest.importorskip("ml_dtypes"), name))
    values.tofile(tmp_path / "raw")
    mapped = np.memmap(tmp_path / "raw", values.dtype, "r", shape=X.shape)
    labelled = pytest.importorskip("xarray").DataArray(values)
    chunked = pytest.importorskip("dask.array").from_array(values, chunks=2)
    for data in (values, list(values), mapped, labelled, chunked):
        assert_reads_as(data, values.astype(float))
