"""Sketches that keep the leading or the trailing modes, and so have about their singular vectors."""

import math
from collections.abc import Sequence

import numpy as np

from sketchtt.sketching.grouping import Grouping
from sketchtt.sketching.hashes import draw_hashes
from sketchtt.sketching.hashing import Hashing
from sketchtt.solvers.settings import Settings
from sketchtt.sources.source import Complete

# Two half-size sketches stand side by side. In one, a collision of two heavy fibres would lose a direction.
COPIES = 2
_LINES_PER_TABLE = 512


def sketch_sides(
    source: Complete, left: int, right: int, size: int, settings: Settings, may_use_single: bool
) -> list[np.ndarray]:
    """Return the sketch that keeps the modes before `left`, and that for those from `right` on, if any.

    Each has about `size` columns, and `COPIES` times the data's energy.
    """
    order = len(source.shape)
    # Long lines are added faster. But each block pays for their tables, so it must hold many of them.
    is_one_block = source.reading.memory is None
    longest = math.prod(source.shape) // _LINES_PER_TABLE if is_one_block else 0
    edges = _hashed_edges(source.shape, left, right, longest)
    grouping = Grouping(source.shape, tuple(sorted({0, *edges, order})))
    sizes, size = grouping.sizes, -(-size // COPIES)
    kept = [0] * bool(left) + [len(sizes) - 1] * (right < order)
    hashings = [
        Hashing(
            draw_hashes([*sizes[:keep], 1, *sizes[keep + 1 :]], size, settings.rng, settings.hashes), keep
        )
        for keep in kept
        for _ in range(COPIES)
    ]
    copies = source.sketch(grouping, hashings, may_use_single)
    return [np.concatenate(copies[first : first + COPIES], axis=1) for first in range(0, len(copies), COPIES)]


def _hashed_edges(shape: Sequence[int], start: int, stop: int, longest: int) -> list[int]:
    """Group the modes from `start` to `stop`: lines long enough for vector loops, and few other groups."""
    edges, product = [start, stop], 1
    for k in range(stop - 1, start - 1, -1):
        is_long_line = len(edges) == 2 and product >= 64 and product * shape[k] > longest
        if product > 1 and (is_long_line or product * shape[k] > 1 << 18):
            edges.append(k + 1)
            product = 1
        product *= shape[k]
    return edges
