"""NumPy, MATLAB, HDF5 and Zarr files, and the choice among formats."""

import gc
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import sketchtt as st
from sketchtt._support.archive import write_archive
from sketchtt.io import read

h5py = pytest.importorskip("h5py")
zarr = pytest.importorskip("zarr")

CUBE = np.arange(60.0).reshape(3, 4, 5)
MATRIX = np.array([[0, 2j, 0], [1, 0, 3]])


def save_npz(path, arrays):
    with path.open("wb") as stream:
        np.savez_compressed(stream, **arrays)


def save_mat(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False)


def save_hdf5(path, arrays):
    with h5py.File(path, "w", userblock_size=1024) as file:
        file.update(arrays)


def save_zarr(path, arrays):
    for name, array in arrays.items():
        zarr.open_group(str(path), mode="a")[name] = array


def matlab_records(array):
    return (
        np.rec.fromarrays([array.real, array.imag], names="real,imag") if array.dtype.kind == "c" else array
    )


def save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if scipy.sparse.issparse(array):
                item = file.create_group(name)
                item.update(
                    data=matlab_records(array.data), ir=np.uint64(array.indices), jc=np.uint64(array.indptr)
                )
                item.attrs["MATLAB_sparse"] = np.uint64(array.shape[0])
            else:
                item = file.create_dataset(name, data=matlab_records(array.T), chunks=array.shape[::-1])
            item.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("rb+") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture
def path(tmp_path):
    """A name that says nothing of the format."""
    return tmp_path / "data.bin"


@pytest.mark.parametrize("save", [save_npz, save_mat, save_mat73, save_hdf5, save_zarr])
class TestContainers:
    @pytest.mark.parametrize("array", [CUBE, CUBE * (1 - 2j)], ids=["real", "complex"])
    def test_one_array_needs_no_key(self, path, save, array):
        save(path, {"x": array})
        tensor = read(path)
        gc.collect()
        assert (tensor.shape, tensor.dtype, tensor.ndim) == (array.shape, array.dtype, 3)
        np.testing.assert_array_equal(tensor[1:, :, ::2], array[1:, :, ::2])
        np.testing.assert_array_equal(np.asarray(tensor), array)

    def test_several_arrays_are_listed_and_chosen_by_key(self, path, save):
        save(path, {"x": CUBE, "y": CUBE[0]})
        for key in (None, "z"):
            with pytest.raises(ValueError, match=r"'x' \(3, 4, 5\), 'y' \(4, 5\)"):
                read(path, key=key)
        np.testing.assert_array_equal(read(path, key="y"), CUBE[0])
        with pytest.raises(ValueError, match="index_base does not apply"):
            read(path, key="y", index_base=0)


@pytest.mark.parametrize("save", [save_npz, save_mat, save_mat73, save_hdf5])
def test_a_truncated_file_is_named(path, save):
    save(path, {"x": CUBE})
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match=r"cannot read .*data\.bin"):
        read(path)


@pytest.mark.parametrize("save", [save_hdf5, save_zarr])
def test_arrays_within_groups(path, save):
    save(path, {"scan/x": CUBE})
    assert read(path).shape == read(path, key="/scan/x").shape == CUBE.shape


def test_a_zarr_array_outside_a_group(path):
    zarr.save_array(str(path), CUBE)
    np.testing.assert_array_equal(read(path), CUBE)
    with pytest.raises(ValueError, match="key does not apply"):
        read(path, key="x")


def test_packed_values_give_a_warning(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=CUBE).attrs["scale_factor"] = 0.1
    with pytest.warns(UserWarning, match="scale_factor"):
        assert isinstance(read(path), h5py.Dataset)
    with pytest.warns(UserWarning, match=r"data\.bin.*scale_factor") as caught:
        st.decompose(path, 2)
    assert len(caught) == 1


def test_a_damaged_chunk_names_its_file(path):
    with h5py.File(path, "w") as file:
        chunk = file.create_dataset("x", data=CUBE, compression="gzip").id.get_chunk_info(0)
    with path.open("rb+") as stream:
        stream.seek(chunk.byte_offset)
        stream.write(bytes(chunk.size))
    with pytest.raises(ValueError, match=r"data\.bin, which may be damaged"):
        st.decompose(path, 2)


def test_the_gaps_of_a_view_become_nan_in_an_array(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=np.int8([-56, -1])).attrs.update(_Unsigned="true", _FillValue=-1)
    np.testing.assert_array_equal(np.asarray(read(path)), [200, np.nan])


@pytest.mark.parametrize("array", [CUBE, np.asfortranarray(CUBE, ">i2")])
def test_npy_is_mapped_read_only(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    tensor = read(tmp_path / "x.npy")
    assert isinstance(tensor, np.memmap) and not tensor.flags.writeable
    np.testing.assert_array_equal(tensor, array, strict=True)


def test_truncated_npy(tmp_path):
    np.save(tmp_path / "x.npy", CUBE)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "x.npy").read_bytes()[:-8])
    with pytest.raises(ValueError, match="truncated"):
        read(tmp_path / "cut.npy")


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([{}], object)
    np.save(tmp_path / "x.npy", objects)
    np.savez(tmp_path / "x.npz", objects)
    np.savez(tmp_path / "sparse.npz", format=objects, shape=objects, data=objects)
    for name in ("x.npy", "x.npz", "sparse.npz"):
        with pytest.raises(ValueError, match=r"not numbers|no array of numbers|allow_pickle=False"):
            read(tmp_path / name)


@pytest.mark.parametrize("layout", ["coo", "csr", "csc", "bsr", "dia"])
def test_scipy_sparse_npz(tmp_path, layout):
    scipy.sparse.save_npz(tmp_path / "x.npz", scipy.sparse.coo_array(MATRIX).asformat(layout))
    np.testing.assert_array_equal(read(tmp_path / "x.npz").to_array(), MATRIX)


def test_damaged_sparse_pointers_are_refused(path):
    save_npz(
        path, {"format": b"csr", "shape": (2, 2), "data": [1.0], "indices": [0], "indptr": [0, 10**8, 0]}
    )
    with pytest.raises(ValueError, match="damaged"):
        read(path)


def test_pydata_sparse_npz(path):
    save_npz(path, {"coords": [[1], [0]], "data": [4.0], "shape": (2, 2), "fill_value": 0.0})
    assert read(path).to_array().tolist() == [[0, 0], [4, 0]]


@pytest.mark.parametrize("save", [save_mat, save_mat73])
def test_sparse_matlab_variables(path, save):
    save(path, {"x": scipy.sparse.csc_array(MATRIX)})
    np.testing.assert_array_equal(read(path).to_array(), MATRIX)


def test_matlab_text_and_structs_are_not_tensors(path):
    save_mat(path, {"x": CUBE, "note": "text", "settings": {"a": 1}})
    np.testing.assert_array_equal(read(path), CUBE)
    with pytest.raises(ValueError, match="'settings' has the class struct"):
        read(path, key="settings")


def test_matlab_73_indexes_like_numpy(path):
    save_mat73(path, {"x": CUBE})
    tensor = read(path)
    assert (tensor.order, tensor.chunks) == ("F", CUBE.shape)
    for index in [1, np.s_[..., -1], np.s_[::-1, 1, 4:0:-3], np.s_[2:1], np.s_[0, ..., 1:99], (2, 3, 4), ()]:
        np.testing.assert_array_equal(tensor[index], CUBE[index], strict=True)
    for index in [3, (0, 0, 0, 0), [0, 1], None, True, (..., ...)]:
        with pytest.raises(IndexError):
            tensor[index]


def test_our_own_archives_point_to_load(path):
    write_archive(path, "train", 1, {"x": CUBE})
    with pytest.raises(ValueError, match=r"sketchtt\.load"):
        read(path)


def test_a_missing_package_is_named_with_its_command(path, monkeypatch):
    save_hdf5(path, {"x": CUBE})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        read(path)


def test_paths_that_hold_nothing(path):
    with pytest.raises(FileNotFoundError):
        read(path)
    with pytest.raises(ValueError, match="folder"):
        read(path.parent)
    path.touch()
    with pytest.raises(ValueError, match="is empty"):
        read(path)
