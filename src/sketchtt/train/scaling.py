"""Powers of two kept apart from the cores, so that long products stay in range. All of it is exact."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import blas

from sketchtt.train.cores import Cores

_NRM2 = {"f": blas.snrm2, "d": blas.dnrm2, "F": blas.scnrm2, "D": blas.dznrm2}
# A third of the exponent range, so that the product of two such trains still fits.
_SAFE_BITS = {"f": 42, "d": 341, "F": 42, "D": 341}
# A shift that takes any number to zero or infinity.
_FAR = 4096
# The exponent of a rank index along which the train is zero.
_ABSENT = -(1 << 60)


def frobenius(array: np.ndarray) -> float:
    """Return the Frobenius norm, with no overflow or underflow in the squares."""
    return float(_NRM2[array.dtype.char](array.ravel("K")))


def exponent_of(array: np.ndarray) -> int:
    """Return the power of two just above the largest real or imaginary part; 0 for zeros."""
    return int(np.frexp(_magnitudes(array).max())[1])


def ldexp(array: np.ndarray, exponent: int | np.ndarray) -> np.ndarray:
    """Return ``array * 2**exponent`` as a new array, for complex arrays and exponents of any size too."""
    if isinstance(exponent, np.ndarray):
        shift: Any = np.maximum(np.minimum(exponent, _FAR), -_FAR).astype(np.intc)
    else:
        shift = max(-_FAR, min(_FAR, exponent))
    result = np.empty(array.shape, array.dtype)
    with np.errstate(over="ignore", under="ignore"):
        np.ldexp(array.real, shift, out=result.real)
        if array.dtype.kind == "c":
            np.ldexp(array.imag, shift, out=result.imag)
    return result


def to_number(mantissa: np.ndarray | float, exponent: int) -> Any:
    """Return the one value of ``mantissa * 2**exponent`` as a Python number; infinite if out of range."""
    return ldexp(np.asarray(mantissa, complex if np.iscomplexobj(mantissa) else float), exponent).item()


def normalize(array: np.ndarray) -> tuple[np.ndarray, int]:
    """Split `array` into a part of magnitude near 1 and a power of two."""
    exponent = exponent_of(array)
    return ldexp(array, -exponent), exponent


def split_number(number: complex) -> tuple[Any, int]:
    """Do as `normalize` does, for a finite number. A real one stays real."""
    if isinstance(number, int):
        # Cell counts can be beyond the range of a float.
        return number / (1 << number.bit_length()), number.bit_length()
    value = complex(number) if np.iscomplexobj(number) else float(number.real)
    if not cmath.isfinite(value):
        raise ValueError(f"the number must be finite, not {number}")
    mantissa, exponent = normalize(np.array(value))
    return mantissa.item(), exponent


def is_in_range(cores: Sequence[np.ndarray], dtype: np.dtype[Any] | None = None) -> bool:
    """Tell whether products of these cores can be formed as they stand, far from the ends of the range."""
    bits = 0.0
    for core in cores:
        bits += abs(math.log2(frobenius(core) or 1.0))
    return bits <= _SAFE_BITS[(cores[0].dtype if dtype is None else dtype).char]


def into_range(cores: Sequence[np.ndarray], dtype: np.dtype[Any] | None = None) -> tuple[Cores, int]:
    """Return cores that are safe to multiply, in their type or `dtype`, and the power of two removed."""
    return (list(cores), 0) if is_in_range(cores, dtype) else balance(cores)


def balance(cores: Sequence[np.ndarray]) -> tuple[Cores, int]:
    """Rescale so that every column of every product of leading cores has a norm near 1.

    Each rank index has its own exponent, because the terms of a sum may keep their scales in different
    cores. Returns the cores and the power of two taken out of the tensor.
    """
    balanced = []
    exponents = np.zeros(1, np.int64)
    gram = np.ones((1, 1))
    for core in cores:
        left, _, right = core.shape
        peaks = _magnitudes(core).max(axis=1)
        incoming = exponents[:, None]
        present = (peaks > 0) & (incoming != _ABSENT)
        outgoing = np.where(present, incoming + np.frexp(peaks)[1], _ABSENT).max(axis=0)
        scaled = ldexp(core, np.where(present, incoming - outgoing, -_FAR)[:, None, :])

        gram = scaled.reshape(-1, right).conj().T @ (gram @ scaled.reshape(left, -1)).reshape(-1, right)
        # A column that cancels still carries rounding noise, which must not be scaled up without bound.
        squares = np.abs(gram.diagonal()) * (1 + 1e-14 * right) + 1e-14 * right
        np.fill_diagonal(gram, squares)
        growth = np.frexp(squares)[1] // 2
        factors = np.ldexp(1.0, -growth)
        gram *= factors * factors[:, None]
        scaled *= factors.astype(peaks.dtype)
        exponents = np.where(outgoing == _ABSENT, _ABSENT, outgoing + growth)
        balanced.append(scaled)
    return balanced, 0 if exponents[0] == _ABSENT else int(exponents[0])


def scale_by_power_of_two(cores: Sequence[np.ndarray], exponent: int) -> Cores:
    """Return cores of the tensor times ``2**exponent``; those left unchanged are not copied.

    The factor goes into the last core if its type has room, and otherwise all cores get the same magnitude.
    """
    if not exponent:
        return list(cores)
    limits = np.finfo(cores[-1].dtype)
    if limits.minexp + 2 * limits.nmant <= exponent_of(cores[-1]) + exponent <= limits.maxexp - limits.nmant:
        return [*cores[:-1], ldexp(cores[-1], exponent)]
    if not all(core.any() for core in cores):
        return list(cores)
    own = [exponent_of(core) for core in cores]
    total, order = sum(own) + exponent, len(cores)
    if total > order * limits.maxexp:
        raise OverflowError(
            f"a tensor of magnitude 2^{total} does not fit in {order} {cores[-1].dtype} core(s)"
        )
    return [
        ldexp(core, total * (k + 1) // order - total * k // order - own[k]) for k, core in enumerate(cores)
    ]


def in_units(cores: Sequence[np.ndarray], exponent: int, at_least: np.dtype) -> Cores:
    """Return cores of the tensor times ``2 ** -exponent``, in a type as wide as `at_least`."""
    safe, own = into_range(
        [core.astype(np.promote_types(core.dtype, at_least), copy=False) for core in cores]
    )
    return scale_by_power_of_two(safe, own - exponent)


def _magnitudes(array: np.ndarray) -> np.ndarray:
    # The modulus of a finite complex number can overflow.
    return np.maximum(np.abs(array.real), np.abs(array.imag)) if array.dtype.kind == "c" else np.abs(array)
