"""The bytes of one chunk: layers, each an ``.stt`` file that covers a box of those before it.

To write part of a chunk, Zarr decodes it, changes some cells and encodes it again. Approximating the other
cells a second time would add to their error. So a chunk that agrees with one that was just decoded keeps
those layers, and gets a new one for the cells that differ.
"""

import threading
import weakref
import zlib
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers
from sketchtt._support.tiling import Box, grid_overlaps
from sketchtt.api.encoding import Marked, encode_tiles
from sketchtt.api.goals import checked_dtype
from sketchtt.codecs.exact_cells import bounding_box, exact_marks, padding_of
from sketchtt.codecs.options import Options
from sketchtt.coding.container import Container, Header, from_bytes
from sketchtt.coding.fields import CorruptError, Reader, Writer, require
from sketchtt.coding.reading import TileReader
from sketchtt.coding.settings import Effort
from sketchtt.coding.tile_decoder import Mark
from sketchtt.planning.tiles import plan_tiles
from sketchtt.planning.tuning import CODING
from sketchtt.sources.opening import default_budget

MAGIC = b"\x89STC"
VERSION = 1
_FORTRAN, _BIG_ENDIAN = 1, 2
# So many decoded chunks are remembered, while their arrays live.
_REMEMBERED = 256
# Fewer cells than this may agree with another chunk by chance.
_FEWEST_AGREEING = 4
# An edit leaves this many times more cells as they were than chance would.
_ABOVE_CHANCE = 1.5


class Layer(NamedTuple):
    """Its gaps show the layers before it."""

    offset: tuple[int, ...]
    container: Container

    @property
    def box(self) -> Box:
        return tuple(slice(i, i + n) for i, n in zip(self.offset, self.container.header.shape, strict=True))


_decoded: deque[tuple[weakref.ref[np.ndarray], list[Layer]]] = deque(maxlen=_REMEMBERED)
_lock = threading.Lock()


def encode_chunk(chunk: np.ndarray, options: Options) -> bytes:
    """Encode a chunk. The cells of `exact_marks` come back exactly."""
    flags = _FORTRAN * np.isfortran(chunk) + _BIG_ENDIAN * (chunk.dtype.str[0] == ">")
    cells = np.asarray(chunk, checked_dtype(chunk.dtype))
    layers, changed = _earlier_layers(chunk, cells)
    if not layers or changed is None:
        layers = [Layer((0,) * cells.ndim, _encoded(cells, None, options))]
    elif changed.any():
        layers = _overlaid(layers, cells, changed, options)
    # A cell that came back as the fill value would turn into a gap.
    if (fill := options.fill_value(cells.dtype)) is not None and (
        strayed := np.asarray((_flattened(layers) == fill) & (cells != fill))
    ).any():
        layers = _overlaid(layers, cells, strayed, Options(options.goal._replace(name="max_error", value=0)))
    data = Writer(MAGIC)
    data.counts(VERSION, flags, len(layers))
    for offset, container in layers:
        data.string(b"".join(container.pieces()))
        data.counts(*offset)
    return bytes(data + zlib.crc32(data).to_bytes(4, "little"))


def _overlaid(layers: list[Layer], cells: np.ndarray, wanted: np.ndarray, options: Options) -> list[Layer]:
    """Add a layer for the `wanted` cells, and drop those that it hides."""
    box = bounding_box(wanted)
    new = Layer(tuple(side.start for side in box), _encoded(cells[box], ~wanted[box], options))
    is_opaque = not new.container.header.has_gaps
    return [layers[0], *(old for old in layers[1:] if not (is_opaque and _covers(box, old.box))), new]


def decode_chunk(data: bytes) -> np.ndarray:
    """Return a chunk with the shape, the type and the order in memory that it had."""
    try:
        flags, layers = _parse(data)
    except CorruptError as error:
        raise ValueError(f"a chunk is truncated or corrupt: {error}") from None
    cells = _flattened(layers)
    dtype = cells.dtype.newbyteorder(">" if flags & _BIG_ENDIAN else "<")
    chunk = cells.astype(dtype, "F" if flags & _FORTRAN else "C", copy=False)
    if any(layer.container.header.max_error for layer in layers):
        with _lock:
            _decoded.append((weakref.ref(chunk, _forget), layers))
    return chunk


def _forget(reference: weakref.ref[np.ndarray]) -> None:
    """Let go of the bytes of a chunk that has died. This may run in any thread, and so takes no lock."""
    for known, layers in _decoded.copy():
        if known is reference:
            layers.clear()


def _parse(data: bytes) -> tuple[int, list[Layer]]:
    require(data.startswith(MAGIC), "it does not begin as sketchtt's chunks do")
    require(zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:], "it fails its checksum")
    reader = Reader(data[len(MAGIC) : -4])
    if (version := reader.count(least=1)) > VERSION:
        raise ValueError(
            f"a chunk is in version {version} of its format, which is newer than this sketchtt reads "
            f"(up to {VERSION}); upgrade sketchtt"
        )
    flags, layers = reader.count(_FORTRAN + _BIG_ENDIAN), []
    for _ in range(reader.count(least=1)):
        container = from_bytes(bytes(reader.string()), "a chunk")
        layers.append(Layer(tuple(reader.count() for _ in container.header.shape), container))
        first, header = layers[0].container.header, container.header
        require(
            header.dtype == first.dtype and len(header.shape) == len(first.shape), "its layers differ in kind"
        )
        require(_covers(tuple(slice(0, n) for n in first.shape), layers[-1].box), "a layer lies outside it")
    require(not reader.left, "it has bytes after its end")
    return flags, layers


def _flattened(layers: list[Layer]) -> np.ndarray:
    first = layers[0].container.header
    require_memory(2 * first.dtype.itemsize * int(np.prod(first.shape)), f"a chunk of shape {first.shape}")
    cells = np.zeros(first.shape, first.dtype)
    for layer in layers:
        header = layer.container.header
        decoded = TileReader(layer.container).outer([range(n) for n in header.shape], header.has_gaps)
        np.copyto(cells[layer.box] if layer.box else cells, decoded, where=~np.ma.getmask(decoded))
    return cells


def _earlier_layers(chunk: np.ndarray, cells: np.ndarray) -> tuple[list[Layer], np.ndarray | None]:
    """Find the decoded chunk of which this one is an edit. Return its layers, and the cells that differ."""
    with _lock:
        candidates = [(reference(), list(layers)) for reference, layers in _decoded.copy()]
    found = []
    for old, layers in reversed(candidates):
        if old is None or not layers or (old.shape, old.dtype) != (chunk.shape, chunk.dtype):
            continue
        # The array may have been edited in place, so only the layers tell what it was.
        is_alike = np.may_share_memory(old, chunk) or _edited_cells(old, cells) is not None
        if is_alike and (changed := _edited_cells(_flattened(layers), cells)) is not None:
            found.append((layers, changed))
    # A chunk that merely resembles this one must not hide the one that was edited.
    return min(found, key=lambda edit: np.count_nonzero(edit[1]), default=([], None))


def _edited_cells(old: np.ndarray, new: np.ndarray) -> np.ndarray | None:
    """Return where `new` differs from `old`, unless the two agree too little to be one chunk."""
    changed = np.asarray((old != new) & ((old == old) | (new == new)))
    if not changed.any():
        return changed
    # Padding and the ends of the range are the same in many chunks, so they prove nothing.
    telling = np.isfinite(old) & ~padding_of(old)
    inner = telling & (old > old.min(where=telling, initial=old.flat[telling.argmax()]))
    inner &= old < old.max(where=telling, initial=old.flat[telling.argmax()])
    telling = inner if inner.any() or old.dtype.kind != "f" else telling
    outside = telling.copy()
    outside[bounding_box(changed)] = False
    kept, count, beside = (int(np.count_nonzero(mask)) for mask in (telling & ~changed, telling, outside))
    is_edit = (
        beside >= min(_FEWEST_AGREEING, count)
        or 3 * kept >= count
        or kept
        >= _FEWEST_AGREEING + _ABOVE_CHANCE * _near_misses(old[telling].astype(new.dtype), new[telling])
    )
    return changed if count and is_edit else None


def _near_misses(old: np.ndarray, new: np.ndarray) -> int:
    """Count the cells that are one representable step off. About as many agree by chance."""
    steps = new.view(f"i{new.itemsize}") - old.view(f"i{old.itemsize}")
    return min(int(np.count_nonzero(steps == step)) for step in (-1, 1))


def _encoded(cells: np.ndarray, unchanged: np.ndarray | None, options: Options) -> Container:
    tiling = plan_tiles(cells.shape or (1,), cells.itemsize, default_budget(), None)
    blank = Header(cells.shape, cells.dtype, (), False, 0, 0, 0)
    effort, for_tiles = Effort(CODING, 0, resolve_workers(None)), options.goal.for_tiles(cells.dtype)
    tiles = _marked_tiles(cells, unchanged, tiling.tile, options)
    container = encode_tiles(tiles, blank, cells.size, tiling, for_tiles, effort, Progress())
    options.goal.check(container.header, None)
    return container


def _marked_tiles(
    cells: np.ndarray, unchanged: np.ndarray | None, tile: tuple[int, ...], options: Options
) -> Iterator[Marked]:
    if not cells.size:
        return
    order, cells = cells.ndim, np.atleast_1d(cells)
    gaps = np.zeros(cells.shape, bool) if unchanged is None else np.atleast_1d(unchanged)
    marks = [Mark(gaps), *exact_marks(cells, gaps, options)]
    for place, box, _ in grid_overlaps((0,) * cells.ndim, cells.shape, tile):
        present = [Mark(mask[box], value) for mask, value in marks if mask[box].any()]
        yield Marked(place[:order], cells[box], present)


def _covers(outer: Box, inner: Box) -> bool:
    return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(outer, inner, strict=True))
