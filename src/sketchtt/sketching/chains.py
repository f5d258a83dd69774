"""TensorSketch applied to trains, in the Fourier domain.

A chain is the transformed sketch of a product of cores, shaped (rank, frequency). The sketch of
``G_>k ⊗ G_<k`` is the inverse transform of the face-splitting product of the left and right chains.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.memory import require_memory
from sketchtt._support.threads import run_parallel, split_range, threads_for
from sketchtt.sketching.hashes import Tables
from sketchtt.sketching.transforms import frequencies, transform
from sketchtt.train.environments import Environments

# Numbers transformed at a time, so that a batch stays in the second-level cache.
_BATCH = 1 << 15
# Up to this mode size, a matrix product with the transformed CountSketch beats r² transforms.
_SHORT_MODE = 16


class Chains(Environments):
    """The left and right chains of one TensorSketch.

    `dtype` is the type of the sketches that they make, and sets their precision.
    """

    def __init__(self, tables: Sequence[Tables], size: int, dtype: np.dtype, workers: int) -> None:
        self.size = size
        self._tables = tables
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
        if length <= _SHORT_MODE and rank > 1:
            return self._extend_short(chain, core, mode)

        def total(batches: list[slice]) -> np.ndarray:
            out = np.zeros((next_rank, self._frequencies), self._spectral_type)
            for batch in batches:
                forward = transform(len(core[batch]) * next_rank, self.size, self.dtype)
                sketched = forward.input.reshape(-1, next_rank, self.size)
                kernels().count_sketch_core(core[batch], *self._tables[mode], sketched)
                forward.execute()
                kernels().add_slicewise_product(chain[batch], forward.output.reshape(-1, *out.shape), out)
            return out

        first, *others = run_parallel(total, self._batches(rank, next_rank))
        return sum(others, first)

    def extend_right(self, chain: np.ndarray, core: np.ndarray, mode: int) -> np.ndarray:
        return self.extend_left(chain, core.T, mode)

    def design(self, left: np.ndarray, right: np.ndarray, dtype: np.dtype | None = None) -> np.ndarray:
        """Return the transposed sketch of the design matrix, one row for each pair of ranks."""
        self._require_design(left, right)
        return self.product(left, right, dtype)

    def product(self, left: np.ndarray, right: np.ndarray, dtype: np.dtype | None = None) -> np.ndarray:
        """Return `design` without asking for the memory that solving with it would take."""
        out = np.empty((len(left), len(right), self.size), dtype or self.dtype)
        left = left / self.size

        def fill(batches: list[slice]) -> None:
            for batch in batches:
                inverse = transform(len(left[batch]) * len(right), self.size, self.dtype, inverse=True)
                kernels().face_split(left[batch], right, inverse.input.reshape(-1, *right.shape))
                inverse.execute()
                out[batch] = inverse.output.reshape(out[batch].shape)

        run_parallel(fill, self._batches(len(left), len(right)))
        return out.reshape(-1, self.size)

    def spectral_design(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return `design` in the orthonormal coordinates of `spectral`, with no inverse transform."""
        self._require_design(left, right)
        out = np.empty((len(left), *right.shape), self._spectral_type)
        kernels().face_split(left * self._parseval_weights, right, out)
        return self._as_coordinates(out.reshape(-1, self._frequencies))

    def spectral(self, sketch: np.ndarray) -> np.ndarray:
        """Return the rows of `sketch` in Fourier coordinates that preserve inner products."""
        return self._as_coordinates(self.spectrum(sketch) * self._parseval_weights)

    def spectrum(self, rows: np.ndarray) -> np.ndarray:
        """Return the transform of each row."""
        out = np.empty((len(rows), self._frequencies), self._spectral_type)
        for batch in (batch for batches in self._batches(len(rows), 1) for batch in batches):
            forward = transform(len(out[batch]), self.size, self.dtype)
            forward.input[...] = rows[batch]
            forward.execute()
            out[batch] = forward.output
        return out

    def whole(self, cores: Sequence[np.ndarray]) -> np.ndarray:
        """Return the sketch of the whole train, a vector."""
        self.forget()
        return self.product(self.left(cores, len(cores)), self._ones)[0]

    @cached_property
    def _parseval_weights(self) -> np.ndarray:
        weights = np.full(self._frequencies, self.size**-0.5, np.finfo(self.dtype).dtype)
        if not self._is_complex:
            # These frequencies stand for their mirror images too.
            weights[1 : (self.size + 1) // 2] *= 2**0.5
        return weights

    def _as_coordinates(self, spectra: np.ndarray) -> np.ndarray:
        return spectra if self._is_complex else spectra.view(self.dtype)

    def _require_design(self, left: np.ndarray, right: np.ndarray) -> None:
        unknowns = len(left) * len(right)
        nbytes = (16 if self._is_complex else 8) * unknowns * (self.size + 3 * unknowns)
        require_memory(nbytes, f"a sketched update with {unknowns} unknowns a slice", "lower the rank")

    def _extend_short(self, chain: np.ndarray, core: np.ndarray, mode: int) -> np.ndarray:
        """`extend_left` in the other order: over the rank first, then over the mode's few indices."""
        rank, length, next_rank = core.shape
        if mode not in self._phases:
            buckets, signs = self._tables[mode]
            columns = np.zeros((length, self.size))
            columns[np.arange(length), buckets] = signs
            self._phases[mode] = self.spectrum(columns)
        slices = (core.reshape(rank, -1).T @ self._as_coordinates(chain)).view(self._spectral_type)
        out = np.zeros((next_rank, self._frequencies), self._spectral_type)
        kernels().add_slicewise_product(self._phases[mode], slices.reshape(length, *out.shape), out)
        return out

    def _batches(self, count: int, rows_each: int) -> list[list[slice]]:
        """Cut `count` items of `rows_each` transforms into batches, and share those among threads."""
        step = max(1, _BATCH // (rows_each * self.size))
        batches = [slice(start, start + step) for start in range(0, count, step)]
        threads = threads_for(8 * count * rows_each * self.size, self._workers)
        return [batches[share] for share in split_range(len(batches), threads)]
