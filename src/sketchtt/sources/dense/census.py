"""Finding out whether dense data has gaps, and what is known if it does."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.magnitude import squared_norm
from sketchtt._support.pieces import pieces
from sketchtt._support.tiling import Box, box_offset
from sketchtt.arrays import Missing, refuse_masked
from sketchtt.train.gaps.places import BoxCollector

# A piece of this size and its copy stay in the cache.
_CACHED_CELLS = 1 << 18
# Fibres are mapped along a mode of at least this length, if there are no more of them than this.
_SHORTEST_FIBRE = 16
_MOST_FIBRES = 1 << 25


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


class Census:
    """The number, sum and energy of the known cells, times ``2 ** -exponent``, and where they lie."""

    def __init__(self, shape: tuple[int, ...], missing: Missing, exponent: int) -> None:
        self._missing, self.exponent = missing, exponent
        self.cells = self.known = 0
        self.total: complex = 0.0
        self.energy = 0.0
        self.boxes = BoxCollector(len(shape))
        # For each mode, the slices that have a known cell; for the two end modes, the fibres that have one.
        self.slices = [np.zeros(length, bool) for length in shape]
        self.fibres = {
            k: np.zeros((*shape[:k], 1, *shape[k + 1 :]), bool)
            for k in {0, len(shape) - 1}
            if _SHORTEST_FIBRE <= shape[k] < math.prod(shape) <= shape[k] * _MOST_FIBRES
        }

    @property
    def nbytes(self) -> int:
        return self.boxes.nbytes + sum(part.nbytes for part in (*self.slices, *self.fibres.values()))

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        double = np.dtype(complex if block.dtype.kind == "c" else float)
        for cells, gaps, box in known_pieces(block, offset, self._missing, 2.0**-self.exponent, double):
            self.cells += gaps.size
            self.known += gaps.size - int(np.count_nonzero(gaps))
            self.boxes.add(box, gaps)
            with np.errstate(over="ignore", invalid="ignore"):
                self.total += cells.sum().item()
                self.energy += squared_norm(cells)
            for k, seen in self.fibres.items():
                seen[(*box[:k], slice(None), *box[k + 1 :])] |= ~gaps.all(axis=k, keepdims=True)
            # Each step takes the slowest axis away, so that the next one has less to read.
            modes = range(gaps.ndim)[:: 1 if gaps.flags.c_contiguous else -1]
            rest: Any = gaps.transpose(modes)
            for k in modes:
                self.slices[k][box[k]] |= ~rest.reshape(len(rest), -1).all(axis=1)
                rest = rest.all(axis=0)

    def merge(self, other: Self) -> None:
        self.cells += other.cells
        self.known += other.known
        self.total += other.total
        self.energy += other.energy
        self.boxes.merge(other.boxes)
        for k, more in enumerate(other.slices):
            self.slices[k] |= more
        for k in self.fibres:
            self.fibres[k] |= other.fibres[k]


class GapsFoundError(Exception):
    """The first read has met a gap. Its `census` covers the blocks from that one on."""

    def __init__(self, census: Census) -> None:
        self.census = census


class Watch:
    """Passes blocks on to a `summary`. A gap is refused without `missing`, and begins a `census` with it."""

    def __init__(self, empty: Callable[[], Any], shape: tuple[int, ...], missing: Missing | None) -> None:
        self.summary = empty()
        self.census: Census | None = None
        self._shape, self._missing = shape, missing

    @property
    def nbytes(self) -> int:
        return getattr(self.summary, "nbytes", 0)

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        if self._missing is None:
            self.summary.absorb(refuse_masked(block, f"the block at {offset}"), offset, workers)
        elif self.census or not self._takes(block, offset, self._missing, workers):
            self.census = self.census or Census(self._shape, self._missing, 0)
            self.census.absorb(block, offset, workers)

    def merge(self, other: Self) -> None:
        if other.census and self._missing is not None:
            self.census = self.census or Census(self._shape, self._missing, 0)
            self.census.merge(other.census)
        elif not self.census:
            self.summary.merge(other.summary)

    def _takes(self, block: np.ndarray, offset: tuple[int, ...], missing: Missing, workers: int) -> bool:
        """Add the block to the summary, and say whether it was free of gaps."""
        # A summary's energy shows NaN at no cost, which spares data without gaps the search.
        shows_nan = hasattr(self.summary, "energy")
        if missing.gaps_of(block, offset, with_nan=not shows_nan) is not None:
            return False
        self.summary.absorb(np.asarray(block), offset, workers)
        return not shows_nan or math.isfinite(self.summary.energy) or missing.gaps_of(block, offset) is None
