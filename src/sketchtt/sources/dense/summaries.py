"""What is summed over the blocks of dense data, besides sketches."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sketchtt._support.axes import cells_key
from sketchtt._support.memory import require_memory
from sketchtt._support.pieces import Piece, has_kernel_type, pieces, readable, runs_as_fortran
from sketchtt._support.threads import run_parallel
from sketchtt.linalg.products import add_basis_times, add_times_basis
from sketchtt.linalg.short_side import ShortSide, short_side_of
from sketchtt.train.cores import Cores
from sketchtt.train.expansion import squared_distance
from sketchtt.train.scaling import in_units

_RESIDUAL_CELLS = 1 << 20


class Frames(NamedTuple):
    """Bases for the leading and the trailing modes; either may be absent.

    `left` is shaped (n_1, ..., n_i, width) and `right` (n_j, ..., n_d, width). They are used as they stand,
    with no conjugation.
    """

    left: np.ndarray | None = None
    right: np.ndarray | None = None


class _Array:
    """A summary that is one array."""

    values: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.values.nbytes

    def merge(self, other: Self) -> None:
        self._widen(other.values.dtype)
        self.values += other.values

    def _widen(self, dtype: np.dtype) -> None:
        if not np.can_cast(dtype, self.values.dtype):
            self.values = self.values.astype(np.promote_types(self.values.dtype, dtype))


class Projection(_Array):
    """The data times `scale`, contracted with `frames` in the precision of `dtype`.

    If it `measures`, which needs a frame, `energy` is that of the scaled data.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        frames: Frames,
        scale: float,
        dtype: np.dtype,
        order: Any = "C",
        measures: bool = False,
    ) -> None:
        result = _projected_shape(frames, shape)
        require_memory(math.prod(result) * dtype.itemsize, "the projection of the data", "lower the rank")
        self.values = np.zeros(result, dtype, order)
        self._frames, self.scale, self._measures = frames, scale, measures
        self.energy = 0.0

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        left, right = self._frames.left, self._frames.right
        kept = _kept(self._frames, block.ndim)
        for piece in pieces(block, offset):
            out = self.values[piece.box[kept] if left is None else (slice(None), *piece.box[kept])]
            first = None if left is None else left[piece.box[: kept.start]]
            last = None if right is None else right[piece.box[kept.stop :]]
            self.energy += _contract(piece.cells, first, last, self.scale, out, workers, self._measures)

    def merge(self, other: Self) -> None:
        super().merge(other)
        self.energy += other.energy


class ShortSideSum:
    """The short side of the leading or trailing `modes`, which each block must hold whole."""

    def __init__(self, modes: range, dtype: np.dtype | None, exponent: int) -> None:
        self._modes, self._dtype, self._exponent = modes, dtype, exponent
        self._total: Any = None
        self.energy = 0.0

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        lengths, is_fortran = block.shape[self._modes.start : self._modes.stop], runs_as_fortran(block)
        stored = block.T if is_fortran else block
        stored, side = stored if has_kernel_type(stored) else readable(stored), math.prod(lengths)
        is_leading = (self._modes.start == 0) != is_fortran
        matrix = stored.reshape(side, -1) if is_leading else stored.reshape(-1, side).T
        part, energy = short_side_of(matrix, 2.0**-self._exponent, self._dtype, workers)
        if is_fortran and len(lengths) > 1:
            part = part.reordered(np.arange(side).reshape(lengths[::-1]).T.reshape(-1))
        self._add(part, energy)

    def merge(self, other: Self) -> None:
        self._add(other._total, other.energy)

    def in_units(self, exponent: int) -> ShortSide:
        """Return the short side of the data times ``2 ** -exponent``."""
        return self._total.scaled(2.0 ** (self._exponent - exponent))

    def _add(self, part: ShortSide, energy: float) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            self._total = part if self._total is None else self._total.plus(part)
        self.energy += energy


class Whole(_Array):
    """The data itself, gathered in one array, and the `mask` of its blocks if any has one."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        require_memory(math.prod(shape) * dtype.itemsize, "holding the whole tensor")
        self.values = np.zeros(shape, dtype)
        self.mask: Any = np.ma.nomask

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        self._widen(block.dtype)
        box = tuple(slice(start, start + n) for start, n in zip(offset, block.shape, strict=True))
        self.values[box] = np.asarray(block)
        if np.ma.is_masked(block):
            self.mask = np.zeros(self.values.shape, bool) if self.mask is np.ma.nomask else self.mask
            self.mask[box] = np.ma.getmask(block)

    def merge(self, other: Self) -> None:
        super().merge(other)
        self.mask = np.ma.mask_or(self.mask, other.mask)


class SampledFibres(_Array):
    """For each mode, the fibres through the cells `indices`, stacked mode after mode."""

    def __init__(self, shape: tuple[int, ...], indices: np.ndarray, scale: float, dtype: np.dtype) -> None:
        require_memory(sum(shape) * indices.shape[1] * dtype.itemsize, "the sampled fibres")
        self.values = np.zeros((sum(shape), indices.shape[1]), dtype)
        self._starts = np.cumsum([0, *shape])
        self._indices = indices
        self._scale = np.float64(scale)

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        local = self._indices - np.array(offset)[:, None]
        outside = (local < 0) | (local >= np.array(block.shape)[:, None])
        misses = outside.sum(axis=0)
        for k, length in enumerate(block.shape):
            hits = np.flatnonzero(misses == outside[k])
            index = [*local[:k, hits], np.arange(length)[:, None], *local[k + 1 :, hits]]
            first = self._starts[k] + offset[k]
            self.values[first : first + length, hits] = block[cells_key(index, block.shape)] * self._scale

    def by_mode(self) -> list[np.ndarray]:
        """Return the fibres of each mode."""
        return np.split(self.values, self._starts[1:-1])


class Residual:
    """The energy of the data and of its difference from a train, both times ``2 ** -exponent``.

    `cores` are the train times ``2 ** -units``.
    """

    nbytes = 16

    def __init__(self, cores: Cores, units: int, exponent: int) -> None:
        self._cores = in_units(cores, exponent - units, np.dtype(float))
        self._scale = 2.0**-exponent
        self.energy = 0.0
        self.lost = 0.0

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        batch: list[Piece] = []
        for piece in pieces(
            block, offset, min(_RESIDUAL_CELLS, max(_RESIDUAL_CELLS >> 4, -(-block.size // workers)))
        ):
            batch.append(piece)
            if len(batch) == workers:
                self._add(batch)
        self._add(batch)

    def merge(self, other: Self) -> None:
        self.energy += other.energy
        self.lost += other.lost

    def _add(self, batch: list[Piece]) -> None:
        for energy, lost in run_parallel(self._energies, batch):
            self.energy += energy
            self.lost += lost
        batch.clear()

    def _energies(self, piece: Piece) -> tuple[float, float]:
        cores = [core[:, side] for core, side in zip(self._cores, piece.box, strict=True)]
        return squared_distance(piece.cells, self._scale, cores, workers=1)


class Together:
    """Several summaries from one read."""

    def __init__(self, *makers: Any) -> None:
        self.parts: list[Any] = [make() for make in makers]

    @property
    def nbytes(self) -> int:
        return sum(getattr(part, "nbytes", 0) for part in self.parts)

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        for part in self.parts:
            part.absorb(block, offset, workers)

    def merge(self, other: Self) -> None:
        for part, more in zip(self.parts, other.parts, strict=True):
            part.merge(more)


def _kept(frames: Frames, order: int) -> slice:
    """Return the modes that neither basis covers."""
    left, right = (0 if frame is None else frame.ndim - 1 for frame in (frames.left, frames.right))
    return slice(left, order - right)


def _projected_shape(frames: Frames, shape: Sequence[int]) -> tuple[int, ...]:
    left, right = (() if frame is None else frame.shape[-1:] for frame in (frames.left, frames.right))
    return *left, *shape[_kept(frames, len(shape))], *right


def _width(frame: np.ndarray) -> int:
    return frame.shape[-1]


def _contract(
    cells: np.ndarray,
    left: np.ndarray | None,
    right: np.ndarray | None,
    scale: float,
    out: np.ndarray,
    workers: int,
    measures: bool,
) -> float:
    """Add the contraction of contiguous `cells` with the two bases to `out`. Return what it `measures`."""
    if not cells.flags.c_contiguous:
        mirrored = [None if basis is None else np.moveaxis(basis.T, 0, -1) for basis in (right, left)]
        return _contract(cells.T, mirrored[0], mirrored[1], scale, out.T, workers, measures)
    if left is not None and right is not None:
        # The basis that shrinks the cells most goes first.
        one = (
            Frames(left, None)
            if left[..., 0].size * _width(right) >= right[..., 0].size * _width(left)
            else Frames(None, right)
        )
        half = np.zeros(_projected_shape(one, cells.shape), out.dtype)
        energy = _contract(cells, one.left, one.right, scale, half, workers, measures)
        other = Frames(None, right) if one.right is None else Frames(left, None)
        _contract(half, *other, 1.0, out, workers, False)
        return energy
    total, energy = out if out.flags.c_contiguous else np.zeros(out.shape, out.dtype), 0.0
    if left is not None:
        basis = left.reshape(-1, _width(left))
        matrix, sums = cells.reshape(len(basis), -1), total.reshape(_width(left), -1)
        energy = add_basis_times(basis, matrix, scale, sums, workers, measures)
    elif right is not None:
        basis = right.reshape(-1, _width(right))
        matrix, sums = cells.reshape(-1, len(basis)), total.reshape(-1, _width(right))
        energy = add_times_basis(matrix, basis, scale, sums, workers, measures)
    else:
        total += cells.reshape(total.shape) * np.float64(scale)
    if total is not out:
        out += total
    return energy
