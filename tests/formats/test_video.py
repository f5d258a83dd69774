import pickle

import numpy as np
import pytest

from sketchtt.formats import read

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
