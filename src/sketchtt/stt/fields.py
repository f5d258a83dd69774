"""Numbers and byte strings, written one after another in few bytes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

_LONGEST_NUMBER = 10


class CorruptError(ValueError):
    """The bytes are not what an encoder writes."""


def require(condition: object, fault: str) -> None:
    """Raise a `CorruptError` unless `condition` holds."""
    if not condition:
        raise CorruptError(fault)


def shortened(value: float, bits: int) -> float:
    """Round a real number toward zero, to so many significant bits that it is stored in few bytes."""
    fraction, exponent = math.frexp(value)
    return math.ldexp(math.trunc(math.ldexp(fraction, bits)), exponent - bits)


class Writer(bytearray):
    """Bytes to which fields are appended."""

    def counts(self, *values: int) -> None:
        """Append integers from 0 to 2^64 - 1, seven bits to a byte."""
        for value in map(int, values):
            while value > 127:
                self.append(value & 127 | 128)
                value >>= 7
            self.append(value)

    def signed(self, value: int) -> None:
        self.counts(2 * value if value >= 0 else -2 * value - 1)

    def real(self, value: float) -> None:
        """Append a finite number exactly, as an odd integer and a power of two."""
        numerator, denominator = float(value).as_integer_ratio()
        zeros = max(0, (numerator & -numerator).bit_length() - 1)
        self.signed(numerator >> zeros)
        self.signed(zeros + 1 - denominator.bit_length())

    def string(self, data: bytes | bytearray) -> None:
        self.counts(len(data))
        self.extend(data)

    def cells(self, values: Sequence[Any] | np.ndarray, dtype: np.dtype) -> None:
        """Append numbers of one type, with the lowest byte of each first."""
        self.extend(np.asarray(values, dtype.newbyteorder("<")).tobytes())


class Reader:
    """Takes the fields of a `Writer` from bytes that may be damaged."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._data = memoryview(data)
        self.position = 0

    @property
    def left(self) -> int:
        return len(self._data) - self.position

    def take(self, length: int) -> memoryview:
        require(length <= self.left, "a field runs past the end")
        self.position += length
        return self._data[self.position - length : self.position]

    def count(self, most: int = 2**64 - 1, least: int = 0) -> int:
        value = 0
        for place in range(_LONGEST_NUMBER):
            byte = self.take(1)[0]
            value |= (byte & 127) << 7 * place
            if byte < 128:
                require(least <= value <= most, f"a field is {value}, not from {least} to {most}")
                return value
        raise CorruptError("a number does not end")

    def signed(self) -> int:
        value = self.count()
        return -(value + 1 >> 1) if value & 1 else value >> 1

    def real(self) -> float:
        mantissa, exponent = self.signed(), self.signed()
        require(-1074 <= exponent <= 1024 - mantissa.bit_length() <= 1024, "a number is out of range")
        require(mantissa.bit_length() <= 53, "a number has too many digits")
        return math.ldexp(mantissa, exponent)

    def string(self) -> memoryview:
        return self.take(self.count())

    def cells(self, count: int, dtype: np.dtype) -> np.ndarray:
        return np.frombuffer(self.take(count * dtype.itemsize), dtype.newbyteorder("<"))
