"""Blocks of any type and layout, cut into pieces that the kernels read as they stand."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sketchtt._support.tiling import Box, tile

_KERNEL_TYPES = frozenset(np.dtype(name) for name in ("float64", "float32", "uint8", "int16", "uint16"))
# One kernel call takes about a tenth of a second on this many cells; Ctrl-C is seen between calls.
_CELLS_PER_CALL = 1 << 27
_COPIED_CELLS = (1 << 20, 1 << 22)


@dataclass(frozen=True)
class Piece:
    """Part of a tensor. `cells` is contiguous and has the tensor's axes; `box` says where it lies."""

    cells: np.ndarray
    box: Box

    @property
    def is_fortran(self) -> bool:
        """Whether the first index runs fastest."""
        return not self.cells.flags.c_contiguous

    @property
    def stored(self) -> np.ndarray:
        """The cells with their axes in storage order."""
        return self.cells.T if self.is_fortran else self.cells

    def planes(self) -> Iterator["Piece"]:
        """Yield the piece itself, or its real and imaginary parts."""
        if self.cells.dtype.kind != "c":
            yield self
            return
        for part in (self.cells.real, self.cells.imag):
            yield Piece(part.copy("K"), self.box)


def pieces(block: np.ndarray, offset: tuple[int, ...], most_cells: int = _CELLS_PER_CALL) -> Iterator[Piece]:
    """Cut the block at `offset` into pieces: views if the kernels can read it, else bounded copies."""
    needs_copy = not is_ready(block)
    if not needs_copy and block.size <= most_cells:
        yield Piece(
            block, tuple(slice(start, start + n) for start, n in zip(offset, block.shape, strict=True))
        )
        return
    if needs_copy:
        most_cells = min(most_cells, max(_COPIED_CELLS[0], min(block.size // 16, _COPIED_CELLS[1])))
    is_fortran = runs_as_fortran(block)
    order = range(block.ndim)[:: -1 if is_fortran else 1]
    for box in tile(block.shape, most_cells, order):
        cells = readable(block[box], is_fortran) if needs_copy else block[box]
        yield Piece(cells, shift_box(box, offset))


def is_ready(block: np.ndarray) -> bool:
    """Say whether the kernels read `block` as it stands."""
    is_contiguous = block.flags.c_contiguous or block.flags.f_contiguous
    return is_contiguous and has_kernel_type(block)


def runs_as_fortran(block: np.ndarray) -> bool:
    """Say whether the strides rise from the first axis to the last."""
    if block.flags.c_contiguous:
        return False
    steps = [abs(step) for step, length in zip(block.strides, block.shape, strict=True) if length > 1]
    return len(steps) > 1 and steps == sorted(steps) and steps[0] < steps[-1]


def readable(block: np.ndarray, is_fortran: bool = False) -> np.ndarray:
    """Return `block`, or a contiguous copy of it, in a type that the kernels read."""
    with np.errstate(over="ignore"):
        return np.require(block, _kernel_type(block.dtype), ["F" if is_fortran else "C", "A"])


def has_kernel_type(block: np.ndarray) -> bool:
    """Say whether the kernels read the cells of `block`, wherever they lie."""
    return block.flags.aligned and block.dtype in _KERNEL_TYPES


def shift_box(box: Box, offset: tuple[int, ...]) -> Box:
    """Move `box` by `offset`."""
    return tuple(slice(side.start + by, side.stop + by) for side, by in zip(box, offset, strict=True))


def _kernel_type(dtype: np.dtype) -> np.dtype:
    """Return a type that the kernels read and that holds every value of `dtype`, as far as float64 can."""
    native = dtype.newbyteorder("=")
    if native in _KERNEL_TYPES or native == np.complex64:
        return native
    if dtype.kind == "c":
        return np.dtype(np.complex128)
    return np.dtype(np.float32 if dtype.itemsize <= 2 else np.float64)
