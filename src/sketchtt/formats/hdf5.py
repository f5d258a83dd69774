"""HDF5 datasets, through h5py."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sketchtt._support.optional import import_optional
from sketchtt.formats.notices import warn_if_packed
from sketchtt.formats.selection import choose_key, holds_numbers


def read_hdf5(path: Path, key: str | int | None = None) -> Any:
    """Return an ``h5py.Dataset``. Its file stays open for as long as it lives."""
    with open_hdf5(path) as file:
        # A key may name a link, which a walk does not visit, and spares the walk of a large file.
        dataset: Any = file.get(str(key)) if key else None
        if not _is_tensor(dataset):
            shapes: dict[str, tuple[int, ...]] = {}
            file.visititems(lambda name, item: shapes.update({name: item.shape} if _is_tensor(item) else {}))
            dataset = file[choose_key(shapes, key)]
        warn_if_packed(path, dataset.attrs)
        return dataset


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open `path` for reading, and close it only if the block fails."""
    file = import_optional("h5py", "reading HDF5 and MATLAB 7.3 files").File(path, "r")
    try:
        yield file
    except BaseException:
        file.close()
        raise


def _is_tensor(item: Any) -> bool:
    return bool(getattr(item, "shape", None)) and holds_numbers(item.dtype)
