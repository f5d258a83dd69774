"""MAT-files that hold more than plain arrays."""

import io
import struct
import zlib

import numpy as np
import pytest
import scipy.io

from sketchtt.io import read

CUBE = np.arange(24.0).reshape(2, 3, 4)
SPTENSOR = {"subs": [[1.0, 3, 2], [2, 1, 4]], "vals": [[5.0], [7]], "size": [[2.0, 3, 9]]}


def element(kind, content):
    return struct.pack("2I", kind, len(content)) + content + bytes(-len(content) % 8)


def matrix(matlab_class, *parts):
    return element(14, element(6, struct.pack("2I", matlab_class, 0)) + b"".join(parts))


def unnamed_bytes(count):
    return matrix(9, element(5, struct.pack("2i", 1, count)), element(1, b""), element(2, bytes(count)))


def opaque(name, class_name):
    return matrix(17, element(1, name), element(1, b"MCOS"), element(1, class_name), unnamed_bytes(24))


HANDLE = matrix(16, element(5, struct.pack("2i", 1, 1)), element(1, b"f"), unnamed_bytes(8))


def save_beside(path, arrays, others, compressed=False):
    """Save `others` before the arrays, and end with the workspace that MATLAB adds for them."""
    stream = io.BytesIO()
    scipy.io.savemat(stream, arrays, do_compression=compressed)
    if compressed:
        others = [struct.pack("2I", 15, len(packed)) + packed for packed in map(zlib.compress, others)]
    content = stream.getvalue()
    path.write_bytes(content[:128] + b"".join(others) + content[128:] + unnamed_bytes(64))
    return path


def save_struct(path, fields, **arrays):
    scipy.io.savemat(path, {"t": fields, **arrays}, do_compression=True)


def save_object(path, fields, **arrays):
    record = np.empty((1, 1), [(name, object) for name in fields])
    record[0, 0] = tuple(np.asarray(value) for value in fields.values())
    scipy.io.savemat(path, {"t": scipy.io.matlab.MatlabObject(record, "tensor"), **arrays})


def save_73(path, fields, **arrays):
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        file.create_group("t").attrs["MATLAB_class"] = np.bytes_("tensor")
        for name, value in ({f"t/{name}": value for name, value in fields.items()} | arrays).items():
            text, empty = isinstance(value, str), np.size(value) == 0
            file[name] = (
                np.uint16([*map(ord, value)]) if text else np.shape(value) if empty else np.transpose(value)
            )
            file[name].attrs.update(
                MATLAB_class=np.bytes_("char" if text else "double"), MATLAB_empty=int(empty)
            )
        file["#subsystem#/MCOS"] = file["label"] = np.ones((1, 6), np.uint32)
        file["label"].attrs["MATLAB_class"] = np.bytes_("string")
    with path.open("rb+") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.mat"


@pytest.mark.parametrize("compressed", [False, True])
def test_the_array_beside_objects_and_handles_is_read(path, compressed):
    save_beside(
        path, {"x": CUBE}, [opaque(b"s", b"string"), HANDLE, opaque(b"results", b"table")], compressed
    )
    np.testing.assert_array_equal(read(path), CUBE, strict=True)
    with pytest.raises(ValueError, match="'results' has the class table"):
        read(path, key="results")


@pytest.mark.parametrize("key", [None, "__function_workspace__"])
def test_the_function_workspace_is_never_data(path, key):
    with pytest.raises(ValueError, match="'f' has the class function_handle"):
        read(save_beside(path, {}, [HANDLE]), key=key)


@pytest.mark.parametrize("save", [save_struct, save_object, save_73])
class TestTensorToolbox:
    @pytest.mark.parametrize(
        ("data", "shape"), [(CUBE, (2, 3, 4)), (CUBE, (2, 3, 4, 1)), (CUBE[0, :, :1], (3,))]
    )
    def test_a_tensor(self, path, save, data, shape):
        save(path, {"data": data, "size": np.array([shape], float)})
        np.testing.assert_array_equal(np.asarray(read(path)), data.reshape(shape), strict=True)

    def test_a_tensor_is_not_passed_over_for_a_number(self, path, save):
        save(path, {"data": CUBE, "size": [[2.0, 3, 4]]}, rank=[[3.0]])
        with pytest.raises(ValueError, match=r"several arrays.*'t' \(tensor\)"):
            read(path)
        assert read(path, key="t").shape == CUBE.shape

    def test_a_plain_array_beside_a_tensor_is_read_with_a_warning(self, path, save):
        save(path, {"data": CUBE, "size": [[2.0, 3, 4]]}, x=[[3.0, 4.0]])
        with pytest.warns(UserWarning, match="'x' was read; set key to read 't'"):
            assert read(path).shape == (1, 2)

    def test_a_size_that_does_not_suit_the_data(self, path, save):
        save(path, {"data": CUBE, "size": [[2.0, 3, 5]]})
        with pytest.raises(ValueError, match=r"fills the size \(2, 3, 5\)"):
            read(path)

    def test_a_sptensor(self, path, save):
        save(path, SPTENSOR | {"type": "sparse"})
        tensor = read(path)
        assert (tensor.shape, tensor.values.tolist()) == ((2, 3, 9), [5, 7])
        assert tensor.coords.T.tolist() == [[0, 2, 1], [1, 0, 3]]

    def test_a_sptensor_without_entries(self, path, save):
        save(path, SPTENSOR | {"subs": np.empty((0, 0)), "vals": np.empty((0, 0))})
        assert (read(path).shape, read(path).nnz) == ((2, 3, 9), 0)

    def test_unknown_entries_are_not_taken_for_zeros(self, path, save):
        save(path, SPTENSOR | {"type": "incomplete"})
        with pytest.raises(ValueError, match="incomplete sptensor"):
            read(path)
