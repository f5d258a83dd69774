"""What the results of `compress` have in common: they are the bytes of an ``.stt`` file."""

import os
from typing import Any

from sketchtt._support.files import atomic_path
from sketchtt._support.printable import printable_errors
from sketchtt.stt.file import File, from_bytes


def file_in(data: bytes | File) -> File:
    return data if isinstance(data, File) else from_bytes(bytes(memoryview(data)))


class Stored:
    """A subclass supplies the `_file`."""

    _file: File

    @property
    def nbytes(self) -> int:
        """The size of the whole file, with all that it holds."""
        return self._file.nbytes

    def to_bytes(self) -> bytes:
        """Return what `save` would write. This class opens those bytes again."""
        return self._file.to_bytes()

    @printable_errors()
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an ``.stt`` file, which appears whole or not at all. `sketchtt.load` opens it.

        Parameters
        ----------
        path : str or path-like
            The exact name: no suffix is added, and an existing file is replaced.
        """
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            file.writelines(self._file.pieces())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.to_bytes(),)
