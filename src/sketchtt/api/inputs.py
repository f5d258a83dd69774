"""The arguments that say how to open an input, and the opening of what sketchtt has saved."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict, TypeVar

from numpy.typing import DTypeLike

from sketchtt._support.archive import read_archive
from sketchtt._support.memory import parse_bytes
from sketchtt._support.printable import printable_errors
from sketchtt.api.compressed import Compressed
from sketchtt.api.compressed_dataset import CompressedDataset, public_form
from sketchtt.io.datasets.model import Dataset
from sketchtt.io.opening import open_dataset, open_variable
from sketchtt.io.saved import saved_in
from sketchtt.io.variable import Variable
from sketchtt.sketching.sketch import Sketch
from sketchtt.stt.file import is_stt, open_file
from sketchtt.train import TensorTrain, TrainMatrix

Function = TypeVar("Function", bound=Callable[..., Any])


class InputOptions(TypedDict, total=False):
    """The keyword arguments of every function that takes data: `axis`, and the options of `read`."""

    axis: int | None
    key: str | None
    shape: Sequence[int] | None
    index_base: int | None
    dtype: DTypeLike | None
    columns: Sequence[Any] | None
    value: Any
    decimal: str | None
    date_format: str | None


def showing_input_options(function: Function) -> Function:
    """Make ``help`` and the manual list `InputOptions` in place of a function's ``**options``."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    more = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in InputOptions.__annotations__.items()
        if name not in signature.parameters
    ]
    function.__signature__ = signature.replace(parameters=own + more)  # type: ignore[attr-defined]
    return function


def open_input(
    data: Any, missing: Any, options: Mapping[str, Any], takes_gaps: bool = True, weights: Any = None
) -> Variable:
    """Check the names of the `options`, and open `data` with them."""
    _require_known(options)
    if isinstance(data, CompressedDataset):
        raise TypeError("a CompressedDataset holds several arrays; choose one, as in dataset['name']")
    return open_variable(data, missing, takes_gaps=takes_gaps, weights=weights, **options)


def open_whole(data: Any, options: Mapping[str, Any]) -> Dataset | None:
    """Open all of `data` as it is stored, unless it is just an array."""
    _require_known(options)
    return open_dataset(data._file if isinstance(data, Compressed | CompressedDataset) else data, options)


def _require_known(options: Mapping[str, Any]) -> None:
    if unknown := options.keys() - InputOptions.__optional_keys__:
        raise TypeError(f"got an unexpected keyword argument {min(unknown)!r}")


def checked_memory(memory: int | str | None) -> int | None:
    """Return the argument `memory` in bytes."""
    return None if memory is None else parse_bytes(memory)


@printable_errors()
def load(path: str | os.PathLike[str]) -> TensorTrain | TrainMatrix | Sketch | Compressed | CompressedDataset:
    """Open a saved train, matrix, sketch or ``.stt`` file. Nothing is unpickled.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    TensorTrain, TrainMatrix, Sketch, Compressed or CompressedDataset
        What the file holds. An ``.stt`` file of more than 64 MiB stays on the disk, and its tiles are read
        and checked when they are needed.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, of another kind, or written by a newer version.
    """
    return public_form(open_file(path)) if is_stt(path) else saved_in(read_archive(path))
