import numpy as np
import pytest

from sketchtt.formats import read

Image = pytest.importorskip("PIL.Image")
tifffile = pytest.importorskip("tifffile")

RGB = np.random.default_rng(0).integers(0, 256, (6, 8, 3), np.uint8)
STACK = np.arange(5 * 6 * 8, dtype=np.uint16).reshape(5, 6, 8)


@pytest.mark.parametrize("pixels", [RGB, RGB[..., 0], STACK[4] * 200])
def test_png_under_any_name(tmp_path, pixels):
    Image.fromarray(pixels).save(tmp_path / "picture.npy", "PNG")
    np.testing.assert_array_equal(read(tmp_path / "picture.npy"), pixels, strict=True)


def test_a_palette_becomes_colours(tmp_path):
    Image.fromarray(RGB).quantize().save(tmp_path / "a.png")
    np.testing.assert_array_equal(read(tmp_path / "a.png"), RGB)


def test_an_animation_has_its_frames_last(tmp_path):
    Image.fromarray(RGB).save(tmp_path / "a.gif", save_all=True, append_images=[Image.fromarray(~RGB)])
    np.testing.assert_array_equal(read(tmp_path / "a.gif"), np.stack([RGB, ~RGB], axis=-1))


def test_a_photograph_is_turned_upright(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(RGB).save(tmp_path / "a.jpg", exif=exif)
    assert read(tmp_path / "a.jpg").shape == (8, 6, 3)


def test_deep_colour_is_not_cut_to_eight_bits(tmp_path):
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(16) + b"\x10\x02")
    with pytest.raises(ValueError, match="16-bit"):
        read(tmp_path / "a.png")


@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"compression": "zlib"}, {"imagej": True}])
def test_tiff_stacks_have_their_pages_first(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", STACK, **options)
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), STACK)
    whole = (tmp_path / "a.tif").read_bytes()
    (tmp_path / "cut.tif").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(ValueError, match="truncated"):
        read(tmp_path / "cut.tif")


def test_tiff_pages_appended_one_by_one(tmp_path):
    for page in STACK:
        tifffile.imwrite(tmp_path / "a.tif", page, append=True)
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), STACK)


def test_unlike_tiff_series_take_a_key(tmp_path):
    for series in (STACK, RGB):
        tifffile.imwrite(tmp_path / "a.tif", series, append=True)
    with pytest.raises(ValueError, match=r"'0' \(5, 6, 8\), '1' \(6, 8, 3\)"):
        read(tmp_path / "a.tif")
    np.testing.assert_array_equal(read(tmp_path / "a.tif", key=1), RGB)
