"""Dates and durations as the numbers of the CF conventions."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from sketchtt.arrays.conventions import RANGE_NAMES
from sketchtt.io.cf.time_counting import (
    PROLEPTIC,
    Counting,
    calendar_named,
    exact_counting,
    recounted,
    survives,
)
from sketchtt.io.datasets.mapped import holds_throughout, mapped
from sketchtt.io.datasets.model import StoredVariable
from sketchtt.io.datasets.native_values import kind_of
from sketchtt.io.datasets.repacking import conversion_in
from sketchtt.labels.calendars import UNITS

# Before this day, the standard calendar is the Julian one.
_REFORM = np.datetime64("1582-10-15")


def native_counting(variable: StoredVariable) -> Counting | None:
    """Say how the cells count time, if they are the times of NumPy or cftime."""
    dtype = variable.values.dtype
    if kind_of(variable) == "cftime":
        return Counting(dtype, variable.encoding["native"]["calendar"], UNITS)
    return Counting(dtype, PROLEPTIC if dtype.kind == "M" else None) if dtype.kind in "mM" else None


def as_numbers(family: list[StoredVariable]) -> list[StoredVariable]:
    """Count a variable of times, and then any bounds that it has, in the same units."""
    parts = [(source, v.values) for v in family if (source := native_counting(v))]
    targets = next((found for found in _recorded(family, parts[0][0]) if _are_exact(parts, found)), None)
    calendar = family[0].encoding.get("calendar")
    if targets is None:
        calendar = parts[0][0].calendar
        targets = [exact_counting(parts, calendar)] * len(family)
        if not _are_exact(parts, targets):
            raise ValueError(f"no units of time hold the values of {family[0].path!r} exactly")
    described = {"units": targets[0].units}
    if targets[0].calendar is None:
        described["dtype"] = str(parts[0][0].dtype)
    elif calendar_named(calendar) == targets[0].calendar:
        described |= {"calendar": calendar} if calendar else {}
    else:
        described["calendar"] = targets[0].calendar
    is_recorded = targets[0].units == family[0].encoding.get("units")
    stale, result = ("units", "calendar", *(() if is_recorded else (*RANGE_NAMES, "actual_range"))), []
    for variable, (source, values), target in zip(family, parts, targets, strict=True):
        # Bounds take the units of their dates.
        is_bounds = variable is not family[0] and target.calendar is not None
        attrs = {key: value for key, value in variable.attrs.items() if key not in stale}
        attrs |= {**({} if is_bounds else described), **target.conversion}
        cells = mapped(values, partial(recounted, source, target), target.dtype)
        result.append(replace(variable, values=cells, attrs=attrs))
    return result


def _recorded(family: list[StoredVariable], source: Counting) -> Iterator[list[Counting]]:
    """Yield countings in the units of the first variable's encoding, in the recorded types first."""
    units, calendar = family[0].encoding.get("units"), source.calendar
    if not isinstance(units, str) or ("since" in units) != (calendar is not None):
        return
    if source.dtype.kind == "M" and calendar_named(family[0].encoding.get("calendar")) == "standard":
        dates = (v.values for v in family if v.values.dtype.kind == "M")
        calendar = "standard" if all(holds_throughout(part, _is_reformed) for part in dates) else calendar
    read_as = source.dtype if source.dtype.kind in "mM" else None
    for other in (None, np.int64, np.float64):
        yield [
            Counting(np.dtype(other), calendar, units, {}, read_as)
            if other
            else Counting(
                np.dtype(v.encoding.get("dtype", np.int64)),
                calendar,
                units,
                conversion_in(v.encoding),
                read_as,
            )
            for v in family
        ]


def _is_reformed(dates: np.ndarray) -> np.ndarray:
    return ~(dates.astype("M8[D]") < _REFORM)


def _are_exact(parts: list[tuple[Counting, object]], targets: list[Counting]) -> bool:
    with suppress(ValueError):
        pairs = zip(parts, targets, strict=True)
        return all(
            target.dtype.kind in "iuf" and holds_throughout(values, partial(survives, source, target))
            for (source, values), target in pairs
        )
    return False
