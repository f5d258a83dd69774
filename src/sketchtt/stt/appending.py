"""A segment is added to a file, which is readable at every moment, as it was before or as it is after."""

import errno
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import BinaryIO

from sketchtt._support.files import writable_target
from sketchtt._support.permissions import withhold_rights
from sketchtt._support.printable import printable
from sketchtt.stt.container import Container
from sketchtt.stt.directory import GROWING, end_of, flagged_root, segment_of
from sketchtt.stt.file import File, parse
from sketchtt.stt.header import Part
from sketchtt.stt.store import BorrowedStore


@contextmanager
def growing(path: str | os.PathLike[str]) -> Iterator[tuple[BinaryIO, File]]:
    """Wait for other writers, and yield the open file with its first and last segments."""
    name = os.path.expanduser(path)
    with open(writable_target(name), "r+b", buffering=0) as stream:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX)
        file = parse(BorrowedStore(stream), printable(name), only_ends=True)
        if not file.segments[0].directory:
            raise ValueError(
                f"{name} is in version 1 of the .stt format, which cannot grow; compress its original again"
            )
        yield stream, file


def add_segment(
    stream: BinaryIO, file: File, added: Mapping[int, tuple[Container, int]], description: bytes
) -> None:
    """Write a container for each of some variables, which continues it along an axis."""
    last = file.segments[-1]
    parts = [Part(each.header, each.entries, number, axis) for number, (each, axis) in sorted(added.items())]
    segment = segment_of(parts, description, file.segments)
    try:
        withhold_rights(stream.fileno())
    except OSError as error:
        cause = "more users may read it than the new data, and its permissions cannot be changed"
        raise OSError(error.errno, cause, file.name) from None
    try:
        _write_root(stream, flagged_root(last, GROWING))
        # A writer that was killed may have left something here.
        stream.truncate(end_of(last))
        stream.seek(end_of(last))
        for container in (added[part.number][0] for part in parts):
            for place in container.header.places():
                _write(stream, container.bytes_of(place))
        _write(stream, segment.directory)
        os.fsync(stream.fileno())
    except BaseException as error:
        with suppress(OSError):
            stream.truncate(end_of(last))
            os.fsync(stream.fileno())
            _write_root(stream, last.root)
        if isinstance(error, OSError):
            raise OSError(error.errno or errno.EIO, error.strerror, file.name) from None
        raise
    _write_root(stream, segment.root)


def _write_root(stream: BinaryIO, root: bytes) -> None:
    """These few bytes lie in one sector, and so change all at once."""
    stream.seek(0)
    _write(stream, root)
    os.fsync(stream.fileno())


def _write(stream: BinaryIO, data: bytes) -> None:
    left = memoryview(data)
    while left:
        left = left[stream.write(left) :]
