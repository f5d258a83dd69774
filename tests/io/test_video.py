import pickle

import numpy as np
import pytest

from sketchtt.io import read

av = pytest.importorskip("av")
pytestmark = pytest.mark.filterwarnings("error")

FRAMES = np.random.default_rng(0).integers(0, 256, (18, 22, 3, 35), np.uint8)


def encode(path, codec, pixel_format, **container_options):
    with av.open(str(path), "w", options=container_options) as container:
        stream = container.add_stream(codec, rate=25, height=18, width=22, pix_fmt=pixel_format)
        for pixels in np.moveaxis(FRAMES, 3, 0):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels.copy(), format="rgb24")))
        container.mux(stream.encode())
    return path


@pytest.fixture
def video(tmp_path):
    return read(encode(tmp_path / "a.mkv", "ffv1", "bgr0").rename(tmp_path / "no-suffix"))


def test_a_lossless_video_is_its_frames(video):
    assert (video.shape, video.dtype, video.ndim, video.slice_axis) == (FRAMES.shape, np.uint8, 4, 3)
    np.testing.assert_array_equal(np.asarray(pickle.loads(pickle.dumps(video))), FRAMES, strict=True)


@pytest.mark.parametrize("start", [0, 20, 35])
def test_slices_from_a_start(video, start):
    assert [frame.tobytes() for frame in video.slices(start)] == [
        FRAMES[..., frame].tobytes() for frame in range(start, 35)
    ]


@pytest.mark.parametrize(
    "index", [np.s_[..., 3], np.s_[2:9, -1, :, 30:2:-4], np.s_[..., :17], np.s_[..., :0]]
)
def test_indexing(video, index):
    np.testing.assert_array_equal(video[index], FRAMES[index], strict=True)


@pytest.mark.parametrize("count", [32, 36, 48, 49])
@pytest.mark.parametrize("consume", [np.asarray, lambda video: list(video.slices())])
def test_a_wrong_count_is_an_error(video, count, consume):
    video.shape = (*video.shape[:3], count)
    with pytest.raises(ValueError, match=f"lists {count} frames but decodes to 35"):
        consume(video)


def test_reordered_frames_are_counted_and_decoded(tmp_path):
    video = read(encode(tmp_path / "a.mp4", "libx264", "yuv420p"))
    assert video.shape[3] == len(list(video.slices())) == 35


@pytest.mark.parametrize(
    ("name", "options"), [("a.mp4", {}), ("a.mp4", {"movflags": "faststart"}), ("a.avi", {})]
)
def test_a_truncated_video_is_refused(tmp_path, name, options):
    path = encode(tmp_path / name, "mpeg4", "yuv420p", **options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(ValueError, match=r"truncated|cannot be decoded"):
        read(path)


def test_a_video_shorter_than_its_header_says_gives_a_warning(video):
    video.path.write_bytes(video.path.read_bytes()[: video.path.stat().st_size // 2])
    with pytest.warns(UserWarning, match="may be truncated"):
        np.testing.assert_array_equal(read(video.path)[..., :9], FRAMES[..., :9])


def encode_planes(path, pixel_format, planes, **tags):
    """Store one frame without conversion or loss."""
    height, width = planes[0].shape
    frame = av.VideoFrame(width, height, pixel_format)
    for plane, samples in zip(frame.planes, planes, strict=True):
        np.frombuffer(plane, samples.dtype).reshape(plane.height, -1)[:, : plane.width] = samples
    with av.open(str(path), "w") as container:
        stream = container.add_stream("ffv1", rate=25, options=tags)
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = height, width, pixel_format
        container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


@pytest.mark.parametrize("colour_range", ["tv", "pc"])
@pytest.mark.parametrize("bits", [10, 12, 16])
def test_deep_gray_gives_the_stored_numbers(tmp_path, bits, colour_range):
    gray = np.random.default_rng(0).integers(0, 2**bits, (18, 22), np.uint16)
    video = read(encode_planes(tmp_path / "a.mkv", f"gray{bits}le", [gray], color_range=colour_range))
    assert video.dtype == np.uint16
    np.testing.assert_array_equal(video[..., 0], np.dstack([gray] * 3), strict=True)


@pytest.mark.parametrize("bits", [10, 12])
def test_deep_colour_keeps_every_level(tmp_path, bits):
    luma = np.arange(2**bits, dtype=np.uint16).reshape(32, -1)
    chroma = np.full_like(luma[::2, ::2], 2 ** (bits - 1))
    path = encode_planes(tmp_path / "a.mkv", f"yuv420p{bits}le", [luma, chroma, chroma], color_range="pc")
    assert len(np.unique(read(path)[:, :, 1, 0])) == 2**bits


@pytest.mark.parametrize("bits", [8, 10])
@pytest.mark.parametrize("colour_range", ["tv", "pc"])
@pytest.mark.parametrize(
    ("matrix", "red", "blue"),
    [("bt709", 0.2126, 0.0722), ("bt2020nc", 0.2627, 0.0593), ("unknown", 0.299, 0.114)],
)
def test_colours_follow_the_tags(tmp_path, matrix, red, blue, colour_range, bits):
    colour = np.array([0.9, 0.1, 0.3])
    luma = colour @ [red, 1 - red - blue, blue]
    chroma = (colour[[2, 0]] - luma) / (2 - 2 * np.array([blue, red]))
    levels = (
        [16 + 219 * luma, *128 + 224 * chroma] if colour_range == "tv" else [255 * luma, *128 + 255 * chroma]
    )
    planes = [
        np.full((side, side), round(level * 2 ** (bits - 8)), np.uint8 if bits == 8 else np.uint16)
        for side, level in zip((32, 16, 16), levels, strict=True)
    ]
    pixel_format = "yuv420p" if bits == 8 else "yuv420p10le"
    tags = {"colorspace": matrix, "color_range": colour_range, "color_trc": "smpte2084"}
    video = read(encode_planes(tmp_path / "a.mkv", pixel_format, planes, **tags))
    assert video.dtype == planes[0].dtype
    assert np.abs(video[..., 0] / np.iinfo(video.dtype).max - colour).max() < 3 / 255


def test_colours_that_cannot_be_converted_are_refused(tmp_path):
    path = encode_planes(tmp_path / "a.mkv", "yuv444p", [FRAMES[..., 0, 0]] * 3, colorspace="ycgco")
    with pytest.raises(ValueError, match="YCgCo"):
        np.asarray(read(path))


def test_tags_in_another_encoding_do_not_stop_a_read(tmp_path):
    gray = np.arange(18 * 22, dtype=np.uint16).reshape(18, 22)
    path = encode_planes(tmp_path / "a.mkv", "gray16le", [gray])
    # The file's tag ENCODER begins with these letters.
    assert b"Lavf" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"Lavf", "Lévf".encode("latin-1")))
    np.testing.assert_array_equal(read(path)[:, :, 0, 0], gray)
