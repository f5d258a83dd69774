"""A NetCDF file becomes a data set, and that the same file."""

import pytest
from netcdf_copies import assert_same_netcdf
from odd_netcdf import MODELS, write_odd_file

from sketchtt._support.progress import Progress
from sketchtt.io.netcdf import read_netcdf_dataset
from sketchtt.io.writers.netcdf import write_netcdf

netCDF4 = pytest.importorskip("netCDF4")


def copied(path, block_bytes=1 << 20):
    write_netcdf(read_netcdf_dataset(path), copy := path.with_name("copy.nc"), Progress(), block_bytes)
    return copy


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("block_bytes", [300, 1 << 20])
def test_all_that_a_file_can_hold_comes_back(tmp_path, model, block_bytes):
    path = write_odd_file(tmp_path / "odd.nc", model)
    assert_same_netcdf(path, copied(path, block_bytes))
