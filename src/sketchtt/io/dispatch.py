"""Reading a path in whichever format it has."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from sketchtt._support.printable import printable_errors
from sketchtt.arrays import DecodedArray, is_a
from sketchtt.io.datasets.labelling import decoded_array
from sketchtt.io.datasets.model import Dataset
from sketchtt.io.datasets.roles import choose_variable
from sketchtt.io.formats import TABLE_OPTIONS, Format, recognise
from sketchtt.io.tables import read_frame


@printable_errors()
def read(
    path: Any,
    *,
    key: str | int | None = None,
    shape: Iterable[int] | None = None,
    index_base: int | Sequence[int] | None = None,
    decimal: str | None = None,
    dtype: DTypeLike | None = None,
    columns: Sequence[Any] | None = None,
    value: Any = None,
    date_format: str | None = None,
) -> Any:
    """Open the tensor in a file or a DataFrame.

    The format is recognised by content, and failing that by suffix. Nothing is unpickled.

    Parameters
    ----------
    path : str, path-like or pandas.DataFrame
        A NumPy, NetCDF, HDF5, MATLAB, NIfTI, ENVI, image, TIFF, video or raw binary file, a Zarr folder or
        zip file, a long table in CSV or Parquet, or text: FROSTT coordinates, MatrixMarket or Tensor Toolbox.
        Text may be compressed with gzip, bzip2 or xz.
    key : str or int, optional
        The array to take from a file that holds several: its name, or the number of a TIFF series.
    shape : sequence of int, optional
        The mode sizes of a raw binary file, with the fastest last, or of coordinate text, where by default
        each mode ends at its largest index.
    index_base : {0, 1} or sequence of them, optional
        The first index in sparse text, for all columns or for each. By default it is 1, unless a zero index
        shows otherwise, which gives a warning.
    decimal : {".", ","}, optional
        The decimal mark of text. Needed only where every number could also be read as thousands (1,234).
    dtype : data-type, optional
        The type of the numbers in a raw binary file, such as ``"float32"`` or ``">i2"``.
    columns : sequence, optional
        The columns of a long table whose labels make the modes. By default, all but `value`.
    value : optional
        The column of a long table that holds the values. By default, the only one besides `columns`.
    date_format : str, optional
        How a table writes its dates, such as ``"%d/%m/%Y"``. Needed only where that is ambiguous.

    Returns
    -------
    SparseTensor, numpy.ndarray or lazy array
        ``.npy`` and raw files are memory-mapped. NetCDF, HDF5, Zarr, MATLAB 7.3, NIfTI, ENVI and video give
        objects that have ``shape`` and ``dtype`` and read only when sliced or passed to `numpy.asarray`.
        A TIFF with gaps gives a masked array. Tables, NetCDF, NIfTI, ENVI and Zarr groups from
        xarray also have ``labels``.

    Raises
    ------
    ValueError
        If the content is malformed or ambiguous, or an option does not apply to the format.
    ImportError
        If the format needs a package that is missing. The message gives the command that installs it.
    """
    given: dict[str, Any] = {"key": key, "shape": shape, "index_base": index_base, "decimal": decimal}
    given |= {"dtype": dtype, "columns": columns, "value": value, "date_format": date_format}
    array = read_file(path, {name: option for name, option in given.items() if option is not None})
    # A plain HDF5 or Zarr array is of more use as its library's own object, if that gives the right numbers.
    is_plain = isinstance(array, DecodedArray) and array.labels is None and array.dtype == array.stored.dtype
    return array.stored if is_plain else array


def read_file(path: Any, options: dict[str, Any]) -> Any:
    """Do the work of `read`, with the `options` that were given, and keep every array's conventions."""
    if (decimal := options.get("decimal")) not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if is_a(path, "pandas", "DataFrame"):
        if others := [name for name in options if name not in TABLE_OPTIONS]:
            raise ValueError(f"{others[0]} does not apply to a DataFrame")
        return read_frame(path, **options)
    with _reading(path, options) as (file, chosen):
        if chosen.reader:
            return chosen.reader(file, **options)
        dataset = chosen.dataset_reader(file, None)
        assert dataset is not None
        return decoded_array(dataset, choose_variable(dataset, None), file)


@printable_errors()
def read_dataset(path: Any, options: dict[str, Any]) -> Dataset | None:
    """Return all that a file holds, or ``None`` if `read_file` loses nothing of it.

    The option ``key`` is left to the caller, unless the result names a ``main`` variable.
    """
    with _reading(path, options) as (file, chosen):
        return chosen.dataset_reader(file, options.get("key"))


def omitted_from(path: Any, options: dict[str, Any]) -> list[str]:
    """Name the parts of a file that neither `read_file` nor `read_dataset` gives."""
    with _reading(path, options) as (file, chosen), warnings.catch_warnings(action="ignore"):
        return list(chosen.omitted(file, options.get("key")))


@contextmanager
def _reading(path: Any, options: dict[str, Any]) -> Iterator[tuple[Path, Format]]:
    """Give a file with its format, which must take the `options`, and name both if reading it fails."""
    file = Path(os.path.expanduser(path))
    chosen = recognise(file, options)
    for name in options:
        if name not in chosen.options:
            raise ValueError(f"{file}: {name} does not apply to {chosen.name} files")
    try:
        yield file, chosen
    except (ImportError, MemoryError, PermissionError, Warning):
        raise
    except Exception as error:
        # Each library has exceptions of its own for a damaged file.
        detail = error if type(error) is ValueError else f"{error} ({type(error).__name__})"
        raise ValueError(f"cannot read {file} as {chosen.name}: {detail}") from error
