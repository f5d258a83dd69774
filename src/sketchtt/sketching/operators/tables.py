"""What the public operators share: their hashes, written out as tables."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sketchtt._support.checks import Seed, generator, one_of
from sketchtt._support.memory import require_memory
from sketchtt.sketching.hashes import FAMILIES, Tables, combine, draw_hashes, whole_tables
from sketchtt.sketching.sizes import checked_modes


def draw_tables(shape: Iterable[int], size: int, rng: Seed, family: str) -> list[Tables]:
    """Check a user's arguments, and draw the tables of each mode."""
    lengths = checked_modes(shape)
    require_memory(20 * sum(lengths), "the hash tables")
    hashes = draw_hashes(lengths, size, generator(rng), one_of(family, "hashes", FAMILIES))
    return whole_tables(hashes, lengths)


def tables_of_cells(tables: Sequence[Tables], size: int) -> Tables:
    """Return the bucket and the sign of every cell."""
    if len(tables) > 1:
        require_memory(16 * math.prod(len(buckets) for buckets, _ in tables), "a hash table of every cell")
    return combine(tables, size)


def tables_at(tables: Sequence[Tables], size: int, cells: np.ndarray) -> Tables:
    """Return the buckets and the signs of some cells alone, which are numbered as by ``ravel``."""
    if len(tables) == 1:
        return tables[0][0][cells], tables[0][1][cells]
    total, product = np.zeros(len(cells), np.int64), np.ones(len(cells))
    for buckets, signs in reversed(tables):
        cells, index = np.divmod(cells, len(buckets))
        total += buckets[index]
        product *= signs[index]
    return (total % size).astype(np.int32), product


def explicit_matrix(tables: Sequence[Tables], size: int) -> np.ndarray:
    """Return the dense matrix that the tables stand for."""
    columns = math.prod(len(buckets) for buckets, _ in tables)
    require_memory(8 * size * columns, "the explicit matrix")
    buckets, signs = combine(tables, size)
    matrix = np.zeros((size, columns))
    matrix[buckets, np.arange(columns)] = signs
    return matrix
