"""The numbers in a sketch, and the common power of two that keeps them in range."""

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.magnitude import clamp_exponent
from ..train.cores import core_type
from ..train.scaling import exponent_of
from .fibres import FibreSketches
from .scheme import Scheme


@dataclass
class SketchState:
    """`dtype` is ``None`` until something has been added."""

    scheme: Scheme
    fibres: FibreSketches
    dtype: np.dtype[Any] | None = None
    open_length: int = 0

    def record(self, dtype: np.dtype[Any], open_length: int) -> None:
        """Note the type and the reach of what has been added."""
        self.dtype = dtype if self.dtype is None else core_type(self.dtype, dtype)
        self.open_length = max(self.open_length, open_length)

    def prepare(self, exponent: int | None, open_length: int, is_complex: bool) -> None:
        """Make room for data of magnitude ``2 ** exponent`` (``None`` for zeros), keeping the tensor."""
        self.fibres.reserve(self.scheme.grouping.rows(open_length), 1 + is_complex)
        if exponent is not None and exponent != self.fibres.exponent:
            self.fibres.rescale(max(exponent, self.fibres.exponent) if _has_values(self.fibres) else exponent)

    def include(self, other: FibreSketches, is_shared: bool) -> None:
        """Add `other`, which may be changed or kept unless it `is_shared`."""
        if self.dtype is None and not is_shared:
            # The offset of the part that `other` has read must not shift later blocks.
            other.origin = self.fibres.origin
            self.fibres = other
            return
        self.fibres.reserve(other.rows, len(other.planes))
        if other.exponent != self.fibres.exponent and _has_values(other):
            self.prepare(other.exponent, 0, False)
            other = copy.deepcopy(other) if is_shared else other
            other.rescale(self.fibres.exponent)
        self.fibres.merge(other)

    def normalized(self) -> tuple[list[np.ndarray], int]:
        """Return copies of the sketches with a norm near 1, and the power of two taken out of the tensor."""
        matrices = self.fibres.matrices()
        shift = exponent_of(matrices[0]) if matrices[0].size else 0
        return [
            matrix * 2.0 ** -clamp_exponent(shift) for matrix in matrices
        ], self.fibres.exponent + clamp_exponent(shift)

    def scale(self, factor: complex, power: int = 0) -> None:
        """Multiply the tensor by ``factor * 2 ** power``."""
        if self.dtype is None:
            return
        fibres = self.fibres
        peak = max(float(np.abs(matrix).max(initial=0)) for plane in fibres.planes for matrix in plane)
        mantissa, shift = split_power(factor)
        shift += power
        exponent = fibres.exponent + math.frexp(peak)[1] + shift if peak and factor else 0
        if exponent > 1100:
            raise OverflowError("the scaled sketch is beyond the range of float64")
        if factor:
            fibres.rescale(clamp_exponent(exponent) - shift)
        fibres.exponent = clamp_exponent(exponent)
        if abs(exponent) >= np.finfo(np.float32).maxexp:
            # Single-precision cores would overflow, or vanish without a word.
            self.record(np.dtype(float), 0)
        real, imaginary = mantissa.real, mantissa.imag
        if imaginary:
            for x, y in zip(fibres.plane(0), fibres.plane(1), strict=True):
                x[...], y[...] = real * x - imaginary * y, real * y + imaginary * x
            self.record(np.dtype(np.complex64), 0)
        else:
            for matrix in (matrix for plane in fibres.planes for matrix in plane):
                matrix *= real


def split_power(number: complex) -> tuple[complex, int]:
    """Return a mantissa near 1 in magnitude and a power of two, whose product is `number`."""
    power = math.frexp(max(abs(number.real), abs(number.imag)))[1]
    return complex(math.ldexp(number.real, -power), math.ldexp(number.imag, -power)), power


def _has_values(fibres: FibreSketches) -> bool:
    return any(matrix.any() for plane in fibres.planes for matrix in reversed(plane))
