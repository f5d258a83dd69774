"""A data set becomes one small file, a variable at a time."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from sketchtt.arrays import Conventions, Missing
from sketchtt.arrays.conventions import PACKING
from sketchtt.engine.encode import Means, encode
from sketchtt.engine.tiles import Tiles, tiles_of_stored, tiles_of_variable
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.small_files.description import description_of
from sketchtt.io.variable import Variable
from sketchtt.labels.record import labels_to_bytes
from sketchtt.sources.source import Reading
from sketchtt.stt.container import Container, Joined
from sketchtt.stt.directory import ROOT_BYTES
from sketchtt.stt.file import File, file_of
from sketchtt.stt.request import Request

# The most that the tag and the lengths of one more field add to a directory.
_FIELD_BYTES = 10


def encode_array(variable: Variable, request: Request, means: Means) -> File:
    """Return the file of an input that has only labels beside its values."""
    labels = labels_to_bytes(variable.labels) if variable.labels else b""
    tiles = tiles_of_variable(variable, request.chunks, means.reading)
    container = encode(tiles, request, means, len(labels) + _FIELD_BYTES * bool(labels))
    return file_of([Joined((replace(container, header=container.header._replace(labels=labels)),))])


def encode_dataset(
    dataset: Dataset, requests: Mapping[StoredVariable, Request], means: Means, shares_ratio: bool
) -> File:
    """Return the file of all the variables. If they `shares_ratio`, it is the whole file that has it."""
    description = description_of(dataset)
    by_ratio = [
        each for each, request in requests.items() if request.target.measure == "ratio" and shares_ratio
    ]
    last = set(by_ratio)
    done = {
        each: encode_stored(each, requests[each], means) for each in dataset.variables if each not in last
    }
    others = len(description) + _FIELD_BYTES + sum(each.nbytes - ROOT_BYTES for each in done.values())
    plain = sum(map(plain_bytes, by_ratio))
    for each in by_ratio:
        done[each] = encode_stored(
            each, requests[each], means, -(-others * plain_bytes(each) // max(plain, 1))
        )
    return file_of([Joined((done[each],)) for each in dataset.variables], [description])


def encode_stored(
    variable: StoredVariable, request: Request, means: Means, other_bytes: int = 0
) -> Container:
    with about(variable):
        tiles = stored_tiles(variable, request, means.reading)
        return encode(tiles, request, means, other_bytes, variable.itemsize)


def stored_tiles(variable: StoredVariable, request: Request, reading: Reading) -> Tiles:
    return tiles_of_stored(
        variable, _in_stored_units(request.missing, variable.conventions), request.chunks, reading
    )


def plain_bytes(variable: StoredVariable) -> int:
    return math.prod(variable.shape) * variable.itemsize


@contextmanager
def about(variable: StoredVariable) -> Iterator[None]:
    """Name the variable in an error from the block."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if (
            variable.encoding.get("name", variable.name) is None
            or repr(variable.path) in str(error)
            or type(error) not in (ValueError, TypeError)
        ):
            raise
        raise type(error)(f"variable {variable.path!r}: {error}") from error


def _in_stored_units(missing: Missing, conventions: Conventions | None) -> Missing:
    if missing.value is None or not (conventions and conventions.unpack):
        return missing
    packing = PACKING | dict(conventions.packing)
    packed = (missing.value - float(packing["add_offset"])) / float(packing["scale_factor"])
    with np.errstate(all="ignore"):
        cell = np.array([packed if conventions.dtype.kind == "f" else np.rint(packed)]).astype(
            conventions.dtype
        )
    return replace(
        missing, value=None if missing.gaps_of(conventions.unpack(cell), (0,)) is None else cell[0]
    )
