"""The entry points that check an ``.stt`` file against its original, and that add steps to it."""

import os
from typing import Any, Unpack

from sketchtt._support.printable import printable_errors
from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt.api.compressed import Compressed
from sketchtt.api.compressed_dataset import CompressedDataset
from sketchtt.api.goals import by_variable, missing_of
from sketchtt.api.inputs import InputOptions, checked_memory, open_input, open_whole, showing_input_options
from sketchtt.arrays import Missing
from sketchtt.coding.levels import checked_level
from sketchtt.coding.settings import Effort, Level
from sketchtt.engine.appending import steps_of_array, steps_of_dataset
from sketchtt.engine.encode import Means
from sketchtt.engine.verifying import Verification, request_of, verify_array, verify_dataset
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.datasets.roles import choose_variable, main_variables
from sketchtt.io.opening import omissions_of
from sketchtt.io.small_files.error_notes import with_earlier_errors
from sketchtt.io.small_files.reading import dataset_in, labels_of_array, reader_of
from sketchtt.io.variable import Variable
from sketchtt.sources.source import Reading
from sketchtt.stt.appending import add_segment, growing
from sketchtt.stt.file import open_file
from sketchtt.stt.reading import TileReader


@showing_input_options
@printable_errors()
def verify(
    original: Any,
    stored: str | os.PathLike[str] | Compressed | CompressedDataset,
    *,
    missing: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    memory: int | str | None = None,
    **options: Unpack[InputOptions],
) -> Verification:
    """Check that an ``.stt`` file holds everything in its original, within the goals that it records.

    Both are read in blocks, and every cell is decoded and compared.

    Parameters
    ----------
    original : path, xarray object, or anything that `compress` takes
        It may also be one of the files that were appended.
    stored : path, Compressed or CompressedDataset
    missing : optional
        Needed only if `compress` was given a mask.
    workers, progress, memory, axis : optional
        As for `compress`.
    key, shape, index_base, dtype, columns, value, decimal, date_format : optional
        As for `compress`. With `key`, the original's other main variables may be absent.

    Returns
    -------
    Verification
        True if no group, dimension, variable or attribute is absent or altered, the gaps are the same, and
        every goal holds.

    Raises
    ------
    ValueError
        If either file is damaged.
    """
    if not isinstance(stored, str | os.PathLike | Compressed | CompressedDataset):
        raise TypeError(f"stored must be an .stt file or a result of compress, not {type(stored).__name__}")
    file = open_file(stored, is_lazy=True) if isinstance(stored, str | os.PathLike) else stored._file
    if isinstance(original, str | os.PathLike) and isinstance(stored, str | os.PathLike):
        _refuse_same(original, stored)
    with Progress(progress) as bar:
        reading = Reading(resolve_workers(workers), bar, checked_memory(memory))
        whole = open_whole(original, options)
        problems = [f"{part} is absent" for part in omissions_of(original, options)]
        if whole and file.descriptions[0]:
            return verify_dataset(whole, file, _missing_by_variable(missing, whole), problems, reading)
        if file.descriptions[0]:
            reader, labels = reader_of(choose_variable(dataset_in(file), None)), None
        else:
            reader, labels = TileReader(file.arrays[0]), labels_of_array(file)
        given = _open_array(original, missing, options, request_of(reader.array).missing)
        problems += ["the labels differ"] if given.labels not in (None, labels) else []
        if whole and isinstance(original, str | os.PathLike):
            problems = [
                "the file holds only the values and labels of one variable; compress the original again"
            ]
        return verify_array(given, reader, "the data", problems, reading)


@showing_input_options
@printable_errors()
def append(
    path: str | os.PathLike[str],
    data: Any,
    dim: Any = None,
    *,
    missing: Any = None,
    effort: Level = "default",
    workers: int | None = None,
    progress: bool | None = None,
    memory: int | str | None = None,
    **options: Unpack[InputOptions],
) -> None:
    """Add steps to an ``.stt`` file, with the goals that it records. The old steps are not coded again.

    Whenever the process is killed, the file is readable, as it was before or as it is after.

    Parameters
    ----------
    path : str or path-like
        The ``.stt`` file.
    data : path, xarray object, or anything that `compress` takes
        It has every variable that lies along `dim`. Any others must equal the stored ones.
    dim : str or int, optional
        The dimension that grows; by default the unlimited one. For a plain array it is an axis, by default 0.
    missing : optional
        Needed only for a mask, since the file records a number that was given to `compress`.
    effort, workers, progress, memory, axis : optional
        As for `compress`.
    key, shape, index_base, dtype, columns, value, decimal, date_format : optional
        As for `compress`.

    Raises
    ------
    ValueError, TypeError
        If the data does not continue the file, which then stays as it was.
    """
    if isinstance(data, str | os.PathLike):
        _refuse_same(data, path)
    with Progress(progress) as bar, growing(path) as (stream, file):
        means = Means.within(
            Effort(resolve_workers(workers), checked_level(effort)), bar, checked_memory(memory)
        )
        whole = open_whole(data, options)
        try:
            if bool(whole) != bool(file.descriptions[0]):
                kinds = "one array", "a data set"
                raise TypeError(f"it holds {kinds[not whole]}, but the new data is {kinds[bool(whole)]}")
            if whole:
                whole = with_earlier_errors(whole)
                added = steps_of_dataset(file, whole, dim, _missing_by_variable(missing, whole), means)
            else:
                new = _open_array(data, missing, options, request_of(file.arrays[0]).missing)
                added = steps_of_array(file, new, dim, means)
        except (ValueError, TypeError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"cannot append to {file.name}: {error}") from error
        add_segment(stream, file, *added)


def _refuse_same(data: str | os.PathLike[str], stored: str | os.PathLike[str]) -> None:
    if os.path.samefile(os.path.expanduser(data), os.path.expanduser(stored)):
        raise ValueError(f"{stored} was given as its own original")


def _missing_by_variable(missing: Any, dataset: Dataset) -> dict[StoredVariable, Missing]:
    given = by_variable(
        missing,
        "missing",
        {each.path: each for each in dataset.variables},
        main_variables(dataset) if missing is not None else (),
    )
    return {variable: missing_of(value, dataset, variable) for variable, value in given.items()}


def _open_array(data: Any, missing: Any, options: Any, recorded: Missing) -> Variable:
    usual = float("nan") if recorded.has_nan else recorded.value
    return open_input(data, usual if missing is None else missing, options)
