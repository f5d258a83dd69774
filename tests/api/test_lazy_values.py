"""Inputs whose values are not what they declare, and options that every entry point shares."""

import numpy as np
import pytest
from tensors import METHODS, low_rank, true_error

import sketchtt as st

X = 0.1 * low_rank((12, 13, 14), 2)


class Misdeclared:
    """Declares integers, and gives what `values` holds."""

    dtype = np.dtype(np.int16)

    def __init__(self, values):
        self.values, self.shape = values, values.shape

    def __getitem__(self, key):
        return self.values[key]


@pytest.fixture(params=["own", "dask", "netCDF4", "nibabel"])
def lazy(request, tmp_path):
    """An array that declares integers, and the fractions that indexing it gives."""
    if request.param == "own":
        yield Misdeclared(X), X
    elif request.param == "dask":
        array = pytest.importorskip("dask.array").from_array(X, chunks=5)
        yield array.map_blocks(lambda block: block, dtype=int), X
    elif request.param == "netCDF4":
        with pytest.importorskip("netCDF4").Dataset(tmp_path / "x.nc", "w") as file:
            names = [file.createDimension(name, n).name for name, n in zip("xyz", X.shape, strict=True)]
            variable = file.createVariable("v", "i2", names)
            variable.scale_factor = 0.001
            variable[...] = X
            yield variable, np.asarray(variable[...])
    else:
        nibabel = pytest.importorskip("nibabel")
        nibabel.Nifti1Image(X, np.eye(4), dtype=np.int16).to_filename(tmp_path / "x.nii")
        scan = nibabel.load(tmp_path / "x.nii")
        yield scan.dataobj, scan.get_fdata()


@pytest.mark.parametrize("memory", [None, "8kB"])
def test_values_are_those_that_indexing_gives(lazy, memory):
    data, values = lazy
    for method in METHODS:
        train = st.decompose(data, 2, method=method, memory=memory, rng=0).train
        assert true_error(values, train) < 0.01
    assert st.relative_error(data, train) == pytest.approx(true_error(values, train), abs=1e-9)
    assert true_error(values, st.decompose(st.sketch(data, rank=2, rng=0), 2, rng=0).train) < 0.01


def test_late_complex_values_are_kept_or_refused():
    values = X * (1 + 1j)
    try:
        fit = st.decompose(Misdeclared(values), 2, rng=0)
    except (TypeError, ValueError) as error:
        assert "complex" in str(error)
    else:
        assert true_error(values, fit.train) < 1e-9


def test_a_key_works_wherever_a_path_does(tmp_path):
    np.savez(path := tmp_path / "two.npz", x=X, other=np.ones(X.shape))
    train = st.decompose(path, 1, key="x", rng=0).train
    assert st.relative_error(path, train, key="x") == pytest.approx(true_error(X, train))
    assert st.psnr(path, train, key="x") == pytest.approx(st.psnr(X, train))
    assert true_error(X, st.decompose(st.sketch(path, rank=2, key="x", rng=0), 2).train) < 1e-9


def test_streamed_slices_are_aligned_by_name():
    xarray = pytest.importorskip("xarray")
    x = low_rank((6, 9, 9), 2)
    pages = [xarray.DataArray(page, dims=("y", "x")) for page in x]
    pages[3] = pages[3].T
    assert true_error(x, st.decompose(iter(pages), 2, axis=0, rng=0).train) < 1e-9
    assert true_error(x, st.decompose(pages, 2, rng=0).train) < 1e-9
