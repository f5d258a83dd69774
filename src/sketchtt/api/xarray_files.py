"""An ``.stt`` file as xarray's Datasets. Importing this module imports xarray."""

import os
import posixpath
from typing import Any

from sketchtt._support.printable import printable_errors
from sketchtt.io.stt_datasets import read_stt
from sketchtt.io.to_xarray import open_groups


@printable_errors()
def open_file(source: Any, group: str | None, has_children: bool, **decoders: Any) -> dict[str, Any]:
    """Return a group, and perhaps those below it, by the paths that xarray's backend for NetCDF gives them.

    `source` is a path, bytes or a binary file. Only the tiles that are read are decoded.
    """
    is_path = isinstance(source, str | os.PathLike)
    dataset = read_stt(os.path.abspath(os.path.expanduser(source)) if is_path else source)
    top = (group or "").strip("/")
    below = [
        path
        for path in dataset.groups
        if has_children and path != top and f"{path}/".startswith(top and f"{top}/")
    ]
    paths = [top, *below]
    names = [posixpath.relpath(f"/{path}", f"/{top}") if group else f"/{path}" for path in paths]
    return dict(zip(names, open_groups(dataset, paths, **decoders), strict=True))
