"""Keeping sums of squares in range, whatever the magnitude of the data."""

import math
from collections.abc import Callable
from typing import Protocol, Self, TypeVar

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.pieces import pieces
from sketchtt._support.threads import run_parallel, split_range, threads_for

# Within these bounds no square that matters has overflowed or underflowed.
_SAFE_ENERGY = (1e-120, 1e120)
_WIDEST_EXPONENT = 1022


class Summary(Protocol):
    """A sum over blocks, which may arrive in any order and be summed in separate processes."""

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        """Add the block whose first cell is at `offset`. The block is neither changed nor kept."""

    def merge(self, other: Self) -> None:
        """Add the summary of other blocks to this one, in place."""


class Measured(Summary, Protocol):
    """A summary that also adds up the squares of the cells it has seen."""

    @property
    def energy(self) -> float: ...


AnySummary = TypeVar("AnySummary", bound=Summary)
AnyMeasured = TypeVar("AnyMeasured", bound=Measured)


class Energy:
    """The sum of squares of the data times ``2 ** -exponent``."""

    nbytes = 8

    def __init__(self, exponent: int = 0) -> None:
        self._scale = 2.0**-exponent
        self.energy = 0.0

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        for piece in pieces(block, offset):
            for plane in piece.planes():
                flat = plane.stored.reshape(-1)
                parts = [flat[part] for part in split_range(flat.size, threads_for(flat.size, workers))]
                self.energy += sum(run_parallel(lambda part: kernels().energy_of(part, self._scale), parts))

    def merge(self, other: Self) -> None:
        self.energy += other.energy


class Peak:
    """The largest magnitude in the data. A cell that is not finite raises an error with its position."""

    nbytes = 8

    def __init__(self) -> None:
        self.value = 0.0

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        for piece in pieces(block, offset, 1 << 20):
            finite = np.isfinite(piece.cells)
            if not finite.all():
                local = np.unravel_index(finite.argmin(), finite.shape)
                position = tuple(side.start + int(i) for side, i in zip(piece.box, local, strict=True))
                value = block[tuple(i - start for i, start in zip(position, offset, strict=True))]
                raise ValueError(
                    f"the data holds {value!s} at position {position}; every value must be finite in "
                    "float64; if such cells are gaps, say so with missing=, as in missing=np.nan, "
                    "and use the method 'auto' or 'tt-als'"
                )
            for plane in piece.planes():
                self.value = max(self.value, float(plane.cells.max()), -float(plane.cells.min()))

    def merge(self, other: Self) -> None:
        self.value = max(self.value, other.value)


def exponent_near(value: float) -> int:
    """Return the power of two near `value`, such that its inverse is a normal float too."""
    return clamp_exponent(math.frexp(value)[1])


def clamp_exponent(exponent: int) -> int:
    """Limit `exponent` to where ``2.0 ** -exponent`` is a normal float."""
    return max(-_WIDEST_EXPONENT, min(_WIDEST_EXPONENT, exponent))


def measure_in_range(
    measure: Callable[[int], AnyMeasured], find_peak: Callable[[], Peak]
) -> tuple[AnyMeasured, int]:
    """Return ``measure(exponent)`` and the exponent, which is 0 unless the data is huge or tiny.

    Ordinary data is read once: its energy shows that it was finite and in range.
    """
    summary = measure(0)
    if _SAFE_ENERGY[0] < summary.energy < _SAFE_ENERGY[1]:
        return summary, 0
    exponent = exponent_near(find_peak().value)
    return (measure(exponent) if exponent else summary), exponent


def summarize(summary: AnySummary, block: np.ndarray, offset: tuple[int, ...], workers: int) -> AnySummary:
    """Add one block to `summary` and return it."""
    summary.absorb(block, offset, workers)
    return summary


def squared_norm(array: np.ndarray) -> float:
    """Return the energy of an array whose squares stay in range."""
    flat = array.ravel("K")
    return float(np.vdot(flat, flat).real)


def weighted_energy(values: np.ndarray, weights: np.ndarray | None) -> float:
    """Return the energy of a list of values, in which each square may have a weight."""
    return squared_norm(values) if weights is None else float(np.vdot(values, weights * values).real)


def relative(lost: float, total: float) -> float:
    """Return the relative error from two energies. Of a zero tensor, it is either 0 or infinite."""
    if total > 0:
        return float(np.sqrt(max(lost, 0.0) / total))
    return float("inf") if lost > 0 else 0.0
