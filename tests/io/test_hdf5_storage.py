"""HDF5 datasets that depend on other files or on filters, and compounds that are complex numbers."""

import subprocess
import sys

import numpy as np
import pytest

import sketchtt as st

h5py = pytest.importorskip("h5py")

X = np.random.default_rng(0).random((2, 4, 5))


def write(path, array, **options):
    path.parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=array, **options)


def write_virtual(path, names):
    layout = h5py.VirtualLayout(X.shape, X.dtype)
    for number, name in enumerate(names):
        layout[number] = h5py.VirtualSource(str(name), "x", X.shape)[number]
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("x", layout)
    return path


def assert_reads_as(data, expected=X):
    np.testing.assert_allclose(st.decompose(data, 8, rng=0).train.to_array(), expected, atol=1e-4)


@pytest.fixture
def virtual(tmp_path):
    write(tmp_path / "a.h5", X)
    write(tmp_path / "b.h5", X)
    return write_virtual(tmp_path / "whole.h5", ["a.h5", "b.h5"])


ROUTES = {
    "path": lambda path: path,
    "NetCDF path": lambda path: pytest.importorskip("netCDF4") and path.rename(path.with_suffix(".nc")),
    "h5py": lambda path: h5py.File(path)["x"],
    "list": lambda path: [h5py.File(path)["x"]],
    "dask": lambda path: pytest.importorskip("dask.array").from_array(h5py.File(path)["x"]) + 0,
    "netCDF4": lambda path: pytest.importorskip("netCDF4").Dataset(path)["x"],
    "xarray": lambda path: pytest.importorskip("xarray").DataArray(ROUTES["dask"](path)),
    "backend": lambda path: (
        pytest.importorskip("netCDF4") and pytest.importorskip("xarray").open_dataarray(path, chunks=1)
    ),
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_missing_source_file_is_named(virtual, route):
    (virtual.parent / "b.h5").unlink()
    with pytest.raises(ValueError, match=r"needs the file b\.h5"):
        st.decompose(ROUTES[route](virtual), 2)


def test_a_missing_source_is_found_by_a_program_that_never_imported_h5py(virtual):
    pytest.importorskip("netCDF4"), pytest.importorskip("xarray")
    (virtual.parent / "b.h5").unlink()
    code = (
        "import sys, xarray, sketchtt; data = xarray.open_dataarray(sys.argv[1], engine='netcdf4'); "
        "assert 'h5py' not in sys.modules; sketchtt.compress(data, max_error=0.1)"
    )
    process = subprocess.run([sys.executable, "-c", code, virtual], capture_output=True, text=True)
    assert "needs the file b.h5" in process.stderr


def test_a_missing_source_of_a_netcdf_variable_in_a_group(virtual):
    pytest.importorskip("netCDF4"), pytest.importorskip("xarray")
    with h5py.File(virtual, "a") as file:
        file.move("x", "model/x")
    path = virtual.rename(virtual.with_suffix(".nc"))
    assert_reads_as(path)
    (virtual.parent / "b.h5").unlink()
    with pytest.raises(ValueError, match=r"needs the file b\.h5"):
        st.read(path)


def test_without_h5py_only_what_cannot_be_virtual_is_read(virtual, monkeypatch):
    netcdf = pytest.importorskip("netCDF4")
    write(virtual.with_name("chunked.h5"), X, chunks=True)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with netcdf.Dataset(virtual.with_name("chunked.h5")) as file:
        assert_reads_as(file["x"])
    with netcdf.Dataset(virtual) as file, pytest.raises(ImportError, match="pip install h5py"):
        st.decompose(file["x"], 2)


def test_a_missing_source_dataset_behind_another_virtual_one(virtual):
    outer = write_virtual(virtual.with_name("outer.h5"), ["a.h5", "whole.h5"])
    assert_reads_as(outer)
    with h5py.File(virtual.with_name("b.h5"), "w"):
        pass
    with pytest.raises(ValueError, match=r"dataset x in .*b\.h5"):
        st.read(outer)


def test_a_source_that_is_cut_short(virtual):
    write(virtual.with_name("b.h5"), X[:1], chunks=(1, 4, 5))
    with pytest.raises(ValueError, match=r"more of x in .*b\.h5"):
        st.read(virtual)


@pytest.mark.parametrize("rule", ["moved", "working folder", "prefix", "percent", "symlink", "chdir"])
def test_sources_are_sought_where_hdf5_seeks_them(tmp_path, monkeypatch, rule):
    beside = rule in ("moved", "percent", "symlink", "chdir")
    source = tmp_path / ("home" if beside else "far") / ("5%.h5" if rule == "percent" else "a.h5")
    write(source, X)
    (tmp_path / "home").mkdir(exist_ok=True)
    name = {"moved": tmp_path / "gone" / "a.h5", "percent": "5%%.h5"}.get(rule, "a.h5")
    path = write_virtual(tmp_path / "home" / "whole.h5", [name, name])
    if rule == "working folder":
        monkeypatch.chdir(source.parent)
    elif rule == "prefix":
        monkeypatch.setenv("HDF5_VDS_PREFIX", str(source.parent))
    elif rule == "symlink":
        (tmp_path / "link.h5").symlink_to(path)
        path = tmp_path / "link.h5"

    def opened():
        if rule != "chdir":
            return h5py.File(path)
        monkeypatch.chdir(path.parent)
        file = h5py.File(path.name)
        monkeypatch.chdir(tmp_path)
        return file

    with opened() as file:
        assert_reads_as(file["x"])
    source.unlink()
    with opened() as file, pytest.raises(ValueError, match="needs the file"):
        st.decompose(file["x"], 2)


def test_numbered_sources(tmp_path):
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    space = h5py.h5s.create_simple((4, 4, 5), (h5py.h5s.UNLIMITED, 4, 5))
    for start, letter in enumerate("ab"):
        space.select_hyperslab((start, 0, 0), (h5py.h5s.UNLIMITED, 1, 1), (2, 1, 1), (1, 4, 5))
        properties.set_virtual(space, f"{letter}%b.h5".encode(), b"x", h5py.h5s.create_simple((4, 5)))
        for block in range(2):
            write(tmp_path / f"{letter}{block}.h5", X[start])
    with h5py.File(tmp_path / "whole.h5", "w") as file:
        h5py.h5d.create(file.id, b"x", h5py.h5t.NATIVE_DOUBLE, space, properties)
    assert_reads_as(tmp_path / "whole.h5", np.concatenate([X, X]))
    (tmp_path / "a1.h5").unlink()
    with pytest.raises(ValueError, match=r"a1\.h5"):
        st.read(tmp_path / "whole.h5")


def test_external_storage_that_is_short_or_gone(tmp_path):
    raw = tmp_path / "cells.raw"
    raw.touch()
    write(tmp_path / "x.h5", X, external=[(str(raw), 8, h5py.h5f.UNLIMITED)])
    assert_reads_as(tmp_path / "x.h5")
    for damage in (lambda: raw.write_bytes(raw.read_bytes()[:-8]), raw.unlink):
        damage()
        with pytest.raises(ValueError, match=r"cells\.raw"):
            st.decompose(tmp_path / "x.h5", 2)


@pytest.mark.parametrize(("target", "key"), [("x", None), ("x", "link"), ("/", "link/x")])
def test_a_broken_external_link_is_named(tmp_path, target, key):
    write(tmp_path / "far.h5", X)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["link"] = h5py.ExternalLink("far.h5", target)
    np.testing.assert_array_equal(st.read(tmp_path / "x.h5", key=key), X)
    (tmp_path / "far.h5").unlink()
    with pytest.raises(ValueError, match=r"far\.h5, which is missing"):
        st.read(tmp_path / "x.h5", key=key)


def test_filters_come_from_hdf5plugin_only_when_needed(tmp_path, monkeypatch):
    monkeypatch.delenv("HDF5_PLUGIN_PATH", raising=False)  # importing netCDF4 sets it
    write(tmp_path / "zstd.h5", np.ones((9, 9, 9)), **pytest.importorskip("hdf5plugin").Zstd())
    write(tmp_path / "gzip.h5", X, compression="gzip")
    script = """
import sys, h5py, sketchtt as st
st.read("gzip.h5")
assert "hdf5plugin" not in sys.modules
sys.modules["hdf5plugin"] = None
try:
    st.decompose(h5py.File("zstd.h5")["x"], 1)
except ImportError as error:
    print(error)
del sys.modules["hdf5plugin"]
assert st.read("zstd.h5")[...].sum() == 729
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "32015 (Zstandard" in run.stdout and "pip install hdf5plugin" in run.stdout


@pytest.mark.parametrize(
    ("real", "imag", "kind"), [("real", "imag", ">f8"), ("Re", "Im", "f4"), ("r", "i", "i2")]
)
def test_compounds_of_a_real_and_an_imaginary_part(tmp_path, real, imag, kind):
    records = np.empty(X.shape, [(imag, kind), (real, kind)])
    records[real], records[imag] = X * 9, X[::-1] * 9
    values = records[real] + 1j * records[imag]
    write(tmp_path / "x.h5", records)
    np.testing.assert_array_equal(st.read(tmp_path / "x.h5")[1, ::2], values[1, ::2])
    with h5py.File(tmp_path / "x.h5") as file:
        for data in (file["x"], records, pytest.importorskip("dask.array").from_array(file["x"], chunks=3)):
            assert_reads_as(data, values)


def test_a_plain_array_beside_complex_records_is_read_with_a_warning(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"], file["z"] = X, np.zeros(3, [("real", float), ("imag", float)])
    with pytest.warns(UserWarning, match="'x' was read; set key to read 'z'"):
        np.testing.assert_array_equal(st.read(tmp_path / "x.h5"), X)


@pytest.mark.parametrize("library", ["netCDF4", "xarray"])
def test_a_missing_source_behind_a_netcdf_reader(tmp_path, library):
    netcdf = pytest.importorskip("netCDF4")
    opener = netcdf.Dataset if library == "netCDF4" else pytest.importorskip("xarray").open_dataset
    sources = [tmp_path / "a.h5", tmp_path / "b.h5"]
    for source in sources:
        write(source, X)
    path = write_virtual(tmp_path / "whole.nc", sources)
    with opener(path) as file:
        assert_reads_as(file["x"])
    sources[1].unlink()
    with opener(path) as file, pytest.raises(ValueError, match=r"b\.h5"):
        st.decompose(file["x"], 2)
