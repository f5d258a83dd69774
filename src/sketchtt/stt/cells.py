"""The last step of decoding, from a train's values to cells of the data's type, and their measures."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from sketchtt._kernels.dispatch import codec_kernels
from sketchtt._support.threads import run_parallel, split_range, threads_for
from sketchtt.stt.fields import Reader, Writer, require

Result = TypeVar("Result")

# Double precision holds every integer up to here.
LARGEST_EXACT_INTEGER = 2**53
_INTERLEAVED = 256


class Errors(NamedTuple):
    """Over the cells that are not gaps. The `bias` is how far their mean has risen."""

    rmse: float = 0.0
    largest: float = 0.0
    bias: float = 0.0
    keeps_zeros: bool = True


class Moments(NamedTuple):
    """The number of some cells, their mean, their standard deviation and their range. No square overflows."""

    known: int = 0
    mean: float = 0.0
    spread: float = 0.0
    least: float = math.inf
    most: float = -math.inf

    @property
    def size(self) -> float:
        """The root mean square."""
        return math.hypot(self.mean, self.spread)

    @property
    def peak(self) -> float:
        return max(-self.least, self.most, 0.0)

    def joined(self, other: "Moments") -> "Moments":
        """Return the moments of these cells and the `other` ones together."""
        if not (known := self.known + other.known):
            return self
        own, new = self.known / known, other.known / known
        between = 2 * math.sqrt(own * new) * (self.mean / 2 - other.mean / 2)
        spread = math.hypot(math.sqrt(own) * self.spread, math.sqrt(new) * other.spread, between)
        mean = own * self.mean + new * other.mean
        return Moments(known, mean, spread, min(self.least, other.least), max(self.most, other.most))


class Scaling(NamedTuple):
    """A cell is `offset` plus `step` times the train's value, kept from `low` to `high`, and corrected."""

    low: float
    high: float
    offset: float
    # Zero where there is no train, or no correction.
    step: float = 0.0
    correction_step: float = 0.0

    def write(self, writer: Writer) -> None:
        for value in self:
            writer.real(value)


def read_scaling(reader: Reader, dtype: np.dtype) -> Scaling:
    """Decode what `Scaling.write` wrote for cells of this type."""
    scaling, (least, most) = Scaling(*(reader.real() for _ in Scaling._fields)), range_of(dtype)
    require(least <= scaling.low <= scaling.high <= most, "the range of a tile does not suit its type")
    return scaling


def range_of(dtype: np.dtype) -> tuple[float, float]:
    """Return the least and the greatest double that `dtype` holds."""
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    if dtype.kind == "b":
        return 0, 1
    return np.iinfo(dtype).min, math.floor(math.nextafter(np.iinfo(dtype).max + 1, 0))


def clipped(cells: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return `cells` within ends that their type holds, or that are infinite."""
    ends = [cells.dtype.type(end) if math.isfinite(end) else None for end in (low, high)]
    return cells if ends == [None, None] else np.clip(cells, *ends)


def wide_type(dtype: np.dtype) -> np.dtype:
    """Return the floating type in which cells of `dtype` are held."""
    return np.promote_types(dtype, np.float32)


def finished(
    values: np.ndarray | None,
    scaling: Scaling,
    corrections: np.ndarray | None,
    out: np.ndarray,
    dtype: np.dtype,
    workers: int,
) -> np.ndarray:
    """Fill `out` with cells that `dtype` holds exactly. It may be the array of `corrections`."""
    low, high, offset, step, correction_step = scaling
    source = np.zeros(out.size, np.float32) if values is None else values.reshape(-1)
    more, flat = np.zeros(0, out.dtype) if corrections is None else corrections.reshape(-1), out.reshape(-1)
    finish, is_integer = codec_kernels().finish_cells, dtype.kind != "f"
    _in_parts(
        lambda part: finish(
            source[part], offset, step, more[part], correction_step, low, high, is_integer, flat[part]
        ),
        out.size,
        workers,
    )
    if dtype == np.float16:
        out[...] = out.astype(dtype)
    return out


class Extremes(NamedTuple):
    """The least and the greatest cells of many interleaved parts, and the number of zeros."""

    values: np.ndarray
    zeros: int


def extremes_of(cells: np.ndarray, workers: int) -> Extremes:
    """Go through the cells that are not NaN."""
    flat = cells.reshape(-1)

    def search(part: slice) -> tuple[np.ndarray, int]:
        ends = np.empty((2, _INTERLEAVED), cells.dtype)
        ends[0], ends[1] = np.inf, -np.inf
        return ends, codec_kernels().extremes(flat[part], *ends)

    ends, zeros = zip(*_in_parts(search, cells.size, workers), strict=True)
    values = np.concatenate(ends, axis=None)
    return Extremes(values[np.isfinite(values)], sum(zeros))


def moments_of(cells: np.ndarray, known: int, extremes: Extremes, workers: int) -> Moments:
    """Measure the `known` cells, which are not NaN. There must be some."""
    flat, least, most = cells.reshape(-1), float(extremes.values.min()), float(extremes.values.max())
    centre, unit = least / 2 + most / 2, max(most / 2 - least / 2, 1e-300)
    parts = _in_parts(lambda part: codec_kernels().moments(flat[part], centre, 1 / unit), cells.size, workers)
    mean, square = (np.sum(parts, axis=0) / known).tolist()
    return Moments(known, centre + unit * mean, unit * math.sqrt(max(square - mean**2, 0)), least, most)


def _in_parts(function: Callable[[slice], Result], size: int, workers: int) -> list[Result]:
    return run_parallel(function, split_range(size, threads_for(size, workers)))
