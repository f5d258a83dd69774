"""Blocks with something in place of their gaps."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.pieces import pieces
from sketchtt._support.tiling import LARGEST_BLOCK_BYTES, Box, box_offset
from sketchtt.arrays import Missing
from sketchtt.train.cores import Cores
from sketchtt.train.expansion import fill_gaps

# A piece of this size and its copy stay in the cache.
_CACHED_CELLS = 1 << 18
_FEWEST_CELLS = 1 << 16


class KnownPiece(NamedTuple):
    """A scaled copy of part of the data, with zeros in its `gaps`. Both are contiguous in the same order."""

    cells: np.ndarray
    gaps: np.ndarray
    box: Box


def working_type(dtype: np.dtype) -> np.dtype:
    """Return the smallest floating type that holds cells of `dtype`, as far as double precision can."""
    is_double = np.result_type(dtype, np.float32) not in (np.float32, np.complex64)
    return np.dtype(f"{'c' if dtype.kind == 'c' else 'f'}{4 << (is_double + (dtype.kind == 'c'))}")


def known_pieces(
    block: np.ndarray,
    offset: tuple[int, ...],
    missing: Missing,
    scale: float,
    dtype: np.dtype,
    most_cells: int = _CACHED_CELLS,
) -> Iterator[KnownPiece]:
    """Cut a block, which may be masked, into copies of type `dtype`."""
    for piece in pieces(np.asarray(block), offset, most_cells):
        local = tuple(slice(side.start - i, side.stop - i) for side, i in zip(piece.box, offset, strict=True))
        found = missing.gaps_of(block[local], box_offset(piece.box))
        order: Any = "F" if piece.is_fortran else "C"
        gaps = np.zeros(piece.cells.shape, bool, order) if found is None else np.asarray(found, order=order)
        cells = np.empty(gaps.shape, dtype, order)
        given, flags, out = piece.cells.ravel(order), gaps.ravel(order).view(np.uint8), cells.ravel(order)
        if dtype.kind == "c":
            given, flags, out = given.view(given.real.dtype), flags.repeat(2), out.view(out.real.dtype)
        kernels().copy_known(given, flags, scale, out)
        yield KnownPiece(cells, gaps, piece.box)


class Filling:
    """Passes the data times `scale` on to a `summary`, with zeros or the values of a train in its gaps.

    `lost` is the squared distance of the known cells from that train.
    """

    def __init__(self, empty: Callable[[], Any], missing: Missing, scale: float, cores: Cores | None) -> None:
        self.summary = empty()
        self.lost = 0.0
        self._missing, self._scale, self._cores = missing, scale, cores

    @property
    def nbytes(self) -> int:
        return getattr(self.summary, "nbytes", 0)

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        is_complex = self._cores is not None and self._cores[0].dtype.kind == "c"
        dtype = working_type(np.result_type(block.dtype, np.complex64) if is_complex else block.dtype)
        block = block.astype(dtype) if is_complex and block.dtype.kind != "c" else block
        # The copy is no larger than the block, for which the budget has room.
        most = max(_FEWEST_CELLS, min(block.nbytes, LARGEST_BLOCK_BYTES) // dtype.itemsize)
        for cells, gaps, box in known_pieces(block, offset, self._missing, self._scale, dtype, most):
            if self._cores is not None:
                part = [core[:, side] for core, side in zip(self._cores, box, strict=True)]
                self.lost += fill_gaps(cells, gaps, part, workers)
            self.summary.absorb(cells, box_offset(box), workers)

    def merge(self, other: Self) -> None:
        self.summary.merge(other.summary)
        self.lost += other.lost
