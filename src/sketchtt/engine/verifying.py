"""Whether a file holds all of its original, within the goals that it records."""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from sketchtt._support.printable import printable
from sketchtt.arrays import Missing
from sketchtt.engine.comparing import Differences, compared
from sketchtt.engine.comparing_attributes import faults_of_attributes, faults_of_form, faults_of_groups
from sketchtt.engine.datasets import about, stored_tiles
from sketchtt.engine.tiles import Tiles, tiles_of_variable
from sketchtt.io.cf.conforming import Mismatch, conformed
from sketchtt.io.cf.encoding import cf_encoded
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.datasets.repacking import CONVERSION
from sketchtt.io.small_files.description import differences_in
from sketchtt.io.small_files.reading import as_described, dataset_in
from sketchtt.io.variable import Variable
from sketchtt.sources.source import Reading
from sketchtt.stt.cache import TileCache
from sketchtt.stt.container import Joined
from sketchtt.stt.file import File
from sketchtt.stt.reading import TileReader
from sketchtt.stt.request import Request, request_in
from sketchtt.target import Target


@dataclass(frozen=True, repr=False)
class Verification:
    """What `verify` found. It is true if nothing is absent, altered or beyond its goal.

    Attributes
    ----------
    problems : tuple of str
        A sentence for each fault.
    max_error, rmse : dict of str to float
        The errors of each variable that was compared, by its path.
    """

    problems: tuple[str, ...]
    max_error: dict[str, float]
    rmse: dict[str, float]

    def __bool__(self) -> bool:
        return not self.problems

    def __repr__(self) -> str:
        verdict = "; ".join(self.problems) or f"{len(self.max_error)} variables are within their goals"
        return printable(f"<Verification {'passed' if self else 'failed'}: {verdict}>")


def _report(problems: list[str], found: Mapping[str, Differences]) -> Verification:
    largest = {path: each.largest for path, each in found.items()}
    return Verification(tuple(problems), largest, {path: each.rmse for path, each in found.items()})


def request_of(array: Joined) -> Request:
    """Where a file records no goal, the largest error that it records stands for one."""
    return request_in(array.parts[0]) or Request(Target("max_error", array.header.max_error))


def verify_array(
    original: Variable, reader: TileReader, name: str, problems: list[str], reading: Reading
) -> Verification:
    """Compare an input that is one array with what `reader` gives, and add to the `problems`."""
    array, shape = reader.array, getattr(original.values, "shape", ())
    fits = len(shape) == len(reader.shape)
    is_part = fits and len(array.parts) > 1 and shape != reader.shape
    spans = _as_long_as(array, shape[array.axis]) if is_part else []

    def verified(part: TileReader) -> Verification:
        tiles = tiles_of_variable(original, reader.chunks if fits else None, reading)
        found, fault = _compare(tiles, part, reading)
        return _report([f"{name} {fault}"] if fault else [], {name: found} if found else {})

    parts = [TileReader(_within(array, span)) for span in spans[::-1]] or [reader]
    return _best(map(verified, parts), problems)


def _best(reports: Iterator[Verification], problems: list[str]) -> Verification:
    """Return the first report that passes, or else the very first, with these `problems` too."""
    first = next(reports)
    best = next(filter(None, itertools.chain([first], reports)), first)
    return replace(best, problems=(*problems, *best.problems))


def _compare(tiles: Tiles, reader: TileReader, reading: Reading) -> tuple[Differences | None, str | None]:
    if len(tiles.shape) != len(reader.shape) or any(
        n not in (None, m) for n, m in zip(tiles.shape, reader.shape, strict=True)
    ):
        return None, f"has the shape {reader.shape}, not {tiles.shape}"
    if tiles.dtype != reader.known_dtype:
        return None, f"has the type {reader.known_dtype}, not {tiles.dtype}"
    reading.progress.stage("comparing", math.prod(reader.shape))
    if (found := compared(tiles, reader, target := request_of(reader.array).target, reading)) is None:
        return None, f"has the shape {reader.shape}, which the slices do not add up to"
    return found, found.fault(target, tiles.value_dtype)


def compare_cells(
    given: StoredVariable, array: Joined, missing: Missing, reading: Reading
) -> tuple[Differences | None, str | None]:
    """Return the errors of a variable that has been conformed to the stored one, and any fault."""
    request = request_of(array)
    request = request._replace(
        missing=missing or request.missing,
        chunks=array.header.tile if len(given.shape) == len(array.header.shape) else None,
    )
    with about(given):
        reader = TileReader(array, TileCache(reading.memory and reading.memory // 2))
        return _compare(stored_tiles(given, request, reading), reader, reading)


def verify_dataset(
    original: Dataset,
    file: File,
    missing: Mapping[StoredVariable, Missing],
    problems: list[str],
    reading: Reading,
) -> Verification:
    """Compare a data set with the file, or with the steps of it that came from there."""
    stored = dataset_in(file)
    reports = (
        _verify_span(original, stored, file, span, missing, reading)
        for span in _spans(original, stored, file, reading)
    )
    return _best(reports, problems)


def _spans(original: Dataset, stored: Dataset, file: File, reading: Reading) -> list[slice]:
    """Return the runs of segments that are as long as the original, and have its coordinates if any do."""
    given, whole = {each.path: each for each in original.variables}, slice(0, len(file.segments))
    grown = [
        (given[each.path], each)
        for each in stored.variables
        if len(each.values.array.parts) > 1 and each.path in given and given[each.path].dims == each.dims
    ]
    if not grown:
        return [whole]
    array = grown[0][1].values.array
    spans = _as_long_as(array, grown[0][0].shape[array.axis])
    for new, old in (pair for pair in grown if len(pair[0].dims) == 1 and len(spans) > 1):
        with suppress(Mismatch):
            cells, array = conformed(new, original, as_described(old), stored), old.values.array
            fitting = [s for s in spans if not compare_cells(cells, _within(array, s), Missing(), reading)[1]]
            spans = fitting or spans[-1:]
    return spans[::-1] or [whole]


def _as_long_as(array: Joined, length: int) -> list[slice]:
    ends = {edge: number for number, edge in enumerate(array.edges)}
    return [
        slice(first, ends[edge + length])
        for first, edge in enumerate(array.edges)
        if ends.get(edge + length, 0) > first
    ]


def _within(array: Joined, span: slice) -> Joined:
    return Joined(array.parts[span], array.axis) if len(array.parts) > 1 else array


def _verify_span(
    original: Dataset,
    stored: Dataset,
    file: File,
    span: slice,
    missing: Mapping[StoredVariable, Missing],
    reading: Reading,
) -> Verification:
    own = differences_in(file.descriptions[span.start]) if span.start else {}
    # Cells that came in another form mean the same once they are conformed, whatever these attributes were.
    was_decoded = stored.format == "xarray" != original.format
    converted = (*CONVERSION, "units", "calendar") if span.stop > 1 or was_decoded else ()
    written = cf_encoded(stored) if was_decoded or original.format.startswith("NETCDF") else stored
    problems, found = list(faults_of_groups(original, written, own)), dict[str, Differences]()
    variables = {
        each.path: (each, shown) for each, shown in zip(stored.variables, written.variables, strict=False)
    }
    for given in original.variables:
        if given.path not in variables:
            problems.append(f"{given.path!r} is absent")
            continue
        old, shown = variables[given.path]
        attrs = old.attrs | shown.attrs | own.get(given.path, {})
        try:
            new = conformed(given, original, as_described(old), stored)
            array = _within(old.values.array, span)
            errors, fault = compare_cells(new, array, missing.get(given, Missing()), reading)
        except Mismatch as error:
            problems.append(str(error))
            continue
        wanted = {name: value for name, value in given.attrs.items() if name not in converted}
        problems += faults_of_attributes(wanted, attrs, repr(given.path))
        if original.format == stored.format != "xarray":
            problems += faults_of_form(given.encoding, old.encoding, repr(given.path))
            if not converted and given.values.dtype != old.values.dtype:
                problems.append(f"{given.path!r} has the type {old.values.dtype}, not {given.values.dtype}")
        problems += [f"{given.path!r} {fault}"] if fault else []
        found |= {given.path: errors} if errors else {}
    return _report(problems, found)
