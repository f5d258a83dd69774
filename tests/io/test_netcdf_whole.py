"""A NetCDF file becomes a data set, and that the same file."""

import ctypes
import gc
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import psutil
import pytest
from netcdf_copies import assert_same_netcdf
from numpy.testing import assert_array_equal
from odd_netcdf import FIELD, MODELS, add, c_call, write_odd_file

import sketchtt as st
from sketchtt._support.files import atomic_path
from sketchtt._support.progress import Progress
from sketchtt.io.datasets.from_xarray import dataset_of_labels
from sketchtt.io.datasets.model import Dataset, Group, StoredVariable
from sketchtt.io.datasets.roles import choose_variable, only
from sketchtt.io.dispatch import read_dataset
from sketchtt.io.netcdf import library as netcdf_library
from sketchtt.io.netcdf import values as netcdf_values
from sketchtt.io.netcdf.reading import read_netcdf_dataset
from sketchtt.io.writers import write_expanded
from sketchtt.io.writers.netcdf import write_netcdf
from sketchtt.io.writers.netcdf_blocks import blocks_for

netCDF4 = pytest.importorskip("netCDF4")


def written(dataset, folder, block_bytes=1 << 20):
    with atomic_path(folder / "copy.nc") as temporary:
        number = temporary.stat().st_ino
        write_netcdf(dataset, temporary, Progress(), block_bytes)
        # Permissions are given to the file that was handed out.
        assert temporary.stat().st_ino == number
    return folder / "copy.nc"


def new_file(path, model="NETCDF4", **dims):
    file = netCDF4.Dataset(path, "w", format=model)
    for name, length in dims.items():
        file.createDimension(name, length)
    return file


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("block_bytes", [300, 1 << 20])
def test_all_that_a_file_can_hold_comes_back(tmp_path, model, block_bytes):
    path = write_odd_file(tmp_path / "odd.nc", model)
    assert_same_netcdf(path, written(read_netcdf_dataset(path), tmp_path, block_bytes))


@pytest.mark.parametrize("model", MODELS[:3])
def test_a_fill_value_of_another_type_comes_back(tmp_path, model):
    with new_file(tmp_path / "old.nc", model, x=3) as file:
        variable = add(file, "v", "i2", "x", [1, 2, 3], {"units": "m", "_FillValuX": np.nan})
        variable.renameAttribute("_FillValuX", "_FillValue")
    assert_same_netcdf(tmp_path / "old.nc", written(read_netcdf_dataset(tmp_path / "old.nc"), tmp_path))


@pytest.mark.parametrize("model", MODELS[:3])
def test_attributes_that_were_changed_or_added_are_written(tmp_path, model):
    dataset = read_netcdf_dataset(write_odd_file(tmp_path / "odd.nc", model))
    root, changes = dataset.groups[""], {"latin": "thé", "bound": 0.5}
    groups = dataset.groups | {"": replace(root, attrs=root.attrs | changes)}
    with netCDF4.Dataset(written(replace(dataset, groups=groups), tmp_path)) as copy:
        assert {name: copy.getncattr(name) for name in changes} == changes


def test_quantized_values_are_not_rounded_again(tmp_path):
    dataset = read_netcdf_dataset(write_odd_file(tmp_path / "odd.nc"))
    names, fine = ("BitGroom", "GranularBitRound", "BitRound", "field"), FIELD.astype("f4")
    variables = [replace(v, values=fine) if v.path in names else v for v in dataset.variables]
    with netCDF4.Dataset(written(replace(dataset, variables=variables), tmp_path)) as copy:
        for name in names:
            assert_array_equal(copy[name][:], fine)
        assert copy["BitRound"].quantization() == (5, "BitRound")


def test_what_cannot_be_kept_fails_by_name_and_spares_the_rest(tmp_path):
    with new_file(path := tmp_path / "opaque.nc", x=3) as file:
        add(file, "good", "f4", "x", [1, 2, 3])
        marked, kind, size = add(file, "marked", "f4", "x", [4, 5, 6]), ctypes.c_int(), ctypes.c_size_t
        c_call("nc_def_opaque", file._grpid, size(2), b"blob", ctypes.byref(kind))
        c_call("nc_def_var", file._grpid, b"raw", kind, 0, None, None)
        c_call("nc_put_att", file._grpid, marked._varid, b"seal", kind, size(1), b"ab")
        inner = file.createGroup("inner")
        inner.createDimension("x", 2)
        inner.createVariable("hidden", "f4", (file.dimensions["x"],))
    dataset = read_netcdf_dataset(path)
    failing = {variable.path: variable for variable in dataset.variables if not variable.conventions}
    assert failing.keys() == {"blob", "raw", "marked:seal", "inner/hidden"}
    for name, variable in failing.items():
        with pytest.raises(ValueError, match=f"cannot keep the .* '{name}' of .*opaque.nc"):
            variable.values[()]
    assert_array_equal(st.read(path, key="marked"), [4, 5, 6])
    for key, expected in (("good", ["good"]), ("marked", ["marked", "marked:seal"])):
        assert [v.path for v in only(dataset, choose_variable(dataset, key)).variables] == expected


def test_text_that_cannot_be_decoded_is_refused_by_name(tmp_path):
    with new_file(tmp_path / "text.nc", x=1) as file:
        add(file, "places", str, "x", np.array([b"caf\xe9"], object))
    with pytest.raises(ValueError, match=r"cannot read 'places' .* text"):
        written(read_netcdf_dataset(tmp_path / "text.nc"), tmp_path)


def test_cells_that_were_never_written_do_not_show_memory(tmp_path):
    with new_file(tmp_path / "blank.nc", x=50) as file:
        add(file, "v", "i4", "x", fill_value=False)
    array = st.read(tmp_path / "blank.nc")
    freed = [np.full(50, 7, "i4") for _ in range(9)]
    del freed
    assert not array[:].any()


@pytest.mark.parametrize("name", ["big", "deflated"])
def test_keys_of_every_kind_also_after_pickling(tmp_path, name):
    array = pickle.loads(pickle.dumps(st.read(write_odd_file(tmp_path / "odd.nc"), key=name)))
    cells = FIELD.astype(array.dtype)
    keys = np.s_[2, ..., (1, 2, 3), ::-2, (..., -1), 3:3, :: 10**12, [4, 0], (slice(1, 4), [1, 5])]
    for key in keys:
        assert_array_equal(array[key], cells[key], strict=True)
    with pytest.raises(IndexError):
        array[6]


def test_many_record_variables_are_read_without_the_library(tmp_path, monkeypatch):
    pytest.importorskip("h5py")
    with new_file(tmp_path / "many.nc", t=None, x=4) as file:
        for name in ("a", "x", "inner/a"):
            add(file, name, ">i2", ("t", "x"), FIELD[:, 3, :4] * 9, endian="big", zlib=True)
        add(file, "short", "f4", ("t", "x"), fill_value=-1)[:2] = 5
    calls, call = [], netcdf_values.call
    monkeypatch.setattr("sketchtt.io.netcdf.reading.MANY_VARIABLES", 2)
    monkeypatch.setattr(netcdf_values, "call", lambda *given: calls.append(given) or call(*given))
    assert_same_netcdf(tmp_path / "many.nc", written(read_netcdf_dataset(tmp_path / "many.nc"), tmp_path))
    assert len(calls) == 1


def test_threads_read_more_files_than_stay_open(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf_library, "_MOST_OPEN", 2)
    for number in range(5):
        with new_file(tmp_path / f"{number}.nc", t=6, y=20, x=30) as file:
            add(file, "v", "f8", ("t", "y", "x"), FIELD + number, zlib=True, chunksizes=(1, 5, 5))
    arrays = [st.read(tmp_path / f"{number}.nc") for number in range(5)]

    def open_files():
        return [file for file in psutil.Process().open_files() if file.path.startswith(str(tmp_path))]

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(np.asarray, arrays * 8)), [FIELD + k for k in range(5)] * 8)
    assert len(open_files()) == 2
    arrays.clear()
    gc.collect()
    assert not open_files()


def test_a_file_without_dates_is_read_without_xarray(tmp_path):
    with new_file(tmp_path / "plain.nc", y=2, x=2) as file:
        add(file, "x", "i2", "x", [2, 4], {"scale_factor": 0.5})
        add(file, "v", "f4", ("y", "x"), np.eye(2))
    code = (
        "import sys, sketchtt; print(sketchtt.read(sys.argv[1]).labels.coords['x'], 'xarray' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "plain.nc"]) == b"[1. 2.] False\n"


class Tiled:
    """Counts how often each cell's tile is decoded."""

    def __init__(self, cells, chunks):
        self.cells, self.chunks, self.shape, self.dtype = cells, chunks, cells.shape, cells.dtype
        self.decodings = np.zeros([-(-n // side) for n, side in zip(cells.shape, chunks, strict=True)])

    def __getitem__(self, box):
        met = (slice(s.start // side, -(-s.stop // side)) for s, side in zip(box, self.chunks, strict=True))
        self.decodings[tuple(met)] += 1
        return self.cells[box]


@pytest.mark.parametrize("tiles", [(6, 4, 5), (2, 10, 10), (1, 20, 30), (5, 7, 9)])
@pytest.mark.parametrize("chunks", [(1, 20, 30), (6, 1, 1), (4, 9, 11), (1024, 3, 7)])
def test_blocks_are_small_whole_chunks_and_decode_few_tiles_twice(tmp_path, tiles, chunks):
    values, copy = Tiled(FIELD, tiles), np.zeros(FIELD.shape)
    for box, block in blocks_for(values, chunks, 800 * 8, tmp_path):
        assert block.size <= 800 and not any(s.start % side for s, side in zip(box, chunks, strict=True))
        copy[box] += block
    assert_array_equal(copy, FIELD)
    assert values.decodings.mean() <= 2


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_no_valid_cell_of_an_array_becomes_a_gap(tmp_path, dtype):
    cells = np.array([[netCDF4.default_fillvals[dtype], 1], [2, 3]], dtype)
    labels = st.Labels(("y", "x"), {"x": cells[0]})
    write_expanded(cells, tmp_path / "full.nc", labels=labels)
    with netCDF4.Dataset(tmp_path / "full.nc") as file:
        assert (file["data"][:].tolist(), file["x"][:].tolist()) == (cells.tolist(), cells[0].tolist())


def test_an_array_that_uses_every_value_of_its_type_is_widened(tmp_path):
    cells = np.arange(2**16, dtype="u2").reshape(256, 256)
    write_expanded(cells, tmp_path / "full.nc")
    with netCDF4.Dataset(tmp_path / "full.nc") as file:
        assert file["data"][:].tolist() == cells.tolist()


def test_complex_values_from_elsewhere_become_records(tmp_path):
    cells = (FIELD * (1 + 2j)).T.astype("c8")
    copy = written(dataset_of_labels(cells, None), tmp_path)
    with netCDF4.Dataset(copy, auto_complex=True) as file:
        assert_array_equal(np.asarray(file["data"][:]), cells, strict=True)


def test_what_blosc_cannot_shrink_is_deflated(tmp_path):
    with new_file(tmp_path / "blosc.nc", x=2000) as file:
        if not file.has_blosc_filter():
            pytest.skip("netCDF4 lacks Blosc")
        add(file, "v", "u1", "x", 0, compression="blosc_lz4")
    dataset = read_netcdf_dataset(tmp_path / "blosc.nc")
    noise = np.random.default_rng(0).integers(0, 255, 2000, "u1")
    with warnings.catch_warnings(action="ignore"):
        copy = written(replace(dataset, variables=[replace(dataset.variables[0], values=noise)]), tmp_path)
    assert_array_equal(st.read(copy), noise)


def test_a_file_that_outgrew_its_format_is_written_in_a_larger_one(tmp_path, monkeypatch):
    monkeypatch.setattr("sketchtt.io.writers.netcdf.blocks_for", lambda *_: ())
    cells = np.broadcast_to(np.float64(0), (2**15, 2**15))
    variables = [StoredVariable(name, ("x", "x"), cells) for name in "ab"]
    with pytest.warns(UserWarning, match="too large for NETCDF3_CLASSIC"):
        copy = written(Dataset(variables, {"": Group({"x": 2**15})}, "NETCDF3_CLASSIC"), tmp_path)
    with netCDF4.Dataset(copy) as file:
        assert (file.data_model, file["b"].shape) == ("NETCDF4", cells.shape)


def test_records_rows_and_odd_text_from_hdf5(tmp_path):
    h5py = pytest.importorskip("h5py")
    records = np.zeros(2, [("id", "S3"), ("ok", "?"), ("at", [("z", "c8"), ("xy", ">f8", (2,))])])
    records[1] = b"ab", True, (1 + 2j, (3, 4))
    with h5py.File(tmp_path / "odd.h5", "w") as file:
        file["records"] = file["record_0"] = records
        file.create_dataset("rows", (2,), h5py.vlen_dtype("i2"))[1] = [5, 6]
        file.create_dataset("text", data=[b"caf\xe9"], dtype=h5py.string_dtype())
    copy = written(read_dataset(tmp_path / "odd.h5", {}), tmp_path)
    with netCDF4.Dataset(copy) as file:
        last = file["records"][1]
        assert (last["id"], last["ok"], last["at"]["z"].item(), list(last["at"]["xy"])) == (
            b"ab",
            1,
            (1, 2),
            [3, 4],
        )
        assert [row.tolist() for row in file["rows"][:]] == [[], [5, 6]]
    with h5py.File(copy) as file:
        assert file["text"][0] == b"caf\xe9"
