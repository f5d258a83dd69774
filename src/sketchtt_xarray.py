"""The backend through which xarray opens ``.stt`` files.

xarray imports every installed backend before it opens any file. So this module stands outside the package,
and imports it only when there is an ``.stt`` file to open.
"""

import os
from collections.abc import Iterable
from typing import Any

from xarray.backends import BackendEntrypoint

_MAGIC = b"\x89STT"


class SketchttBackend(BackendEntrypoint):
    """Opens a file as a Dataset with one lazy variable."""

    description = "Open the .stt files of sketchtt"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Say whether the name ends in ``.stt``, or the content begins as that of such a file."""
        if isinstance(filename_or_obj, bytes | memoryview):
            return bytes(filename_or_obj[: len(_MAGIC)]) == _MAGIC
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        name = os.path.expanduser(filename_or_obj)
        if str(name).lower().endswith(".stt"):
            return True
        if not os.path.isfile(name) or not os.access(name, os.R_OK):
            return False
        with open(name, "rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None, **decoding: Any
    ) -> Any:
        """Open a path, bytes or a binary file. Values are stored decoded, so `decoding` changes nothing."""
        from sketchtt.api.xarray_files import open_dataset

        return open_dataset(filename_or_obj).drop_vars(drop_variables or (), errors="ignore")
