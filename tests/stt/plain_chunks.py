"""A decoder of Zarr chunks written from docs/stt-format.md. It shares no code with the library."""

import zlib

import numpy as np
from stt import plain_decoder
from stt.plain_fields import TYPES, Fields, inflated

seen = set()


def stamped(cells, wanted, width_of, salt, lifts_zeros):
    """`width_of` takes the bits of a float's sign and exponent."""
    digits, bits = np.finfo(cells.dtype).nmant, cells.ravel().view(f"u{cells.itemsize}").tolist()
    for i in np.flatnonzero(wanted & (lifts_zeros | (cells != 0))).tolist():
        b = bits[i] if cells.flat[i] else 2**digits
        n = 2 ** int(width_of(b >> digits))
        h = (i + salt) * 0x9E3779B1 % 2**32
        h = (h ^ h >> 15) * 0x85EBCA6B % 2**32
        s = (h ^ h >> 13) % n
        nearest = (b + (n - 1) // 2 - s) // n * n + s
        bits[i] = nearest if nearest >> digits == b >> digits else b // n * n + s
    return np.array(bits, f"u{cells.itemsize}").view(cells.dtype).reshape(cells.shape)


def decode(data):
    fields = Fields(data)
    assert fields.take(4) == b"\x89STC" and fields.counts(2)[0] == 2
    dtype = TYPES[fields.count()]
    shape, size = fields.counts(fields.count()), np.dtype(dtype).itemsize

    def values(n):
        return np.frombuffer(fields.take(n * size), f"<{dtype}")

    cells = np.full(shape or 1, values(1)[0])
    wanted, stamping = np.zeros(cells.shape, bool), fields.count()
    width, salt, exponent = fields.counts(3) if stamping else (0, 0, 0)
    exponent = (-exponent - 1) // 2 if exponent % 2 else exponent // 2
    for _ in range(fields.count()):
        file = fields.string()
        layer, is_marked = plain_decoder.decode(file), plain_decoder.decode(file, marks_only=True).data != 0
        box = tuple(slice(i, i + n) for i, n in zip(fields.counts(layer.ndim), layer.shape, strict=True))
        kind, shown = fields.count(), ~np.ma.getmaskarray(layer)
        if kind == 2:
            step, low, high, *exact = values(3 + fields.count()).tolist()
            table = dict(enumerate(exact, high // step + 2))
            for place, count in np.ndenumerate(layer.data.copy()):
                layer.data[place] = table.get(count, min(max(int(count) * step, low), high))
        cells[box][shown], wanted[box][shown] = layer.data[shown], (kind == 1) & ~is_marked[shown]
        fields.counts(4)
        seen.add(f"kind {kind}")
    if stamping:
        info = np.finfo(dtype)

        def width_of(top):
            last_place = max(top % 2**info.nexp, 1) + info.minexp - 1 - info.nmant
            return min(max(exponent - last_place, 0), width)

        cells = stamped(cells, wanted, width_of, salt, stamping == 2)
    fields.counts(4)
    if count := fields.count():
        distance_type = f"u{fields.count()}"
        distances = inflated(fields.string(), [count], distance_type).astype(int)
        cells.reshape(-1).view(f"u{size}")[np.cumsum(distances + 1) - 1] ^= inflated(
            fields.string(), [count], f"u{size}"
        )
        seen.add("patches")
    seen.add(f"stamping {stamping}")
    assert zlib.crc32(data[: fields.at]) == fields.checksum() and fields.at == len(data)
    return cells.reshape(shape)
