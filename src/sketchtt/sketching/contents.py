"""The numbers in a sketch, and the common power of two that keeps them in range."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sketchtt._support.magnitude import Energy, clamp_exponent, exponent_near
from sketchtt.sketching.data.entries import hash_entries, real_planes
from sketchtt.sketching.data.fibres import FibreSums, measure_block
from sketchtt.sketching.data.trains import sketch_train
from sketchtt.sketching.scheme import Scheme
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train.cores import Cores, as_double, core_type
from sketchtt.train.orthogonal import right_orthogonalize
from sketchtt.train.scaling import exponent_of, ldexp, split_number


@dataclass
class Contents:
    """What a `Sketch` holds. `dtype` is ``None`` until something has been added."""

    scheme: Scheme
    fibres: FibreSums
    dtype: np.dtype[Any] | None = None
    open_length: int = 0
    is_interrupted: bool = False

    @classmethod
    def empty(cls, scheme: Scheme) -> "Contents":
        """Return the contents for a tensor of zeros."""
        return cls(scheme, FibreSums(scheme.grouping, scheme.hashings))

    def add_dense(self, block: np.ndarray, corner: tuple[int, ...], open_length: int, workers: int) -> None:
        """Add a block whose first cell is at `corner`, and which reaches `open_length` on an open mode."""
        # A large block is sketched apart, which checks it in the same read. A small one is checked first.
        if self.dtype is None or 2 * block.size > self.fibres.nbytes:
            empty = partial(FibreSums, self.scheme.grouping, self.scheme.hashings, open_length=open_length)
            apart = measure_block(empty, block, corner, workers)[0]
            self.include(apart, block.dtype, open_length, is_shared=False)
            return
        check, exponent = measure_block(Energy, block, corner, workers)
        with self._updating(block.dtype, open_length):
            if check.energy:
                self._cover(exponent)
                self.fibres.absorb(block, corner, workers)

    def add_sparse(
        self, block: SparseTensor, corner: tuple[int, ...], open_length: int, workers: int
    ) -> None:
        """Do as `add_dense` does, for entries."""
        grouping, hashings, planes = self.scheme.grouping, self.scheme.hashings, real_planes(block.values)
        peak = max(float(np.abs(plane).max(initial=0)) for plane in planes)
        coords = [index + start for index, start in zip(block.coords, corner, strict=True)]
        rows = grouping.rows(max(open_length, self.open_length))
        hashed = hash_entries(grouping, hashings, coords, rows, workers)
        with self._updating(block.dtype, open_length):
            if peak:
                self._cover(0 if 1e-50 < peak < 1e50 else exponent_near(peak))
            for number, plane in enumerate(planes):
                values = np.ldexp(plane.astype(float), -self.fibres.exponent)
                for entries, hashing, out in zip(hashed, hashings, self.fibres.plane(number), strict=True):
                    entries.add_to(out, hashing.keep, values)

    def add_train(self, cores: Cores, corner: tuple[int, ...], open_length: int, workers: int) -> None:
        """Do as `add_dense` does, for a train."""
        grouping, hashings = self.scheme.grouping, self.scheme.hashings
        box = tuple(slice(start, start + core.shape[1]) for start, core in zip(corner, cores, strict=True))
        indices = [grouping.box_indices(g, box) for g in range(len(grouping.groups))]
        scaled, exponent = right_orthogonalize(as_double(cores))
        if (kept := clamp_exponent(exponent)) < exponent - 100:
            raise OverflowError("the train is beyond the range of float64")
        scaled[0] = ldexp(scaled[0], exponent - kept)
        apart = FibreSums(grouping, hashings, kept, open_length)
        sketches = sketch_train(grouping.merge(scaled), indices, hashings, workers)
        for place, (hashing, sketch) in enumerate(zip(hashings, sketches, strict=True)):
            rows = slice(None) if hashing.keep is None else indices[hashing.keep]
            for number, plane in enumerate(real_planes(sketch)):
                apart.plane(number)[place][rows] = plane
        self.include(apart, cores[0].dtype, open_length, is_shared=False)

    def include(self, other: FibreSums, dtype: np.dtype[Any], open_length: int, is_shared: bool) -> None:
        """Add the sums of data of `dtype`. They may be changed or kept, unless they are shared."""
        if self.dtype is None and not is_shared:
            # The offset of the part that `other` has read must not shift later blocks.
            other.origin = self.fibres.origin
            self.fibres, self.dtype, self.open_length = other, core_type(dtype), open_length
            return
        self.fibres.reserve(other.rows, len(other.planes))
        with self._updating(dtype, open_length):
            if other.exponent != self.fibres.exponent and _has_values(other):
                self._cover(other.exponent)
                other = copy.deepcopy(other) if is_shared else other
                other.rescale(self.fibres.exponent)
            self.fibres.merge(other)

    def normalized(self) -> tuple[list[np.ndarray], int]:
        """Return copies of the sketches with a norm near 1, and the power of two taken out of the tensor."""
        rows, sums = self.scheme.grouping.rows(self.open_length), self.fibres.matrices()
        matrices = [
            whole[: own.shape(rows)[0]] for own, whole in zip(self.scheme.hashings, sums, strict=True)
        ]
        shift = clamp_exponent(exponent_of(matrices[0])) if matrices[0].size else 0
        return [matrix * 2.0**-shift for matrix in matrices], self.fibres.exponent + shift

    def scale(self, factor: complex, power: int = 0) -> None:
        """Multiply the tensor by ``factor * 2 ** power``."""
        if self.dtype is None:
            return
        fibres = self.fibres
        peak = max(float(np.abs(matrix).max(initial=0)) for matrix in fibres.parts())
        mantissa, shift = split_number(factor)
        shift += power
        exponent = fibres.exponent + math.frexp(peak)[1] + shift if peak and factor else 0
        if exponent > 1100:
            raise OverflowError("the scaled sketch is beyond the range of float64")
        real, imaginary = mantissa.real, mantissa.imag
        # Single-precision cores would overflow, or vanish without a word.
        dtype = np.dtype(float) if abs(exponent) >= np.finfo(np.float32).maxexp else self.dtype
        with self._updating(np.promote_types(dtype, np.complex64) if imaginary else dtype, 0):
            if factor:
                fibres.rescale(clamp_exponent(exponent) - shift)
            fibres.exponent = clamp_exponent(exponent)
            if imaginary:
                for x, y in zip(fibres.plane(0), fibres.plane(1), strict=True):
                    x[...], y[...] = real * x - imaginary * y, real * y + imaginary * x
            else:
                for matrix in fibres.parts():
                    matrix *= real

    @contextmanager
    def _updating(self, dtype: np.dtype[Any], open_length: int) -> Iterator[None]:
        """Make room for data of `dtype` up to `open_length`, and leave a mark unless its update completes."""
        self.fibres.reserve(self.scheme.grouping.rows(open_length), 1 + (dtype.kind == "c"))
        self.is_interrupted = True
        yield
        self.dtype = core_type(dtype) if self.dtype is None else core_type(self.dtype, core_type(dtype))
        self.open_length = max(self.open_length, open_length)
        self.is_interrupted = False

    def _cover(self, exponent: int) -> None:
        """Change the units so that data of magnitude ``2 ** exponent`` can be added."""
        if exponent != self.fibres.exponent:
            self.fibres.rescale(max(exponent, self.fibres.exponent) if _has_values(self.fibres) else exponent)


def _has_values(fibres: FibreSums) -> bool:
    return any(matrix.any() for matrix in reversed(fibres.parts()))
