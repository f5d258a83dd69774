"""The cells of a chunk that is being encoded, and which of them must come back exactly.

A codec is not told which number stands for a gap: xarray puts that in before Zarr sees the chunk.
"""

import math
from functools import cached_property

import numpy as np

from sketchtt import tuning
from sketchtt._support.notices import warn_caller
from sketchtt.codecs.layers import Spent, norm_of
from sketchtt.codecs.options import Options
from sketchtt.coding.marking import wild_values
from sketchtt.coding.settings import held_in
from sketchtt.target import Target


class Written:
    """Takes over `cells`, and clips them to the bounds. Finite ones are free, unless they are `exact`."""

    def __init__(
        self, cells: np.ndarray, options: Options, unwritten: np.generic | None, was_flat: bool
    ) -> None:
        self.cells, self.options, self.target = cells, options, _safe_target(cells, options, was_flat)
        self.is_lossless, self.missing = not self.target.value, options.fill_value(cells.dtype)
        if cells.dtype.kind == "f" and not self.is_lossless:
            # Then NaN and 0 each have one pattern of bits.
            np.copyto(cells, np.nan, where=np.isnan(cells))
            cells += 0
        self.is_free = np.isfinite(cells)
        self.exact = self._exact_values(cells[self.is_free], unwritten)
        # A value that is kept only because it lies at an end may have been approximated before.
        self.may_be_stamped = self.is_free.copy()
        for value in self.exact:
            is_other = cells != value
            self.is_free &= is_other
            if not value or np.count_nonzero(is_other) < cells.size - 1:
                self.may_be_stamped &= is_other
        self.is_at_bound = np.zeros(cells.shape, bool)
        self.clipping = Spent.total(
            [self._clip(self.target.low, np.less), self._clip(self.target.high, np.greater)]
        )
        # Padding lies at the end of a chunk.
        self.background = cells.dtype.type(0) if self.is_free.take(-1) else cells.take(-1)

    def is_wrong(self, decoded: np.ndarray) -> np.ndarray:
        """Return the cells that must be patched, unless they are equal already."""
        if self.is_lossless:
            return np.ones(decoded.shape, bool)
        is_wrong = ~self.is_free
        for value in self.exact if self.options.missing is None else {self.missing} - {None}:
            # It may stand for a gap.
            is_wrong |= decoded == value
        if decoded.dtype.kind == "f":
            # So may a whole number amid the data, unless they are so many that they must be data.
            is_whole = self.options.missing is None and self.is_free & (np.rint(self.cells) == self.cells)
            few = tuning.Chunks.few_whole + tuning.Chunks.whole_share * decoded.size
            if 0 < np.count_nonzero(is_whole) <= few:
                is_wrong |= is_whole | np.isin(decoded, np.unique(self.cells[is_whole]))
            low, high = self._range
            is_wrong |= (decoded < low) | (decoded > high)
            if self.target.is_bound:
                with np.errstate(invalid="ignore", over="ignore"):
                    is_wrong |= np.abs(np.subtract(decoded, self.cells, dtype=float)) > self.target.value
        return is_wrong

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The least and the greatest of the floats that may be approximated."""
        is_data = self.is_free | (self.options.may_gain_zeros(self.cells.dtype) and self.cells == 0)
        return self.cells.min(where=is_data, initial=np.inf), self.cells.max(where=is_data, initial=-np.inf)

    def _exact_values(self, finite: np.ndarray, unwritten: np.generic | None) -> list[np.generic]:
        """Return 0, the fill values that are known, and the values among which an unknown one would be."""
        given = [self.missing, unwritten, finite.dtype.type(0)]
        known = [value for value in given if value is not None and np.isfinite(value)]
        values, counts = np.unique(finite, return_counts=True)
        is_other = ~np.isin(values, known)
        values, counts = values[is_other], counts[is_other]
        if not len(values):
            return list(dict.fromkeys(known))
        ends, low, high = (float(values[0]), float(values[-1])), self.target.low, self.target.high
        outer = [*values[np.isin(values, wild_values(values.astype(float), np.array(ends)))]]
        outer += [values[0], values[-1]] * (self.options.missing is None)
        reach = self.options.target.value * (
            max(map(abs, ends)) if self.options.target.measure == "tol" else 1
        )
        # A value outside the bounds is data, and is clipped, unless it fills much of the chunk.
        common = [v for v in values[_common(counts)] if not 0 < max(low - float(v), float(v) - high) <= reach]
        beyond = [v for side in (values[values < low], values[values > high]) if len(side) == 1 for v in side]
        for value in beyond if self.options.missing is None else ():
            if value not in common and max(low - float(value), float(value) - high) > reach:
                raise ValueError(
                    f"the goal cannot be met, because the value {value} lies outside "
                    f"bounds=({low:g}, {high:g}); if it stands for a gap, give it as missing="
                )
        return list(dict.fromkeys(known + common + [value for value in outer if low <= value <= high]))

    def _clip(self, bound: float, is_beyond: np.ufunc) -> Spent:
        """Move cells to a bound, and keep them there exactly, so that they err no further."""
        if math.isinf(bound):
            return Spent()
        end = self.cells.dtype.type(bound)
        is_clipped = self.is_free & is_beyond(self.cells, end)
        misses = np.abs(self.cells[is_clipped].astype(float) - bound)
        self.cells[is_clipped] = end
        self.is_at_bound |= is_clipped | (self.is_free & (self.cells == end))
        self.is_free &= ~self.is_at_bound
        self.may_be_stamped &= ~self.is_at_bound
        self.exact += [end] * (end not in self.exact)
        return Spent(norm_of(misses), float(misses.max(initial=0)))


def _common(counts: np.ndarray) -> np.ndarray:
    """Return the places of the few counts that are more than twice any other, as those of padding are."""
    most = tuning.Chunks.most_common
    counts = np.append(counts, np.zeros(most + 1, int))
    top = np.argpartition(-counts, most)[: most + 1]
    top = top[np.argsort(-counts[top], kind="stable")]
    steps = np.flatnonzero(counts[top[:-1]] > 2 * counts[top[1:]] + 1)
    return top[: steps.max(initial=-1) + 1]


def _safe_target(cells: np.ndarray, options: Options, was_flat: bool) -> Target:
    """Return the target, or a tighter one for numbers that may not be the data's own."""
    target, is_float = held_in(cells.dtype, options.target), cells.dtype.kind == "f"
    exact = target._replace(measure="max_error", value=0.0)
    if (
        cells.size == 1
        or cells.dtype.kind == "b"
        or not (target.value if is_float else target.value >= 1 or target.measure == "tol")
    ):
        return exact
    advice = 'give the codec missing=, or missing="none", if they are not; sketchtt.codecs.encoding does so'
    if not is_float and target.measure == "tol":
        reason = "tol cannot be kept for integers; give max_error or rmse"
    elif not is_float and options.missing is None:
        reason = f"integers may be packed, or hold an unknown fill value; {advice}"
    elif was_flat and options.missing is None:
        reason = f"numbers that are, or were, along one axis may come from a filter, such as Delta; {advice}"
    else:
        # Integers do not show that they were approximated, so each must meet an average target by itself.
        return target if is_float else target._replace(measure="max_error")
    warn_caller(f"sketchtt's codec stores this array without loss, because {reason}")
    return exact
