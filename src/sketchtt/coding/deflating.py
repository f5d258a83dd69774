"""Cells of any fixed size, deflated as they are or as their differences along some axes."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt.stt.bits import MOST_DIFFERENCES, Layout, differenced_tile, differences, ordered_bits, words_of
from sketchtt.stt.deflated import deflate, deflate_planes
from sketchtt.stt.sampling import sampled_boxes
from sketchtt.stt.tile import verbatim_tile

Box = tuple[slice, ...]


def deflated_tile(marks: list[bytes], cells: np.ndarray) -> bytes:
    """Return a tile of `cells` that are in line order."""
    box = sample_box(cells.shape, np.False_)
    return min(deflated_tiles(marks, cells, place_of_lines(cells), box, math.inf), key=len)


def place_of_lines(cells: np.ndarray) -> int:
    """Return where the last axis stood before line order moved it, as far as the strides tell."""
    return sum(
        abs(stride) > abs(cells.strides[-1]) or n == 1
        for stride, n in zip(cells.strides, cells.shape[:-1], strict=False)
    )


def sample_box(shape: tuple[int, ...], is_marked: Any) -> Box:
    """Return a sample of a tile with few marked cells."""
    if math.prod(shape) <= (cells := tuning.Lossless.box_cells):
        return ()
    marked = np.broadcast_to(is_marked, shape)
    boxes = sampled_boxes(shape, cells, 1) + (sampled_boxes(shape, cells, 8) if is_marked.ndim else [])
    return min(boxes, key=lambda box: np.count_nonzero(marked[box]))


def deflated_tiles(
    marks: list[bytes], cells: np.ndarray, place: int, box: Box, to_beat: float
) -> Iterator[bytes]:
    """Propose differences, and the cells as their file would deflate them, if a run of them does well."""
    rules, last = tuning.Lossless, cells.ndim - 1
    if cells.size < rules.fewest_differenced:
        yield verbatim_tile(marks, cells)
        return
    given, is_few = np.moveaxis(cells, -1, place) if place < last else cells, cells.size <= rules.few_cells
    # Wide cells are text or records, which have repeats within them.
    has_repeats = cells.itemsize > 16 or (
        not is_few and _has_repeats(_run(given, 2 * rules.longest_run), bool(marks))
    )
    arrays = {Layout(place): given}
    if has_repeats:
        arrays |= {Layout(last): cells, Layout(place, cells.itemsize > 1): given}
    bits, shift = ordered_bits(words_of(cells))
    if axes := (last,) if is_few else _axes_to_difference(bits[box], cells.ndim):
        arrays[Layout(last, False, axes, shift)] = differences(bits, axes).view(f"V{cells.itemsize}")

    def deflated(layout: Layout, array: np.ndarray, is_trial: bool = False) -> bytes:
        array = np.ascontiguousarray(array).view(np.uint8) if layout.is_whole else array
        # A quick search misses distant repeats of bytes that have few values.
        if has_repeats and not layout.axes:
            return deflate(array, rules.level)
        return deflate(array, 1) if is_trial else deflate_planes(array)

    count = rules.longest_run if has_repeats else cells.size // rules.runs
    count = min(max(count, rules.shortest_run), rules.longest_run)
    expected = dict.fromkeys(arrays, 0.0)
    for layout, array in arrays.items() if cells.size > 2 * count else ():
        # What a run adds to the one before shows repeats that its start hides.
        run = _run(array, 2 * count)
        half, both = (len(deflated(layout, each, is_trial=True)) for each in (run[:count], run))
        expected[layout] = both + max(both - half, 0) * (cells.size / count - 2)
    limit = rules.run_margin * min(to_beat, *expected.values())
    # What has shrunk this much is quick to try, and is deflated twice.
    shrunk = min(cells.nbytes / rules.repeats_from, rules.repeats_from * to_beat)
    for layout, array in arrays.items():
        if expected[layout] <= (max(limit, shrunk) if layout.axes else limit):
            yield differenced_tile(marks, layout, deflated(layout, array), cells.nbytes)


def _run(cells: np.ndarray, count: int) -> np.ndarray:
    """Return up to so many cells from the middle, in C order."""
    start = max(cells.size - count, 0) // 2
    return (cells.reshape(-1) if cells.flags.c_contiguous else cells.squeeze().flat)[start : start + count]


def _has_repeats(run: np.ndarray, has_marks: bool) -> bool:
    """Say whether many stretches of 16 bytes recur, as where rows repeat. Marks leave flat ones."""
    if run.nbytes < 32:
        return False
    words = np.ndarray(
        ((run.nbytes - 16) // run.itemsize + 1, 2), np.uint64, run.view(np.uint8), 0, (run.itemsize, 8)
    )
    first, second = words.T
    keys = np.sort((first * np.uint64(0x9E3779B97F4A7C15) + second)[first != second if has_marks else ...])
    return bool(np.count_nonzero(keys[1:] == keys[:-1]) > tuning.Lossless.repeated_share * len(words))


def _axes_to_difference(bits: np.ndarray, ndim: int) -> tuple[int, ...]:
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
    return tuple(chosen)
