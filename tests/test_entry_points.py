"""xarray and Zarr find the installed package in a process that never imports it."""

import subprocess
import sys

import numpy as np
import pytest

import sketchtt as st

DATA = np.sin(np.arange(600.0) / 40).reshape(20, 30)
BOUND = 0.01


def read_elsewhere(library, expression, path):
    result = path.with_suffix(".npy")
    code = f"import sys, numpy, {library}; path = sys.argv[1]; numpy.save(sys.argv[2], {expression})"
    subprocess.run([sys.executable, "-c", code, path, result], check=True, cwd=path.parent)
    return np.load(result)


def test_xarray_opens_an_stt_file(tmp_path):
    pytest.importorskip("xarray")
    st.compress(DATA, max_error=BOUND, rng=0).save(tmp_path / "a.stt")
    back = read_elsewhere("xarray", "xarray.open_dataset(path)['data']", tmp_path / "a.stt")
    assert 0 < np.abs(back - DATA).max() <= BOUND


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_finds_the_codec(tmp_path, version):
    pytest.importorskip("zarr", "3" if version == 3 else None)
    from zarr_arrays import create

    path = tmp_path / "a.zarr"
    create(path, version, {"max_error": BOUND, "missing": "none"}, shape=DATA.shape, dtype=DATA.dtype)[
        ...
    ] = DATA
    back = read_elsewhere("zarr", "zarr.open_array(path, mode='r')[...]", path)
    assert 0 < np.abs(back - DATA).max() <= BOUND
