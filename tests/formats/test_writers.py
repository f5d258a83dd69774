import sys

import numpy as np
import pytest

from sketchtt.formats import read, writers
from sketchtt.formats.writers import check_writable_as, write_expanded

for package in ("av", "PIL", "tifffile"):
    pytest.importorskip(package)


class Recording:
    """An array that notes how many cells are asked for at a time."""

    def __init__(self, array):
        self.array, self.shape, self.dtype, self.sizes = array, array.shape, array.dtype, []

    def __getitem__(self, index):
        self.sizes.append(self.array[index].size)
        return self.array[index]


def ramp(*shape):
    return np.linspace(-20, 280, np.prod(shape)).reshape(shape)


def eight_bit(array):
    return np.clip(np.round(array), 0, 255)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(writers, "_BLOCK_CELLS", 50)


@pytest.mark.parametrize(
    ("name", "array"),
    [
        ("a.npy", ramp(333)),
        ("a.npy", np.asfortranarray(ramp(3, 4, 70) * 1j, np.complex64)),
        ("a.tif", ramp(9, 70)),
        ("a.TIFF", ramp(9, 8, 3).astype(np.float32)),
        ("a.tif", ramp(3, 9, 8)),
        ("a.tif", ramp(2, 5, 9, 1)),
        ("a.tif", ramp(2, 5, 9, 4)),
    ],
)
def test_values_are_kept_and_expanded_in_blocks(tmp_path, name, array):
    train = Recording(array)
    write_expanded(train, tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / name), array, strict=True)
    assert max(train.sizes) <= 50 and sum(train.sizes) == array.size


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("a.png", (9, 7)),
        *[("a.png", (9, 7, channels)) for channels in (1, 2, 3, 4)],
        ("a.mkv", (9, 7, 3, 5)),
        ("a.avi", (9, 7, 3, 5)),
    ],
)
def test_lossless_eight_bit_formats_round_and_clip(tmp_path, name, shape):
    write_expanded(ramp(*shape), tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / name), eight_bit(ramp(*shape)).squeeze())


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("a.jpg", (32, 32, 3)),
        ("a.mp4", (32, 32, 3, 4)),
        ("a.mov", (33, 31, 1, 4)),
        ("a.webm", (33, 32, 3, 4)),
    ],
)
def test_lossy_formats_come_close(tmp_path, name, shape):
    write_expanded(ramp(*shape), tmp_path / name)
    assert np.abs(np.asarray(read(tmp_path / name)) - eight_bit(ramp(*shape))).mean() < 3


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "error", "message"),
    [
        ("a.txt", (4, 4), float, ValueError, r"one of \.npy"),
        ("a.png", (4, 4, 5), float, ValueError, "a picture is"),
        ("a.jpg", (4, 4, 4), float, ValueError, "1 or 3 channels"),
        ("a.jpg", (4, 10**5), float, ValueError, "longest side"),
        ("a.png", (4, 4), complex, ValueError, "complex"),
        ("a.tif", (4,), float, ValueError, "2 to 64 axes"),
        ("a.mp4", (4, 4, 3), float, ValueError, "a video is"),
        ("a.npy", (1,) * 65, float, ValueError, "64 axes"),
        ("a.npy", (10**5,) * 10, float, OSError, "of disk space"),
        ("missing/a.npy", (4,), float, FileNotFoundError, "does not exist"),
    ],
)
def test_refusals_come_before_any_work(tmp_path, name, shape, dtype, error, message):
    with pytest.raises(error, match=message):
        check_writable_as(shape, dtype, tmp_path / name)


def test_a_missing_package_is_found_up_front(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(ImportError, match="pip install av"):
        check_writable_as((4, 4, 3, 2), float, tmp_path / "a.mp4")


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.mp4"])
def test_an_interrupted_write_leaves_the_old_file(tmp_path, name):
    class Interrupted(Recording):
        def __getitem__(self, index):
            if self.sizes:
                raise KeyboardInterrupt
            return super().__getitem__(index)

    (tmp_path / name).write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_expanded(Interrupted(ramp(16, 16, 3, 4)), tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
