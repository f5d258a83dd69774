"""One chunk becomes bytes, and back.

To write part of a chunk, Zarr decodes it, changes some cells and encodes it again. The other cells must not
be approximated a second time, and `stamps` tells which they are. `recent` finds the layers that they came
from, which are the smallest way to keep them.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from sketchtt.codecs.chunk_format import BIG_ENDIAN, FORTRAN, chunk_bytes, parse_chunk
from sketchtt.codecs.error_budget import check_clipping, forgotten_errors, left_for_new_cells, most_spent
from sketchtt.codecs.layers import Chunk, Painted, Spent, painted
from sketchtt.codecs.new_layer import with_new_layer
from sketchtt.codecs.options import Options
from sketchtt.codecs.recent import Decoded, Earlier, recall, remember
from sketchtt.codecs.stamps import Stamp, bits_of
from sketchtt.codecs.written import Written
from sketchtt.stt.header import checked_dtype


def decode_chunk(data: bytes, options: Options | None = None) -> np.ndarray:
    """Return a chunk with the shape, the type and the order in memory that it had."""
    chunk, layout = parse_chunk(data)
    cells = chunk.cells()
    dtype = cells.dtype.newbyteorder(">" if layout & BIG_ENDIAN else "<")
    is_ours = chunk.stamp in (None, options and _stamp_for(options, chunk.shape, cells.dtype))
    is_remembered = bool(options and is_ours and (chunk.stamp or chunk.has_unstamped))
    result = cells.reshape(chunk.shape).astype(dtype, "F" if layout & FORTRAN else "C", copy=is_remembered)
    if options and is_remembered:
        remember(Decoded((options.promise, cells.shape, cells.dtype), chunk, cells), result)
    return result


def encode_chunk(
    array: np.ndarray, options: Options, unwritten: np.generic | None = None, was_flat: bool = False
) -> bytes:
    """Encode a chunk of an array whose fill value is `unwritten`, if that is known.

    A chunk that `was_flat` has been given its shape afterwards.
    """
    layout = FORTRAN * array.flags.fnc + BIG_ENDIAN * (array.dtype.str[0] == ">")
    cells = np.array(array, checked_dtype(array.dtype), order="C", ndmin=1)
    nothing = np.zeros(0, np.intp)
    blank = Chunk(array.shape, cells.dtype.type(0), None, [], nothing, nothing)
    if not cells.size:
        return chunk_bytes(blank, layout)
    written = Written(cells, options, unwritten, was_flat or cells.ndim == 1)
    check_clipping(written)
    stamp = None if written.is_lossless else _stamp_for(options, array.shape, cells.dtype)
    blank = blank._replace(background=written.background, stamp=stamp)
    return chunk_bytes(_encoded(written, blank), layout)


def _stamp_for(options: Options, shape: tuple[int, ...], dtype: np.dtype) -> Stamp | None:
    return Stamp.for_chunk(options, shape, dtype) if dtype.kind == "f" else None


def _encoded(written: Written, blank: Chunk) -> Chunk:
    """Keep what can be kept of an earlier chunk, add a layer for the new cells, and patch what is wrong."""
    cells, stamp, nowhere = written.cells, blank.stamp, np.zeros(written.cells.shape, bool)
    is_stamped = stamp.is_on(cells, written.may_be_stamped) if stamp else nowhere
    earlier, key = Earlier([], nowhere), (written.options.promise, cells.shape, cells.dtype)
    if not written.is_lossless:
        earlier = recall(key, cells, written.is_free, is_stamped)
    old, is_same, strays = _starting_point(earlier, blank, cells)
    layers, is_kept = [painted(layer) for layer in old.layers], is_same | earlier.is_kept | is_stamped

    spent, loose, norm = [Spent()] * len(layers), Spent(), math.inf
    if not written.target.is_bound and stamp:
        spent, loose = _errors_kept(old, layers, is_same, written)
        forgotten = forgotten_errors(written, stamp, is_stamped, is_same | earlier.is_kept)
        loose = Spent.total([loose, forgotten, written.clipping, *strays])
        norm = left_for_new_cells(written, ~is_same, Spent.total([loose, *spent]).norm)

    def patched(*new: Painted) -> tuple[Chunk, np.ndarray]:
        """Return the chunk with any `new` layer, and the cells that it decodes to."""
        is_useful = _useful([*layers, *new], cells)
        useful = list(itertools.compress([*layers, *new], is_useful))
        decoded = old.composed(useful)
        # New cells that no layer holds are patched like those that are kept.
        is_exact = is_kept | (not all(is_useful[len(layers) :]))
        places = np.flatnonzero((is_exact | written.is_wrong(decoded)) & (bits_of(decoded) != bits_of(cells)))
        dropped = (part for part, stays in zip(spent, is_useful, strict=False) if not stays)
        chunk = old._replace(
            layers=[part.layer for part in useful],
            places=places,
            patches=bits_of(decoded).take(places) ^ bits_of(cells).take(places),
            spent=Spent.total([loose, *dropped]),
            has_unstamped=any(source.chunk.has_unstamped for source, _ in earlier.chunks),
        )
        decoded.put(places, cells.take(places))
        return chunk, decoded

    return patched()[0] if is_same.all() else with_new_layer(written, ~is_same, stamp, norm, patched)


def _starting_point(
    earlier: Earlier, blank: Chunk, cells: np.ndarray
) -> tuple[Chunk, np.ndarray, list[Spent]]:
    """Return the chunk to build on, the cells that it has right, and the errors kept from other chunks."""
    strays = [source.chunk.all_spent.left_in(count) for source, count in earlier.chunks]
    for source, _ in earlier.chunks[:1]:
        is_same = bits_of(source.cells) == bits_of(cells)
        count = int(
            np.count_nonzero(is_same & (bits_of(cells) != bits_of(np.array(source.chunk.background))))
        )
        if any(_repays(layer.container.nbytes, count, cells) for layer in source.chunk.layers):
            return source.chunk._replace(stamp=blank.stamp), is_same, strays[1:]
    return blank, bits_of(cells) == bits_of(np.array(blank.background)), strays


def _errors_kept(
    old: Chunk, layers: Sequence[Painted], is_same: np.ndarray, written: Written
) -> tuple[list[Spent], Spent]:
    """Return limits on the errors of the cells that stay: those of each layer, and the others."""
    is_left, spent = is_same.copy(), []
    is_left.reshape(-1)[old.places] = False
    is_clipped = is_left & np.isin(written.cells, [written.target.low, written.target.high])
    others = np.count_nonzero(is_same) - np.count_nonzero(is_left) + np.count_nonzero(is_clipped)
    for layer, cells, is_shown, is_rough in reversed(layers):
        # Version 1 of the format gives only a loose limit.
        whole = layer.spent._replace(norm=min(layer.spent.norm, most_spent(written.options, cells[is_rough])))
        spent.append(whole.left_in(int(np.count_nonzero(is_left[layer.box] & is_rough))))
        is_left[layer.box] &= ~is_shown
    return spent[::-1], old.spent.left_in(int(others))


def _useful(layers: Sequence[Painted], cells: np.ndarray) -> list[bool]:
    """Say of each layer whether it is smaller than patches for the cells that it shows."""
    is_open, is_useful = np.ones(cells.shape, bool), []
    for layer, _, is_shown, _ in reversed(layers):
        is_useful.append(
            _repays(layer.container.nbytes, int(np.count_nonzero(is_open[layer.box] & is_shown)), cells)
        )
        is_open[layer.box] &= ~is_shown
    return is_useful[::-1]


def _repays(size: int, count: int, cells: np.ndarray) -> bool:
    return size < count * (cells.itemsize + 1)
