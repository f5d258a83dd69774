import numpy as np
import pytest

from sketchtt.io import read

Image = pytest.importorskip("PIL.Image")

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


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89PNG\r\n\x1a\n" + bytes(16) + b"\x10\x02", "16-bit PNG"),
        (b"\x01\xda\0\2\0\2\0\1\0\1\0\1".ljust(514, b"\0"), "16-bit SGI"),
        (b"\xff\xd8\xff\xc1\0\x0b\x0c\0\1\0\1\1\1\x11\0", "12-bit JPEG"),
    ],
    ids=["PNG", "SGI", "JPEG"],
)
def test_deep_pictures_are_not_cut_to_eight_bits(tmp_path, content, message):
    (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a.png")


def test_avif_is_read_only_at_eight_bits(tmp_path):
    if ".avif" not in Image.registered_extensions():
        pytest.skip("this Pillow lacks AVIF")
    Image.fromarray(RGB).save(tmp_path / "a.avif")
    assert read(tmp_path / "a.avif").shape == RGB.shape
    content = bytearray((tmp_path / "a.avif").read_bytes())
    content[content.index(b"av1C") + 6] |= 0x40
    (tmp_path / "a.avif").write_bytes(content)
    with pytest.raises(ValueError, match="AVIF picture of 10 or 12 bits"):
        read(tmp_path / "a.avif")


def save_jpeg2000(path, pixels, bits, signed=False):
    """Declare a depth that Pillow cannot write. The samples keep their distance from mid-gray."""
    Image.fromarray(pixels).save(path, "JPEG2000", no_jp2=True)
    content = bytearray(path.read_bytes())
    for channel in range(content[41]):
        content[42 + 3 * channel] = bits - 1 + 128 * signed
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(("bits", "signed"), [(12, False), (16, False), (12, True), (16, True)])
def test_gray_jpeg2000_gives_the_stored_numbers(tmp_path, bits, signed):
    centred = STACK[0].astype(int) * 80 - 2000
    path = save_jpeg2000(tmp_path / "a.jp2", np.uint16(centred + 2**15), bits, signed)
    np.testing.assert_array_equal(read(path), centred + (0 if signed else 2 ** (bits - 1)))


def test_colour_jpeg2000_is_read_only_at_eight_bits(tmp_path):
    np.testing.assert_array_equal(read(save_jpeg2000(tmp_path / "a.jp2", RGB, 8)), RGB, strict=True)
    with pytest.raises(ValueError, match="12-bit JPEG 2000"):
        read(save_jpeg2000(tmp_path / "a.jp2", RGB, 12))


@pytest.mark.parametrize("maximum", [1, 100, 255, 256, 4095, 65535])
@pytest.mark.parametrize("kind", [2, 3, 5, 6])
def test_pgm_and_ppm_give_the_stored_numbers(tmp_path, kind, maximum):
    shape, dtype = (4, 5, 3) if kind % 3 == 0 else (4, 5), np.min_scalar_type(maximum)
    pixels = np.random.default_rng(0).integers(0, maximum, shape, dtype, endpoint=True)
    text = " # a remark\n".join(map(str, pixels.ravel())).encode()
    body = text if kind < 5 else pixels.astype(dtype.newbyteorder(">")).tobytes()
    (tmp_path / "a.pgm").write_bytes(b"P%d\n# 1 camera\n5 4\n%d\n" % (kind, maximum) + body)
    np.testing.assert_array_equal(read(tmp_path / "a.pgm"), pixels, strict=True)


def test_pgm_pictures_in_one_file_are_frames(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 2 1 255\n\n P5 2 1 255\n#\t\n")
    assert read(tmp_path / "a.pgm").tolist() == [[[10, 35], [32, 9]]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"P5 2 2 4095\n\0\1\0\2\0", "declares 4 samples, but it holds 2"),
        (b"P2 2 1 9\n1 2 3", "declares 2 samples, but it holds 3"),
        (b"P5 1 1 4095\n\xff\x0f", "the sample 65295, but its header allows only 0 to 4095"),
        (b"P2 1 1 70000\n1", "maximum must be from 1 to 65535"),
        (b"P5 2 2", "header does not give"),
    ],
)
def test_a_pgm_that_contradicts_its_header_is_refused(tmp_path, content, message):
    (tmp_path / "a.pgm").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a.pgm")
