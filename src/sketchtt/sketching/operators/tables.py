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


def for_kernel(array: np.ndarray) -> np.ndarray:
    """Return `array` as aligned float64 or complex128, which the kernels that apply tables take."""
    return np.require(array, complex if array.dtype.kind == "c" else float, "A")


def explicit_matrix(tables: Sequence[Tables], size: int) -> np.ndarray:
    """Return the dense matrix that the tables stand for."""
    columns = math.prod(len(buckets) for buckets, _ in tables)
    require_memory(8 * size * columns, "the explicit matrix")
    buckets, signs = combine(tables, size)
    matrix = np.zeros((size, columns))
    matrix[buckets, np.arange(columns)] = signs
    return matrix
