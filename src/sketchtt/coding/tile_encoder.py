"""One tile becomes bytes: the smallest of the kinds of tile that meets the target."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sketchtt.coding.balancing import centred
from sketchtt.coding.marking import with_negative_zeros_marked, with_wild_values_marked
from sketchtt.coding.original import Candidate, Original
from sketchtt.coding.rounded_cells import rounded_cells, rounded_cells_between_zeros
from sketchtt.coding.settings import Effort
from sketchtt.coding.train_encoder import trains
from sketchtt.stt.cells import Moments, Scaling
from sketchtt.stt.integers import line_order
from sketchtt.stt.tile import Tile, verbatim_tile
from sketchtt.target import Target

# A kind of tile proposes candidates. It is told the bytes to beat, so that it can spare itself the work.
Kind = Callable[[Original, float, Effort], Iterator[Candidate]]


class EncodedTile(NamedTuple):
    """The bytes, and the moments of the cells that came without a mark, and of their errors."""

    data: bytes
    values: Moments
    errors: Moments


def encode_tile(tile: Tile, target: Target, effort: Effort) -> EncodedTile:
    """Encode a tile whose cells are finite outside its marks. No two marks share a cell.

    The target is met unless cells lie too far outside its range. Zeros and the mean of floats are kept, and
    the errors returned are measured.
    """
    tile = tile.transposed(line_order(tile.cells.shape))
    original = Original(tile, target, effort.workers)
    values = original.moments
    original = with_negative_zeros_marked(original)
    original = with_wild_values_marked(original)
    data, errors = _smallest(original, effort)
    # The cells that were marked here have no error.
    rmse = errors.rmse * math.sqrt(original.moments.known / max(values.known, 1))
    return EncodedTile(data, values, Moments(values.known, spread=rmse, most=errors.largest))


def _smallest(original: Original, effort: Effort) -> Candidate:
    """Try each kind, the quickest to rule out the others first. The last one always meets the target."""
    kinds: list[Kind] = [_constants, trains, rounded_cells, rounded_cells_between_zeros, _verbatim]
    best = None
    for kind in kinds:
        for candidate in kind(original, len(best.data) if best else math.inf, effort):
            if original.error_in(candidate.errors) <= original.limit:
                best = min(best or candidate, candidate, key=lambda each: (len(each.data), each.errors))
    assert best is not None
    return best


def _constants(original: Original, to_beat: float, effort: Effort) -> Iterator[Candidate]:
    """Propose one value for every cell, or for all but the zeros."""
    low, high, is_bound = original.low, original.high, original.target.is_bound
    if (high / 2 - low / 2 if is_bound else original.moments.spread) > original.limit:
        return
    # The mean of integers need not be kept, and the middle of their range is within a bound more often.
    level = low / 2 + high / 2 if is_bound and original.dtype.kind != "f" else original.moments.mean
    for each in [original] if original.zeros is None else [original, original.with_zeros_marked]:
        yield from each.written(centred(each, None, Scaling(low, high, level)))


def _verbatim(original: Original, to_beat: float, effort: Effort) -> Iterator[Candidate]:
    """Propose the cells as they are, but for the bounds, unless another kind has halved them."""
    cells, dtype, target = original.given, original.dtype, original.target
    if 2 * (to_beat - original.bytes_of_marks) <= cells.nbytes:
        return
    cells = np.where(original.tile.is_marked, dtype.type(0), cells)
    if original.floor.largest:
        ends = (dtype.type(end) if math.isfinite(end) else None for end in (target.low, target.high))
        cells = np.clip(cells, *ends)
    yield Candidate(verbatim_tile(original.marks, cells), original.floor)
