"""Maps from indices to a bucket and a sign."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sketchtt._kernels.hashing import PRIME, hash_indices

FAMILIES = ("contiguous", "independent")
LARGEST_INDEX = PRIME
# Twice a bucket plus twice another must fit the sparse kernel's 32 bits.
LARGEST_SIZE = 1 << 28
# Longer runs are no faster. They leave fewer random offsets, which makes unlucky draws more common.
_LONGEST_RUN = 256

Tables = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class PolynomialHash:
    """Buckets from a quadratic and signs from a cubic, so 3-wise and 4-wise independent.

    With `run` above 1 only the first index of each run draws a bucket, and the others follow it at steps of
    `stride`. A few integers define the hash for every index, so it can be stored and extended.
    """

    size: int
    bucket_coefficients: tuple[int, ...]
    sign_coefficients: tuple[int, ...]
    run: int = 1
    stride: int = 1

    def at(self, indices: np.ndarray) -> Tables:
        """Return the int32 buckets and the float64 signs of a vector of indices."""
        buckets, signs = np.empty(len(indices), np.int32), np.empty(len(indices))
        hash_indices(
            np.ascontiguousarray(indices, np.int64),
            np.array(self.bucket_coefficients, np.int64),
            np.array(self.sign_coefficients, np.int64),
            self.size,
            self.run,
            self.stride,
            buckets,
            signs,
        )
        return buckets, signs


@dataclass(frozen=True, eq=False)
class TableHash:
    """A hash that is written out."""

    size: int
    buckets: np.ndarray
    signs: np.ndarray

    def at(self, indices: np.ndarray) -> Tables:
        return self.buckets[indices], self.signs[indices]


# A bucket below `size` and a sign for each index.
Hash = PolynomialHash | TableHash


def draw_hashes(
    lengths: Sequence[int], size: int, rng: np.random.Generator, family: str = "contiguous"
) -> tuple[PolynomialHash, ...]:
    """Draw one hash for each mode of a TensorSketch.

    In the contiguous family the trailing modes count through the buckets like the digits of one number, up
    to a few hundred. Cells within such a run never collide, and cells of different runs collide with
    probability ``1 / size``, so no pair collides more often than under independent hashes.
    """
    longest = min(size, _LONGEST_RUN) if family == "contiguous" else 1
    coefficients = rng.integers(PRIME, size=(len(lengths), 7)).tolist()
    hashes = []
    stride = 1
    for length, numbers in zip(reversed(lengths), coefficients, strict=True):
        run = min(length, longest) if stride == 1 else length if stride * length <= longest else 1
        hashes.append(PolynomialHash(size, tuple(numbers[:3]), tuple(numbers[3:]), run, min(stride, size)))
        stride *= length
    return tuple(reversed(hashes))


def combine(tables: Sequence[Tables], size: int) -> Tables:
    """Return the tables of several modes taken as one, the last index running fastest."""
    buckets, signs = tables[0] if tables else (np.zeros(1, np.int32), np.ones(1))
    for more_buckets, more_signs in tables[1:]:
        buckets = np.add.outer(buckets, more_buckets).reshape(-1)
        buckets[buckets >= size] -= size
        signs = np.multiply.outer(signs, more_signs).reshape(-1)
    return buckets, signs


def whole_tables(hashes: Sequence[Hash], lengths: Sequence[int]) -> list[Tables]:
    """Write out each hash for all the indices of its mode."""
    return [hash_.at(np.arange(length)) for hash_, length in zip(hashes, lengths, strict=True)]
