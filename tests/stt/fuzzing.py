"""Alter stored files, make their checksums right again, and decode them. For a long run:

SKETCHTT_FUZZ_ROUNDS=20000 scripts/sanitize tests/stt/test_damage.py
"""

import zlib

import numpy as np
from stt.plain_decoder import Fields

import sketchtt as st
from sketchtt.stt.fields import Writer

TELLING_BYTES = [0, 1, 2, 3, 17, 63, 64, 127, 128, 129, 254, 255]


def parts_of(data):
    """Return the header's fields before its list of tiles, and the tiles."""
    file = Fields(data)
    file.take(5)
    header = Fields(file.string())
    file.take(4)
    header.counts(2 * header.counts(3)[2])
    header.take(24)
    header.string()
    fields, tiles = header.data[: header.at], []
    while header.at < len(header.data):
        tiles.append(file.take(header.count()))
        header.take(4)
    return fields, tiles


def sealed(fields, tiles):
    """Return a file with the right lengths and checksums."""
    header, start = Writer(fields), Writer(b"\x89STT\x01")
    for tile in tiles:
        header.counts(len(tile))
        header.extend(zlib.crc32(tile).to_bytes(4, "little"))
    start.string(header)
    return bytes(start) + zlib.crc32(start).to_bytes(4, "little") + b"".join(tiles)


def altered(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        # Most of the structure lies near the beginning.
        at, kind = int(len(data) * rng.random() ** rng.choice([1, 4])), rng.integers(6)
        if kind == 0 and data:
            data[at] ^= 1 << rng.integers(8)
        elif kind == 1:
            data[at : at + 1] = [rng.choice(TELLING_BYTES)]
        elif kind == 2:
            del data[at : at + rng.integers(1, 9)]
        elif kind == 3:
            data[at:at] = rng.bytes(rng.integers(1, 9))
        elif kind == 4:
            data[at : at + 1] = [255] * rng.integers(1, 10) + [rng.integers(128)]
        else:
            data[at : at + 40] = rng.bytes(40)
    return bytes(data)


def outcome(data, rng):
    """Decode an altered copy of a file. Return "decoded" or "refused"; anything else is raised."""
    fields, tiles = parts_of(data)
    if rng.random() < 0.15:
        fields = altered(fields, rng)
    else:
        number = rng.integers(len(tiles))
        tiles[number] = altered(tiles[number], rng)
    try:
        sample = st.Compressed(sealed(fields, tiles))
        cells, labels = sample.to_array(workers=1), sample.labels
    except ValueError as error:
        assert "corrupt" in str(error)
        return "refused"
    assert (cells.shape, cells.dtype) == (sample.shape, sample.dtype)
    assert labels is None or len(labels.dims) == cells.ndim
    return "decoded"


def seeded(name):
    return np.random.default_rng(zlib.crc32(name.encode()))
