"""The backend through which xarray opens ``.stt`` files.

xarray imports every installed backend before it opens any file. So this module stands outside the package,
and imports it only when there is an ``.stt`` file to open.
"""

import os
from typing import Any

from xarray import DataTree
from xarray.backends import BackendEntrypoint

_MAGIC = b"\x89STT"
_DECODERS = ("mask_and_scale", "decode_times", "concat_characters", "decode_coords", "use_cftime")


class SketchttBackend(BackendEntrypoint):
    """Opens a path, bytes or a binary file lazily, and takes the arguments of xarray's own backends."""

    description = "Open the .stt files of sketchtt"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "group", "decode_timedelta", *_DECODERS)
    supports_groups = True

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Say whether the name ends in ``.stt``, or the content begins as that of such a file."""
        if isinstance(filename_or_obj, bytes | memoryview):
            return bytes(filename_or_obj[: len(_MAGIC)]) == _MAGIC
        if not isinstance(filename_or_obj, str | os.PathLike):
            return _start_of(filename_or_obj) == _MAGIC
        name = os.path.expanduser(filename_or_obj)
        if str(name).lower().endswith(".stt"):
            return True
        if not os.path.isfile(name) or not os.access(name, os.R_OK):
            return False
        with open(name, "rb") as file:
            return _start_of(file) == _MAGIC

    def open_dataset(self, filename_or_obj: Any, **options: Any) -> Any:
        """Open one group, by default the root."""
        (dataset,) = self._open("open_dataset", filename_or_obj, options).values()
        return dataset

    def open_groups_as_dict(self, filename_or_obj: Any, **options: Any) -> dict[str, Any]:
        """Open a group and all that are below it."""
        return self._open("open_groups", filename_or_obj, options)

    def open_datatree(self, filename_or_obj: Any, **options: Any) -> Any:
        """Open a group and all that are below it, as a tree."""
        groups = self._open("open_datatree", filename_or_obj, options)
        tree = DataTree.from_dict(groups)
        for path, dataset in groups.items():
            tree[path].set_close(dataset._close)
        return tree

    def _open(self, caller: str, source: Any, options: dict[str, Any]) -> dict[str, Any]:
        from sketchtt.api.xarray_files import open_file

        if unknown := [name for name in options if name not in self.open_dataset_parameters]:
            raise TypeError(f"{caller}() got an unexpected keyword argument {unknown[0]!r}")
        return open_file(source, options.pop("group", None), caller != "open_dataset", **options)


def _start_of(file: Any) -> Any:
    """Return the first bytes of a file in which one can seek, and leave it where it was."""
    try:
        position = file.tell()
        file.seek(0)
    except (AttributeError, OSError, ValueError):
        return None
    try:
        return file.read(len(_MAGIC))
    except (OSError, ValueError):
        return None
    finally:
        file.seek(position)
