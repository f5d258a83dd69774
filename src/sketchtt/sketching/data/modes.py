"""The sketch of every mode, from those of a few groups of modes."""

from collections.abc import Callable, Sequence

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt.sketching.data.entries import from_planes, real_planes
from sketchtt.sketching.grouping import Grouping, small_groups
from sketchtt.sketching.hashes import TableHash, Tables, combine
from sketchtt.sketching.hashing import Hashing

Sketcher = Callable[[Grouping, Sequence[Hashing]], list[np.ndarray]]


def sketch_every_mode(sketch: Sketcher, tables: Sequence[Tables], size: int) -> list[np.ndarray]:
    """Return each mode's sketch under the TensorSketch of `tables`, shaped (n, size).

    Only one sketch for each group of small modes is taken from the data. The group's other modes are then
    hashed into it, which costs nothing in proportion to the data.
    """
    grouping = small_groups(tuple(len(buckets) for buckets, _ in tables))
    members = [tables[modes.start : modes.stop] for modes in grouping.groups]
    hashes = tuple(TableHash(size, *combine(group, size)) for group in members)
    sketches = sketch(grouping, [Hashing(hashes, g) for g in range(len(hashes))])
    return [
        _keep_one_mode(matrix, group, k)
        for matrix, group in zip(sketches, members, strict=True)
        for k in range(len(group))
    ]


def _keep_one_mode(sketch: np.ndarray, tables: Sequence[Tables], keep: int) -> np.ndarray:
    if len(tables) == 1:
        return sketch
    lengths, size = [len(buckets) for buckets, _ in tables], sketch.shape[1]
    unhashed = np.zeros(lengths[keep], np.int32), np.ones(lengths[keep])
    shifts, signs = combine([*tables[:keep], unhashed, *tables[keep + 1 :]], size)
    rows = np.ascontiguousarray(np.unravel_index(np.arange(len(sketch)), lengths)[keep], np.int64)
    planes = []
    for plane in real_planes(sketch):
        planes.append(np.zeros((lengths[keep], size), plane.dtype))
        kernels().add_shifted_rows(np.ascontiguousarray(plane), rows, shifts, signs, planes[-1])
    return from_planes(planes)
