import sys
from types import SimpleNamespace

import numpy as np
import pytest

from sketchtt.io import read, writers
from sketchtt.io.writers import pixels, write_expanded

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
    monkeypatch.setattr(pixels, "_VIDEO_BLOCK_CELLS", 200)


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
    clipped = np.count_nonzero(eight_bit(ramp(*shape)) != np.round(ramp(*shape)))
    with pytest.warns(UserWarning, match=f"{name}: .* -20 to 280, and {clipped} of {np.prod(shape)} cells"):
        write_expanded(ramp(*shape), tmp_path / name)
    assert read(tmp_path / name).dtype == np.uint8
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
    with pytest.warns(UserWarning, match=r"clipped to 0\.\.255"):
        write_expanded(ramp(*shape), tmp_path / name)
    assert np.abs(np.asarray(read(tmp_path / name)) - eight_bit(ramp(*shape))).mean() < 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(9, 7), (9, 7, 1)])
@pytest.mark.parametrize("top", [255, 1023, 65535])
def test_a_gray_png_takes_the_depth_that_it_needs(tmp_path, top, shape):
    values = np.linspace(-0.4, top + 0.4, 63).reshape(shape)
    write_expanded(values, tmp_path / "a.png")
    np.testing.assert_array_equal(read(tmp_path / "a.png"), np.round(values).squeeze())
    assert (tmp_path / "a.png").read_bytes()[24] == (8 if top == 255 else 16)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("a.png", np.array([[-3.0, 9, 7e4]]), r"2 of 3 cells were clipped to 0\.\.65535"),
        ("a.png", np.full((4, 4, 3), 4e3), r"48 of 48 cells were clipped to 0\.\.255"),
        ("a.jpg", np.full((4, 4), 4e3), "16 of 16 cells"),
        ("a.mkv", np.full((4, 4, 1, 2), 4e3), "32 of 32 cells"),
        ("a.png", np.full((4, 4), 0.25), "rounding to whole numbers changed them by 100%"),
    ],
)
def test_values_that_the_format_cannot_hold_give_a_warning(tmp_path, name, values, message):
    with pytest.warns(UserWarning, match=message):
        write_expanded(values, tmp_path / name)


@pytest.mark.parametrize("side", [32, 33])
@pytest.mark.parametrize("name", ["a.mp4", "a.mov", "a.webm"])
def test_a_video_carries_the_tags_of_its_conversion(tmp_path, name, side):
    colour = np.array([230.0, 25, 75])
    write_expanded(np.broadcast_to(colour[:, None], (side, side, 3, 5)), tmp_path / name)
    with sys.modules["av"].open(str(tmp_path / name)) as container:
        frames = list(container.decode(video=0))
    assert [frame.time for frame in frames] == pytest.approx(np.arange(5) / 25)
    assert (frames[0].colorspace, frames[0].color_range) == (1, 1)  # BT.709, limited range
    assert bytes(frames[0].planes[0])[0] == pytest.approx(
        16 + colour @ [0.2126, 0.7152, 0.0722] * 219 / 255, abs=1.5
    )
    assert np.abs(read(tmp_path / name)[..., 0] - colour).max() < 4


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
        write_expanded(SimpleNamespace(shape=shape, dtype=dtype), tmp_path / name)


@pytest.mark.parametrize(
    ("name", "shape", "module", "package"),
    [
        ("a.mp4", (4, 4, 3, 2), "av", "av"),
        ("a.png", (4, 4), "PIL.Image", "pillow"),
        ("a.tif", (4, 4), "tifffile", "tifffile"),
        ("a.nc", (4, 4), "netCDF4", "netCDF4"),
    ],
)
def test_a_missing_package_is_found_up_front(tmp_path, monkeypatch, name, shape, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {package}"):
        write_expanded(SimpleNamespace(shape=shape, dtype=float), tmp_path / name)
    assert not list(tmp_path.iterdir())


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
