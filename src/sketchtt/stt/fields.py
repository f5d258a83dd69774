"""Numbers and byte strings, written one after another in few bytes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

LONGEST_COUNT = 10


class CorruptError(ValueError):
    """The bytes are not what an encoder writes."""


class NewerError(ValueError):
    """The bytes are whole, but hold something that only a later release reads. The message names it."""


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

    def record(self, fields: Mapping[int, bytes | bytearray]) -> None:
        """Append a string of named fields, by their rising tags. Empty ones are left out."""
        record = Writer()
        for tag, content in fields.items():
            if content:
                record.counts(tag, len(content))
                record += content
        self.string(record)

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
        start = self.position
        if start + length > len(self._data):
            raise CorruptError("a field runs past the end")
        self.position = start + length
        return self._data[start : start + length]

    def count(self, most: int = 2**64 - 1, least: int = 0) -> int:
        data, at = self._data, self.position
        try:
            value, shift = data[at] & 127, 7
            while data[at] > 127:
                require(shift < 7 * LONGEST_COUNT, "a number does not end")
                at += 1
                value, shift = value | (data[at] & 127) << shift, shift + 7
        except IndexError:
            raise CorruptError("a field runs past the end") from None
        if not least <= value <= most:
            raise CorruptError(f"a field is {value}, not from {least} to {most}")
        self.position = at + 1
        return value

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

    def record(self, tags: Sequence[int]) -> list[memoryview]:
        """Return the fields with these tags, empty where absent. Of others, only odd ones may be skipped."""
        record, fields, tag = Reader(self.string()), dict.fromkeys(tags, self._data[:0]), 0
        while record.left:
            tag, content = record.count(least=tag + 1), record.string()
            if tag in fields:
                fields[tag] = content
            elif tag % 2 == 0:
                raise NewerError(f"a required field with the tag {tag}")
        return list(fields.values())

    def cells(self, count: int, dtype: np.dtype) -> np.ndarray:
        return np.frombuffer(self.take(count * dtype.itemsize), dtype.newbyteorder("<"))
