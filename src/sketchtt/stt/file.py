"""An ``.stt`` file of any version, opened or yet to be written."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

from sketchtt._support.memory import require_memory
from sketchtt._support.printable import printable
from sketchtt.stt.cache import TileCache
from sketchtt.stt.container import UNNAMED, Container, Joined, naming
from sketchtt.stt.container_v1 import read_version_1
from sketchtt.stt.directory import VERSION, read_version_2, segment_of
from sketchtt.stt.fields import require
from sketchtt.stt.header import MAGIC, Part, Segment
from sketchtt.stt.store import IN_MEMORY_BYTES, Store


@dataclass(frozen=True, eq=False)
class File:
    """The `arrays` are what the `segments` hold. A file that was read is written again byte for byte."""

    segments: Sequence[Segment]
    arrays: Sequence[Joined]
    name: str = UNNAMED
    # That of a file which was opened lazily. It then pickles as its name, so that Dask sends no data.
    path: str | None = None
    cache: TileCache = field(default_factory=TileCache)

    @cached_property
    def nbytes(self) -> int:
        return len(self.segments[-1].root) + sum(segment.nbytes for segment in self.segments)

    @property
    def fingerprint(self) -> int:
        """A checksum that covers the directories, and so those of the tiles."""
        return self.segments[-1].fingerprint

    @property
    def descriptions(self) -> list[bytes]:
        return [segment.description for segment in self.segments]

    def pieces(self) -> Iterator[bytes]:
        """Yield the bytes of the file."""
        yield self.segments[-1].root
        parts = [iter(array.parts) for array in self.arrays]
        for segment in self.segments:
            for container in (next(parts[part.number]) for part in segment.parts):
                yield from map(container.bytes_of, container.header.places())
            yield segment.directory

    def __reduce__(self) -> tuple[Any, ...]:
        return (reopened, (self.path, self.fingerprint)) if self.path else (from_bytes, (self.to_bytes(),))

    def to_bytes(self) -> bytes:
        require_memory(2 * self.nbytes, "the bytes of the compressed data", "save it to a file")
        return b"".join(self.pieces())


# The tasks of one process share a file and its cache, for as long as any of them holds it.
_OPEN: WeakValueDictionary[tuple[str, int], File] = WeakValueDictionary()


def file_of(arrays: Sequence[Joined], descriptions: Sequence[bytes] = (b"",)) -> File:
    """Lay out a file, with a segment for each of the `descriptions`."""
    segments: list[Segment] = []
    for depth, description in enumerate(descriptions):
        parts = [
            Part(array.parts[depth].header, array.parts[depth].entries, number, array.axis)
            for number, array in enumerate(arrays)
            if depth < len(array.parts)
        ]
        segments.append(segment_of(parts, description, segments))
    return File(segments, arrays)


def is_stt(path: str | os.PathLike[str]) -> bool:
    """Say whether `path` is a regular file that begins as ours do, or is named as they are."""
    name = os.path.expanduser(path)
    with suppress(OSError):
        if os.path.isfile(name):
            with open(name, "rb") as file:
                start = file.read(len(MAGIC))
            # A train's archive may have any name.
            return start == MAGIC or (name.lower().endswith(".stt") and not start.startswith(b"PK"))
    return False


def open_file(path: str | os.PathLike[str], is_lazy: bool = False) -> File:
    """Check and hold a small file whole. A large one stays open, and each tile is checked as it is read."""
    name = os.path.expanduser(path)
    store, name = Store(open(name, "rb")), printable(name)  # noqa: SIM115
    return (
        from_bytes(store.read(0, store.size), name)
        if store.size <= IN_MEMORY_BYTES and not is_lazy
        else parse(store, name)
    )


def reopened(path: str, fingerprint: int | None = None) -> File:
    """Open a file lazily, as it was when it had this `fingerprint`."""
    if fingerprint is None or (file := _OPEN.get((path, fingerprint))) is None:
        store = Store(open(path, "rb"))  # noqa: SIM115
        file = replace(parse(store, printable(path), fingerprint=fingerprint), path=path)
        _OPEN[path, file.fingerprint] = file
    return file


def from_bytes(data: bytes, name: str = UNNAMED) -> File:
    """Check the bytes of a whole file."""
    file = parse(Store(io.BytesIO(data)), name)
    for _ in file.pieces():
        pass
    return file


def parse(store: Store, name: str = UNNAMED, only_ends: bool = False, fingerprint: int | None = None) -> File:
    """Read the directories, or `only_ends`. With a `fingerprint`, leave out what was appended since."""
    start = store.read(0, len(MAGIC) + 1)
    if not start.startswith(MAGIC):
        cause = "it is truncated" if MAGIC.startswith(start) else "it does not begin as an .stt file does"
        raise ValueError(f"{name} is not a sketchtt file: {cause if start else 'it is empty'}")
    if (version := int.from_bytes(start[len(MAGIC) :])) > VERSION:
        raise ValueError(
            f"{name} is corrupt, or in version {version} of the .stt format, which is newer than this "
            f"sketchtt reads (up to {VERSION}); upgrade sketchtt"
        )
    with naming(name):
        require(version, "it has no version")
        segments = [read_version_1(store, name)] if version == 1 else read_version_2(store, name, only_ends)
        while fingerprint not in (None, segments[-1].fingerprint):
            if not (segments := segments[:-1]):
                raise ValueError(f"{name} has been replaced since it was opened")
        return File(segments, _arrays_in(segments, store, name), name)


def _arrays_in(segments: list[Segment], store: Store, name: str) -> list[Joined]:
    first, *later = segments
    require(first.description or len(first.parts) == 1, "it does not say what its variables are")
    parts = [[part] for part in first.parts]
    for segment in later:
        growing = [(part.number, part.axis) for part in segment.parts]
        require(
            growing == [(part.number, part.axis) for part in later[0].parts], "its segments differ in kind"
        )
        require(len(dict(growing)) == len(growing), "a segment has a variable twice")
        for part in segment.parts:
            require(part.number < len(parts), "a part continues nothing")
            require(_kind(part, part.axis) == _kind(parts[part.number][0], part.axis), "its parts do not fit")
            parts[part.number].append(part)
    return [
        Joined(tuple(Container(part.header, part.entries, store, name) for part in own), own[-1].axis)
        for own in parts
    ]


def _kind(part: Part, axis: int) -> tuple[object, ...]:
    shape = part.header.shape
    return part.header.dtype, len(shape), shape[:axis], shape[axis + 1 :]
