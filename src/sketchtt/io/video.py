"""Video, decoded frame by frame through PyAV."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchtt._support.optional import import_optional
from sketchtt._support.printable import printable, printable_errors
from sketchtt.io.lazy import LazyArray
from sketchtt.io.notices import warn_about
from sketchtt.io.video_colour import RgbReader

# Of the video that is written.
FRAMES_A_SECOND = 25
# Frames are the fastest axis of the result, so placing several at once saves passes over it.
_FRAMES_PLACED_TOGETHER = 16
_MICROSECONDS = 1e6
_DURATION_SLACK_SECONDS = 0.2


class Video(LazyArray):
    """The first video stream of a file, as height × width × colour × frame in RGB.

    Up to 8 bits give uint8. More give uint16: the stored numbers for gray, and 0 to 65535 for colour.
    Each indexing decodes from the first frame to the last one asked for. `slices` visits all in one decode.
    """

    slice_axis = 3

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        with opened_video(self.path) as (container, stream):
            count = self._count_frames(container, stream)
            self.shape = (stream.codec_context.height, stream.codec_context.width, 3, count)
            if 0 in self.shape:
                raise ValueError("it holds no frames")
            self.dtype = RgbReader(stream.codec_context.format).dtype

    def slices(self, start: int = 0) -> Generator[NDArray[Any], None, None]:
        """Yield the frames from `start` on, holding only those that the decoder needs.

        Parameters
        ----------
        start : int, optional
            The first frame to yield. Earlier ones are decoded too, since later ones depend on them.

        Yields
        ------
        numpy.ndarray
            One frame, shaped (height, width, 3).

        Raises
        ------
        ValueError
            If decoding fails, or the number or size of the frames is not what `shape` says.
        """
        if not 0 <= start <= self.shape[3]:
            raise ValueError(f"start must be from 0 to {self.shape[3]}, not {start}")
        return self._decode(range(start, self.shape[3]))

    def _count_frames(self, container: Any, stream: Any) -> int:
        """Count packets, which needs no decoding and is right where the header's count is absent or stale."""
        count, seconds = 0, 0.0
        for packet in container.demux():
            if packet.pts is not None:
                seconds = max(seconds, float((packet.pts + (packet.duration or 0)) * packet.time_base))
            if packet.stream_index == stream.index:
                if packet.is_corrupt:
                    raise ValueError(f"it is truncated or damaged after {count} frames")
                count += packet.size > 0 and not packet.is_discard
        promised = (container.duration or 0) / _MICROSECONDS
        if 0 < seconds < promised - _DURATION_SLACK_SECONDS:
            warn_about(self.path, f"it ends after {seconds:.1f} of {promised:.1f} s and may be truncated")
        return count

    def _read_box(self, box: tuple[slice, ...]) -> NDArray[Any]:
        wanted = [range(size)[part] for size, part in zip(self.shape, box, strict=True)]
        block = np.empty([len(axis) for axis in wanted], self.dtype)
        with closing(self._decode(wanted[3])) as frames:
            for first in range(0, len(wanted[3]), _FRAMES_PLACED_TOGETHER):
                batch = np.stack([frame[box[:3]] for frame in islice(frames, _FRAMES_PLACED_TOGETHER)])
                block[..., first : first + len(batch)] = np.moveaxis(batch, 0, -1)
            if wanted[3][-1] == self.shape[3] - 1:
                next(frames, None)  # reaches the check for frames beyond the count
        return block

    def _decode(self, wanted: range) -> Generator[NDArray[Any], None, None]:
        height, width, _, expected = self.shape
        count = 0
        with printable_errors(), opened_video(self.path) as (container, stream):
            stream.codec_context.thread_type = "AUTO"
            to_rgb = RgbReader(stream.codec_context.format)
            for frame in container.decode(stream):
                if (frame.height, frame.width) != (height, width):
                    raise ValueError(
                        f"{self.path}: the size changes at frame {count}, to {frame.height} × {frame.width}"
                    )
                if frame.is_corrupt:
                    raise ValueError(f"{self.path}: frame {count} is damaged")
                if count in wanted:
                    yield to_rgb(frame)
                count += 1
        if count != expected:
            raise ValueError(
                f"{printable(str(self.path))} lists {expected} frames but decodes to {count}; "
                "if it is not damaged, encode it again"
            )


@contextmanager
def opened_video(path: Path) -> Iterator[tuple[Any, Any]]:
    av = import_optional("av", "reading video")
    # PyAV up to 18 needs this to open a file whose tags are not in UTF-8. Later ones refuse it.
    lenient = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    try:
        # A playlist under a video's name must not reach the network. As plain `options`, this setting
        # makes PyAV 12 crash on MPEG program streams.
        with av.open(
            str(path.absolute()), container_options={"protocol_whitelist": "file"}, **lenient
        ) as container:
            if not container.streams.video:
                raise ValueError("it has no video stream")
            yield container, container.streams.video[0]
    except av.FFmpegError as error:
        raise ValueError(f"{path} cannot be decoded: {error.strerror}") from error
