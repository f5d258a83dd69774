"""The ways in which cells count time, and exact conversion between them.

In between, a time is an *instant*: a Python integer of nanoseconds since 1970, or ``None`` if it is missing.
"""

import datetime
import math
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional
from sketchtt.arrays.conventions import packing_of, signed_dtype
from sketchtt.io.datasets.mapped import blocks
from sketchtt.io.datasets.repacking import fills_of, to_stored, to_values
from sketchtt.labels import calendars

_SECOND, _DAY = 10**9, 86400 * 10**9
STEPS = {"days": _DAY, "hours": _DAY // 24, "minutes": 60 * _SECOND, "seconds": _SECOND}
STEPS |= {"milliseconds": 10**6, "microseconds": 1000, "nanoseconds": 1}
PROLEPTIC = "proleptic_gregorian"
_ALIASES = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
_MICROSECOND = datetime.timedelta(microseconds=1)


def calendar_named(name: Any) -> str:
    """Return cftime's name for the calendar of a ``calendar`` attribute, which may be absent."""
    name = "standard" if name is None else str(name).lower()
    return _ALIASES.get(name, name)


@dataclass(frozen=True)
class Counting:
    """Cells of `dtype`: NumPy's times, records of cftime's dates, or numbers in `units`.

    Durations have no `calendar`. Numbers may be packed and filled by a `conversion`. Floats stand for the
    nearest microsecond, as in cftime, or for what xarray makes of them if they are `read_as` NumPy's times.
    """

    dtype: np.dtype
    calendar: str | None
    units: str = ""
    conversion: Mapping[str, Any] = field(default_factory=dict)
    read_as: np.dtype | None = None

    @cached_property
    def scale(self) -> tuple[int, int]:
        """The instant of 0, and the nanoseconds of 1. Unknown units give a ``ValueError``."""
        if self.dtype.kind in "mM":
            return 0, int(np.ones((), self.dtype.str.replace("M8", "m8")) // np.timedelta64(1, "ns"))
        unit, _, start = (part.strip() for part in self.units.partition("since"))
        step = STEPS.get(unit.lower().removesuffix("s") + "s")
        if self.calendar is None:
            if step is None:
                raise ValueError(f"{self.units!r} is not a unit of time")
            return 0, step
        # cftime would round the fraction of a second.
        fraction = re.search(r"(?<=:\d\d)\.\d+|(?<=:\d)\.\d+", start)
        start = start.replace(fraction[0], "") if fraction else start
        cftime = import_optional("cftime", "converting times")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                zero, one = cftime.num2date(
                    [0, 1], f"{'days' if step else unit} since {start}", self.calendar
                )
        except (TypeError, KeyError, OverflowError) as error:
            raise ValueError(f"{self.units!r} is not a unit of time") from error
        epoch = calendars.epoch_of(calendars.calendar_of(zero))
        passed = (zero - epoch) // _MICROSECOND * 1000 + (
            round(Fraction(fraction[0]) * _SECOND) if fraction else 0
        )
        return passed, step or (one - zero) // _MICROSECOND * 1000

    def instants(self, cells: np.ndarray) -> list[int | None]:
        """Read `cells`, in C order."""
        cells = cells.ravel()
        if self.dtype.names:
            return [None if s == calendars.NO_DATE else s * _SECOND + 1000 * us for s, us in cells.tolist()]
        zero, step = self.scale
        if self.dtype.kind == "f" or packing_of(self.conversion):
            numbers = to_values(self.conversion, np.dtype(float), cells)
            if self.read_as is not None and (found := self._read_by_xarray(numbers)) is not None:
                return found
            grain = min(step, 1000)
            return [
                zero + grain * round(Fraction(n) * (step // grain)) if math.isfinite(n) else None
                for n in numbers.tolist()
            ]
        numbers = cells.astype(
            np.int64 if self.dtype.kind in "mM" else signed_dtype(self.conversion, self.dtype)
        )
        fills = {
            calendars.NO_DATE,
            *np.array(fills_of(self.conversion, self.dtype)).astype(numbers.dtype).tolist(),
        }
        return [None if n in fills else zero + n * step for n in numbers.tolist()]

    def _read_by_xarray(self, numbers: np.ndarray) -> list[int | None] | None:
        times = import_optional("xarray.coding.times", "converting times")
        unit = np.datetime_data(self.read_as)[0]  # type: ignore[arg-type]
        unit = unit if unit in ("ms", "us", "ns") else "s"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                if self.calendar is None:
                    found = times.decode_cf_timedelta(numbers, self.units, time_unit=unit)
                else:
                    found = times.decode_cf_datetime(numbers, self.units, self.calendar, time_unit=unit)
            except (ValueError, OverflowError, TypeError):
                return None
        return Counting(found.dtype, self.calendar).instants(found) if found.dtype.kind in "mM" else None

    def cells(self, instants: list[int | None]) -> np.ndarray:
        """Undo `instants`, as nearly as can be."""
        if self.dtype.names:
            pairs = [
                (calendars.NO_DATE, 0) if t is None else (t // _SECOND, t % _SECOND // 1000) for t in instants
            ]
            return np.array(pairs, self.dtype)
        zero, step = self.scale
        if self.dtype.kind == "f" or packing_of(self.conversion):
            numbers = np.array([np.nan if t is None else (t - zero) / step for t in instants], float)
            return to_stored(self.conversion, self.dtype, numbers)
        missing = int([*fills_of(self.conversion, self.dtype), calendars.NO_DATE][0])
        counts = [missing if t is None else (t - zero) // step for t in instants]
        return np.array([count % 2**64 for count in counts], np.uint64).astype(np.int64).astype(self.dtype)


def recounted(source: Counting, target: Counting, cells: np.ndarray) -> np.ndarray:
    """Return `cells` as those of the `target`, as nearly as can be."""
    return target.cells(source.instants(cells)).reshape(cells.shape)


def survives(source: Counting, target: Counting, cells: np.ndarray) -> np.ndarray:
    """Say of each cell whether `recounted` keeps its time."""
    instants = source.instants(cells)
    back = target.instants(target.cells(instants))
    return np.equal(np.array(instants, object), np.array(back, object)).reshape(cells.shape)


def exact_counting(parts: Iterable[tuple[Counting, Any]], calendar: str | None) -> Counting:
    """Return the coarsest counting in int64 that holds the values of all `parts`."""
    ends: list[int] = []
    common, has_gaps = _DAY, False
    for source, values in parts:
        for block in blocks(values):
            known = [instant for instant in source.instants(block) if instant is not None]
            has_gaps |= len(known) < block.size
            common, ends = math.gcd(common, *known), ends + ([min(known), max(known)] if known else [])
    units = next(name for name, step in STEPS.items() if common % step == 0)
    if calendar is not None:
        first, last = min(ends, default=0), max(ends, default=0)
        # Readers count microseconds or nanoseconds in int64, which reaches further from the middle.
        start = first if last - first < 2**62 * min(STEPS[units], 1000) else (first + last) // 2
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            date = calendars.epoch_of({"calendar": calendar}) + datetime.timedelta(start // _DAY)
        units += f" since {date.year:0{4 + (date.year < 0)}}-{date.month:02}-{date.day:02}"
    conversion = {"_FillValue": np.int64(calendars.NO_DATE)} if has_gaps else {}
    return Counting(np.dtype(np.int64), calendar, units, conversion)
