"""The bytes of a chunk. `docs/stt-format.md` describes them."""

import math
import sys
import zlib

import numpy as np

from sketchtt._support.axes import MOST_AXES
from sketchtt._support.memory import require_memory
from sketchtt.codecs.layers import Chunk, Layer, Spent
from sketchtt.codecs.stamps import Multiples, Stamp
from sketchtt.stt.container import Joined
from sketchtt.stt.deflated import deflate, inflate
from sketchtt.stt.fields import CorruptError, Reader, Writer, require, shortened
from sketchtt.stt.file import file_of, from_bytes
from sketchtt.stt.header import DTYPES

MAGIC = b"\x89STC"
VERSION = 2
FORTRAN, BIG_ENDIAN, _UNSTAMPED = 1, 2, 4
_PLAIN, _STAMPED, _MULTIPLES = range(3)


def chunk_bytes(chunk: Chunk, layout: int) -> bytes:
    """Return the bytes. `layout` has the flags that say how the cells lay in memory."""
    data, dtype = Writer(MAGIC), chunk.background.dtype
    data.counts(VERSION, layout + _UNSTAMPED * chunk.has_unstamped, DTYPES.index(dtype), len(chunk.shape))
    data.counts(*chunk.shape)
    data.cells([chunk.background], dtype)
    data.counts(1 + chunk.stamp.lifts_zeros if chunk.stamp else 0)
    if chunk.stamp:
        data.counts(chunk.stamp.width, chunk.stamp.salt)
        data.signed(chunk.stamp.exponent)
    data.counts(len(chunk.layers))
    for layer in chunk.layers:
        data.string(file_of([Joined((layer.container,))]).to_bytes())
        data.counts(*layer.offset, _MULTIPLES if layer.multiples else _STAMPED * layer.is_stamped)
        if layer.multiples:
            data.counts(len(layer.multiples.exact))
            data.cells([*layer.multiples[:3], *layer.multiples.exact], dtype)
        _write_spent(data, layer.spent)
    _write_spent(data, chunk.spent)
    data.counts(len(chunk.places))
    if len(chunk.places):
        distances = np.diff(chunk.places, prepend=-1) - 1
        width = np.min_scalar_type(distances.max())
        data.counts(width.itemsize)
        data.string(deflate(distances.astype(width), 6))
        data.string(deflate(chunk.patches, 6))
    return bytes(data + zlib.crc32(data).to_bytes(4, "little"))


def parse_chunk(data: bytes) -> tuple[Chunk, int]:
    """Return a chunk of any version, and its layout."""
    try:
        require(data.startswith(MAGIC), "it does not begin as sketchtt's chunks do")
        require(zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:], "it fails its checksum")
        reader = Reader(data[len(MAGIC) : -4])
        if (version := reader.count(least=1)) > VERSION:
            raise ValueError(
                f"a chunk is in version {version} of its format, which is newer than this sketchtt reads "
                f"(up to {VERSION}); upgrade sketchtt"
            )
        flags = reader.count(FORTRAN + BIG_ENDIAN + _UNSTAMPED)
        chunk = _read_version_1(reader) if version == 1 else _read_chunk(reader, bool(flags & _UNSTAMPED))
        require(not reader.left, "it has bytes after its end")
        for layer in chunk.layers:
            _check_layer(layer, chunk)
    except CorruptError as error:
        raise ValueError(f"a chunk is truncated or corrupt: {error}") from None
    return chunk, flags & ~_UNSTAMPED


def _read_chunk(reader: Reader, has_unstamped: bool) -> Chunk:
    dtype = DTYPES[reader.count(len(DTYPES) - 1)]
    shape = tuple(reader.count(2**62) for _ in range(reader.count(MOST_AXES)))
    (background,), stamp, layers = reader.cells(1, dtype), None, []
    if stamping := reader.count(2 if dtype.kind == "f" else 0):
        width, salt, exponent = reader.count(np.finfo(dtype).nmant), reader.count(2**32 - 1), reader.signed()
        require(abs(exponent) < 2**11, "its stamp is out of range")
        stamp = Stamp(width, exponent, salt, stamping == 2)
    for _ in range(reader.count()):
        layer = _read_layer(reader)
        kind = reader.count(_MULTIPLES if dtype.kind in "iu" else _STAMPED)
        multiples = _read_multiples(reader, dtype) if kind == _MULTIPLES else None
        layers.append(
            layer._replace(is_stamped=kind == _STAMPED, multiples=multiples, spent=_read_spent(reader))
        )
    spent, count = _read_spent(reader), reader.count(math.prod(shape))
    return Chunk(
        shape, background, stamp, layers, *_read_patches(reader, count, shape, dtype), spent, has_unstamped
    )


def _read_version_1(reader: Reader) -> Chunk:
    layers = []
    for _ in range(reader.count(least=1)):
        layer = _read_layer(reader)
        header = layer.container.header
        spent = Spent(header.rmse * math.sqrt(math.prod(header.shape)), header.max_error)
        layers.append(layer._replace(offset=layer.offset or (0,), spent=spent))
    shape, dtype = layers[0].container.header[:2]
    has_unstamped = any(layer.spent.largest for layer in layers)
    return Chunk(
        shape, dtype.type(0), None, layers, *_read_patches(reader, 0, shape, dtype), Spent(), has_unstamped
    )


def _read_layer(reader: Reader) -> Layer:
    container, *more = (
        part for each in from_bytes(bytes(reader.string()), "a chunk").arrays for part in each.parts
    )
    require(not more and container.header.dtype in DTYPES, "a layer is not one array of real numbers")
    return Layer(tuple(reader.count() for _ in container.header.shape), container)


def _read_multiples(reader: Reader, dtype: np.dtype) -> Multiples:
    step, low, high, *exact = reader.cells(3 + reader.count(), dtype).tolist()
    require(step > 0, "a layer has no step")
    return Multiples(step, low, high, tuple(exact))


def _check_layer(layer: Layer, chunk: Chunk) -> None:
    shape = chunk.shape or (1,)
    is_alike = layer.container.header.dtype == chunk.background.dtype and len(layer.offset) == len(shape)
    require(is_alike, "its layers differ in kind")
    require(all(side.stop <= n for side, n in zip(layer.box, shape, strict=True)), "a layer lies outside it")


def _read_patches(
    reader: Reader, count: int, shape: tuple[int, ...], dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    bits = np.dtype(f"u{dtype.itemsize}")
    if not count:
        return np.zeros(0, np.intp), np.zeros(0, bits)
    require((width := reader.count()) in (1, 2, 4, 8), f"numbers cannot have {width} bytes")
    require_memory(32 * count, "the patches of a chunk")
    places = np.cumsum(inflate(reader.string(), [count], np.dtype(f"u{width}")).astype(np.intp) + 1) - 1
    require(places.min() >= 0 and places.max() < math.prod(shape), "a patch lies outside it")
    return places, inflate(reader.string(), [count], bits)


def _write_spent(data: Writer, spent: Spent) -> None:
    for limit in spent:
        # They are limits, so they are rounded up.
        short = shortened(min(limit, sys.float_info.max), 24)
        data.real(short if short == limit else shortened(min(limit * (1 + 2**-22), sys.float_info.max), 24))


def _read_spent(reader: Reader) -> Spent:
    return Spent(reader.real(), reader.real())
