"""Where the bytes of tiles are kept: in memory while they are few, and in a file when they are many."""

import io
import os
import tempfile
import threading
import weakref
from typing import BinaryIO

IN_MEMORY_BYTES = 64 << 20


class Store:
    """Bytes that can be appended to, and read by many threads. It closes its file when it is dropped."""

    def __init__(self, file: BinaryIO | None = None) -> None:
        self._lock, self.size = threading.Lock(), 0
        self._adopt(io.BytesIO() if file is None else file)

    def append(self, data: bytes) -> int:
        """Return the offset at which `data` now lies."""
        offset = self.size
        if isinstance(self._file, io.BytesIO) and offset + len(data) > IN_MEMORY_BYTES:
            held = self._file.getvalue()
            self._adopt(tempfile.TemporaryFile())  # noqa: SIM115
            self._file.write(held)
        self._file.seek(offset)
        self._file.write(data)
        self._file.flush()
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

    def _adopt(self, file: BinaryIO) -> None:
        self._file, self.size = file, file.seek(0, os.SEEK_END)
        weakref.finalize(self, file.close)
