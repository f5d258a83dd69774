"""Where the bytes of tiles are kept: in memory while they are few, and in a file when they are many."""

import io
import os
import tempfile
import threading
import weakref
from contextlib import suppress
from typing import BinaryIO

from sketchtt._support.files import in_temporary_folder

IN_MEMORY_BYTES = 64 << 20


class Store:
    """Bytes that can be appended to, and read by many threads. It closes its file when it is dropped."""

    def __init__(self, file: BinaryIO | None = None, most_in_memory: int = IN_MEMORY_BYTES) -> None:
        self._lock, self.size, self._most_in_memory = (
            threading.Lock(),
            0,
            min(most_in_memory, IN_MEMORY_BYTES),
        )
        self._adopt(io.BytesIO() if file is None else file)

    def append(self, data: bytes) -> int:
        """Return the offset at which `data` now lies."""
        offset = self.size
        if isinstance(self._file, io.BytesIO) and offset + len(data) <= self._most_in_memory:
            self._write(offset, data)
        else:
            with in_temporary_folder("a large result"):
                if isinstance(held := self._file, io.BytesIO):
                    self._adopt(tempfile.TemporaryFile())  # noqa: SIM115
                    self._write(0, held.getvalue())
                self._write(offset, data)
        self.size = offset + len(data)
        return offset

    def read(self, offset: int, length: int) -> bytes:
        """Return fewer than `length` bytes only at the end."""
        if hasattr(os, "pread") and not isinstance(self._file, io.BytesIO):
            # A forked process shares the file's position, and not the lock.
            return os.pread(self._file.fileno(), length, offset)
        with self._lock:
            self._file.seek(offset)
            return self._file.read(length)

    def _write(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        self._file.write(data)
        self._file.flush()

    def _adopt(self, file: BinaryIO) -> None:
        self._file, self.size = file, file.seek(0, os.SEEK_END)
        if not isinstance(file, io.BytesIO):
            weakref.finalize(self, _close, file)


class BorrowedStore(Store):
    """Reads a caller's file, which may be of any kind, and is left open."""

    def __init__(self, file: BinaryIO) -> None:
        self._lock, self._file, position = threading.Lock(), file, file.tell()
        self.size = file.seek(0, os.SEEK_END)
        file.seek(position)

    def read(self, offset: int, length: int) -> bytes:
        with self._lock:
            position = self._file.tell()
            self._file.seek(offset)
            data = self._file.read(length)
            self._file.seek(position)
            return data


def _close(file: BinaryIO) -> None:
    # Closing repeats a write that has failed, and has been reported.
    with suppress(OSError):
        file.close()
