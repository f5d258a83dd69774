"""The plain decoder's fields and shapes."""

import math
import zlib

import numpy as np

TYPES = ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8", "c8", "c16", "O", "V"]
F = np.float32
# The features of the format that have been met, so that a test can ask for all of them.
seen = set()


class Fields:
    def __init__(self, data):
        self.data, self.at = data, 0

    def take(self, n):
        self.at += n
        assert self.at <= len(self.data)
        return self.data[self.at - n : self.at]

    def rest(self):
        return self.take(len(self.data) - self.at)

    def cell(self, dtype):
        return np.frombuffer(self.take(np.dtype(dtype).itemsize), f"<{dtype}")[0]

    def count(self):
        value, shift = 0, 0
        while True:
            byte = self.take(1)[0]
            value, shift = value | (byte & 127) << shift, shift + 7
            if byte < 128:
                return value

    def counts(self, n):
        return [self.count() for _ in range(n)]

    def real(self):
        m, e = ((-v - 1) // 2 if v % 2 else v // 2 for v in self.counts(2))
        return math.ldexp(m, e)

    def string(self):
        return self.take(self.count())

    def record(self):
        inner, fields = Fields(self.string()), {}
        while inner.at < len(inner.data):
            tag = inner.count()
            fields[tag] = inner.string()
        return fields

    def checksum(self):
        return int.from_bytes(self.take(4), "little")


def line_order(shape):
    longest = max(k for k, n in enumerate(shape) if n == max(shape))
    last = len(shape) - 1 if shape[-1] >= 48 else longest
    return [k for k in range(len(shape)) if k != last] + [last]


def in_line_order(shape, read):
    order = line_order(shape)
    return read([shape[k] for k in order]).transpose(np.argsort(order))


def inflated(data, shape, dtype):
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    return np.frombuffer(planes.T.tobytes(), f"<{dtype}").reshape(shape)


def mark(fields, shape, dtype, read_mask):
    """Return the value, which is None for gaps, and a mask of this shape."""
    value = fields.cell(dtype) if fields.count() else None
    seen.add("gaps" if value is None else "values")
    return value, np.broadcast_to(read_mask(fields, varying(fields, shape)) > 0, shape)


def varying(fields, shape):
    """Return the stored shape of an array that varies along some axes."""
    varies = fields.count()
    return [n if varies >> k & 1 else 1 for k, n in enumerate(shape)]


def simplified(given):
    shape = [n for n in given[:-1] if n > 1] + [given[-1]]
    while shape[-1] < 16 and len(shape) > 2:
        shape[-2:] = [shape[-2] * shape[-1]]
    return [1, *shape][-max(2, len(shape)) :]


class RawBits:
    def __init__(self, data):
        self.left = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").tolist()[::-1]

    def take(self, n):
        return sum(self.left.pop() << k for k in range(n))

    def zeros(self):
        """Count the zeros before the next one, and take that too."""
        n = 0
        while not self.left.pop():
            n += 1
        return n
