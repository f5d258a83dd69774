"""TensorSketch applied to trains, in the Fourier domain.

A chain is the transformed sketch of a product of cores, shaped (rank, frequency). The sketch of
``G_>k ⊗ G_<k`` is the inverse transform of the face-splitting product of the left and right chains.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.threads import run_parallel, split_range, threads_for
from sketchtt._support.tiling import Box, tile
from sketchtt.sketching.hashes import Tables
from sketchtt.sketching.transforms import frequencies, transform
from sketchtt.train.environments import Environments

# Numbers transformed at a time, so that a batch stays in the second-level cache.
_BATCH = 1 << 15
# The numbers of a design matrix that are held at a time.
BLOCK = 1 << 21
# Up to this mode size, a matrix product with the transformed CountSketch beats r² transforms.
_SHORT_MODE = 16


class Chains(Environments):
    """The left and right chains of one TensorSketch.

    `dtype` is the type of the sketches that they make, and sets their precision.
    """

    def __init__(self, tables: Sequence[Tables], size: int, dtype: np.dtype, workers: int) -> None:
        self.size = size
        self.tables = tables
        self.dtype = dtype
        self._is_complex = dtype.kind == "c"
        self._spectral_type = np.promote_types(dtype, np.complex64)
        self._workers = workers
        self._frequencies = frequencies(size, self._is_complex)
        self._phases: dict[int, np.ndarray] = {}
        self._ones = np.ones((1, self._frequencies), self._spectral_type)
        super().__init__(self._ones, self._ones)

    def extend_left(self, chain: np.ndarray, core: np.ndarray, mode: int) -> np.ndarray:
        """Return the slice-wise product of `chain` and the transformed CountSketch of `core`."""
        core = core.astype(self.dtype, copy=False)
        rank, length, next_rank = core.shape
        if length <= _SHORT_MODE and rank > 1 and length * next_rank * self.size <= BLOCK:
            return self._extend_short(chain, core, mode)

        def total(tiles: list[Box]) -> np.ndarray:
            out = np.zeros((next_rank, self._frequencies), self._spectral_type)
            for before, after in tiles:
                part = core[before, :, after]
                forward = transform(len(part) * part.shape[2], self.size, self.dtype)
                sketched = forward.input.reshape(len(part), -1, self.size)
                kernels().count_sketch_core(part, *self.tables[mode], sketched)
                forward.execute()
                spectra = forward.output.reshape(len(part), -1, self._frequencies)
                kernels().add_slicewise_product(chain[before], spectra, out[after])
            return out

        first, *others = run_parallel(total, self._tiles(rank, next_rank))
        return sum(others, first)

    def extend_right(self, chain: np.ndarray, core: np.ndarray, mode: int) -> np.ndarray:
        return self.extend_left(chain, core.T, mode)

    def product(self, left: np.ndarray, right: np.ndarray, dtype: np.dtype | None = None) -> np.ndarray:
        """Return the transposed sketch of the design matrix, one row for each pair of ranks."""
        out = np.empty((len(left), len(right), self.size), dtype or self.dtype)
        left = left / self.size

        def fill(tiles: list[Box]) -> None:
            for box in tiles:
                part = out[box]
                inverse = transform(len(part) * part.shape[1], self.size, self.dtype, inverse=True)
                kernels().face_split(left[box[0]], right[box[1]], inverse.input.reshape(*part.shape[:2], -1))
                inverse.execute()
                part[...] = inverse.output.reshape(part.shape)

        run_parallel(fill, self._tiles(len(left), len(right)))
        return out.reshape(-1, self.size)

    def design_rows(
        self, left: np.ndarray, right: np.ndarray, dtype: np.dtype | None = None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield `product` in blocks, each after the numbers of its rows."""
        step = max(1, BLOCK // (len(right) * self.size))
        for start in range(0, len(left), step):
            block = self.product(left[start : start + step], right, dtype)
            yield slice(start * len(right), start * len(right) + len(block)), block

    def spectral(self, rows: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Return a sketch's rows in Fourier coordinates of type `dtype`, which preserve inner products."""
        spectra = self.spectrum(rows, np.promote_types(dtype, np.complex64))
        spectra *= self.parseval_weights
        return as_coordinates(spectra, dtype)

    def spectrum(self, rows: np.ndarray, dtype: np.dtype | None = None) -> np.ndarray:
        """Return the transform of each row."""
        out = np.empty((len(rows), self._frequencies), dtype or self._spectral_type)

        def fill(tiles: list[Box]) -> None:
            for batch, _ in tiles:
                forward = transform(len(out[batch]), self.size, self.dtype)
                forward.input[...] = rows[batch]
                forward.execute()
                out[batch] = forward.output

        run_parallel(fill, self._tiles(len(rows), 1))
        return out

    def whole(self, cores: Sequence[np.ndarray]) -> np.ndarray:
        """Return the sketch of the whole train, a vector."""
        self.forget()
        return self.product(self.left(cores, len(cores)), self._ones)[0]

    @cached_property
    def parseval_weights(self) -> np.ndarray:
        """The factor for each frequency with which a transform preserves inner products."""
        weights = np.full(self._frequencies, self.size**-0.5, np.finfo(self.dtype).dtype)
        if not self._is_complex:
            # These frequencies stand for their mirror images too.
            weights[1 : (self.size + 1) // 2] *= 2**0.5
        return weights

    def _extend_short(self, chain: np.ndarray, core: np.ndarray, mode: int) -> np.ndarray:
        """`extend_left` in the other order: over the rank first, then over the mode's few indices."""
        rank, length, next_rank = core.shape
        if mode not in self._phases:
            buckets, signs = self.tables[mode]
            columns = np.zeros((length, self.size))
            columns[np.arange(length), buckets] = signs
            self._phases[mode] = self.spectrum(columns)
        slices = (core.reshape(rank, -1).T @ as_coordinates(chain, self.dtype)).view(self._spectral_type)
        out = np.zeros((next_rank, self._frequencies), self._spectral_type)
        kernels().add_slicewise_product(self._phases[mode], slices.reshape(length, *out.shape), out)
        return out

    def _tiles(self, rows: int, columns: int) -> list[list[Box]]:
        """Cut a grid of transforms into batches, and share those among threads."""
        tiles = list(tile((rows, columns), max(1, _BATCH // self.size)))
        threads = threads_for(8 * rows * columns * self.size, self._workers)
        return [tiles[share] for share in split_range(len(tiles), threads)]


def as_coordinates(spectra: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return the spectra of signals of `dtype` as numbers of that kind."""
    return spectra if dtype.kind == "c" else spectra.view(spectra.real.dtype)
