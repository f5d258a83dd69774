"""Cells of any fixed size, deflated as they are or as their differences along some axes."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt.stt.bits import MOST_DIFFERENCES, differenced_tile, differences, ordered_bits, words_of
from sketchtt.stt.deflated import deflate
from sketchtt.stt.sampling import sampled_boxes
from sketchtt.stt.tile import verbatim_tile

Box = tuple[slice, ...]


def deflated_tile(marks: list[bytes], cells: np.ndarray) -> bytes:
    """Return a tile of `cells` that are in line order."""
    return min(deflated_tiles(marks, cells, sample_box(cells.shape, np.False_), math.inf), key=len)


def sample_box(shape: tuple[int, ...], is_marked: Any) -> Box:
    """Return a sample of a tile with few marked cells."""
    if math.prod(shape) <= (cells := tuning.Lossless.box_cells):
        return ()
    marked = np.broadcast_to(is_marked, shape)
    boxes = sampled_boxes(shape, cells, 1) + (sampled_boxes(shape, cells, 8) if is_marked.ndim else [])
    return min(boxes, key=lambda box: np.count_nonzero(marked[box]))


def deflated_tiles(marks: list[bytes], cells: np.ndarray, box: Box, to_beat: float) -> Iterator[bytes]:
    """Propose the cells, and their differences, if a run of them deflates well enough."""
    rules = tuning.Lossless
    if cells.dtype.kind == "b" or cells.size < rules.fewest_differenced:
        yield verbatim_tile(marks, cells)
        return
    bits, shift = ordered_bits(words_of(cells))
    axes = _axes_to_difference(bits[box], cells.ndim) if cells.size > rules.few_cells else [cells.ndim - 1]
    folded = differences(bits, axes).view(f"V{cells.itemsize}")
    plain, other = _expected_bytes(cells), _expected_bytes(folded)
    limit = rules.run_margin * min(to_beat, plain, other)
    # What has shrunk this much is quick to try, and is deflated twice.
    if other <= max(limit, min(cells.nbytes / rules.repeats_from, rules.repeats_from * to_beat)):
        yield differenced_tile(marks, shift, axes, folded)
    if plain <= limit:
        yield verbatim_tile(marks, cells)


def _expected_bytes(cells: np.ndarray) -> float:
    """Judge by what the second half of a run adds to the first. It is 0 if they are too few to sample."""
    rules = tuning.Lossless
    count = min(max(cells.size // rules.runs, rules.shortest_run), rules.longest_run)
    if cells.size <= 2 * count:
        return 0
    run = cells.reshape(-1)[cells.size // 2 - count :][: 2 * count]
    return max(len(deflate(run, 1)) - len(deflate(run[:count], 1)), 0) * cells.size / count


def _axes_to_difference(bits: np.ndarray, ndim: int) -> list[int]:
    """Add the axis that shortens the numbers most, while one does."""

    def digits(axes: list[int]) -> float:
        return float(np.log2(differences(bits, axes) + np.float32(1)).sum())

    chosen, least = list[int](), digits([])
    while len(chosen) < MOST_DIFFERENCES:
        tried = [(digits([*chosen, axis]), axis) for axis in range(ndim) if bits.shape[axis] > 1]
        new, axis = min(tried)
        if new >= (1 - tuning.Lossless.difference_gain) * least:
            break
        chosen, least = [*chosen, axis], new
    return chosen
