"""Alter stored files, make their checksums right again, and decode them. For a long run:

SKETCHTT_FUZZ_ROUNDS=20000 scripts/sanitize tests/stt -k altered
"""

import os
import zlib

import numpy as np
from stt.plain_decoder import opened
from stt.plain_fields import Fields

import sketchtt as st
from sketchtt.stt.fields import Writer

ROUNDS = int(os.environ.get("SKETCHTT_FUZZ_ROUNDS", 60))
TELLING_BYTES = [0, 1, 2, 3, 17, 63, 64, 127, 128, 129, 254, 255]


def header_for(shape, tile, version=2, coding=1, dtype=11):
    array, sides = Writer(), Writer()
    array.counts(dtype, 0, len(shape), *shape)
    sides.counts(*tile)
    return {0: array + sides + bytes(25)} if version == 1 else {2: array, 4: bytes([coding]) + sides}


def parts_of(data):
    """Return the fields that describe the variable, without its index, and the tiles.

    The fields go by their tags. Version 1 has one run of them, which is given the tag 0.
    """
    *_, index, rest = opened(data)
    fields, tiles = {0 if data[4] == 1 else 4: index.data[: index.at]}, []
    while index.at < len(index.data):
        tiles.append(rest.take(index.count()))
        index.take(4)
    if data[4] == 2:
        fields = Fields(Fields(data[17 + rest.at :]).record()[2]).record() | fields
    return fields, tiles


def sealed(fields, tiles):
    """Return a file with the right lengths and checksums."""
    index, start = Writer(), Writer(b"\x89STT\x01")
    for tile in tiles:
        index.counts(len(tile))
        index.extend(zlib.crc32(tile).to_bytes(4, "little"))
    if 0 not in fields:
        return framed(record({2: record(fields | {4: fields[4] + index})}), b"".join(tiles))
    start.string(fields[0] + index)
    return bytes(start) + zlib.crc32(start).to_bytes(4, "little") + b"".join(tiles)


def record(fields):
    data = Writer()
    data.record(dict(sorted(fields.items())))
    return bytes(data)


def framed(directory, tiles, flags=0):
    """Return a file of version 2 with the right root."""
    root = b"\x89STT\x02" + bytes([flags]) + (17 + len(tiles)).to_bytes(7, "little")
    return root + zlib.crc32(root + directory).to_bytes(4, "little") + tiles + directory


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


def altered_file(data, rng):
    (fields, tiles), choice = parts_of(data), rng.random()
    if choice < 0.05 and data[4] == 2:
        body = b"".join(tiles)
        return framed(altered(data[17 + len(body) :], rng), body)
    if choice < 0.15:
        tag = int(rng.choice(list(fields)))
        fields[tag] = altered(fields[tag], rng)
    else:
        number = rng.integers(len(tiles))
        tiles[number] = altered(tiles[number], rng)
    return sealed(fields, tiles)


def outcome(data, rng):
    """Decode an altered copy of a file. Return "decoded" or "refused"; anything else is raised."""
    damaged = altered_file(data, rng)
    try:
        sample = st.Compressed(damaged)
        cells, labels = sample.to_array(workers=1), sample.labels
    except ValueError as error:
        assert "corrupt" in str(error) or "upgrade" in str(error)
        return "refused"
    assert (cells.shape, cells.dtype) == (sample.shape, sample.dtype)
    assert labels is None or len(labels.dims) == cells.ndim
    return "decoded"


def seeded(name):
    return np.random.default_rng(zlib.crc32(name.encode()))
