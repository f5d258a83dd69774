"""cftime's dates as microseconds since 1970 in their calendar, or as records if they are too far."""

import datetime
import itertools
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional

UNITS = "microseconds since 1970-01-01"
_RECORD = np.dtype([("seconds", np.int64), ("microseconds", np.int64)])
NO_DATE = np.iinfo(np.int64).min
_DAY, _SECOND = 86400, 10**6
# Between dates that are this many years from year 0, microseconds still fit in int64.
_FAR_YEARS = 140_000


def calendar_of(date: Any) -> dict[str, Any]:
    """Return what the dates of one array have in common."""
    is_plain = type(date).__name__ == "datetime"
    return {"calendar": date.calendar, "has_year_zero": date.has_year_zero, "is_plain": is_plain}


def are_far(dates: np.ndarray) -> bool:
    """Say whether `dates` need records."""
    return any(abs(getattr(date, "year", 0)) > _FAR_YEARS for date in dates.flat)


def epoch_of(calendar: dict[str, Any]) -> Any:
    """Return the start of 1970 as such a date."""
    name, has_year_zero = calendar["calendar"], calendar.get("has_year_zero")
    cftime = import_optional("cftime", f"dates of the {name} calendar")
    if calendar.get("is_plain"):
        return cftime.datetime(1970, 1, 1, calendar=name, has_year_zero=has_year_zero)
    return cftime.num2date(0, "days since 1970-01-01", name, has_year_zero=has_year_zero)


def cells_of(calendar: dict[str, Any], dates: np.ndarray) -> np.ndarray:
    """Count `dates`, among which ``None`` and NaN are missing."""
    epoch, pairs = epoch_of(calendar), []
    for date in dates.flat:
        if date is None or date != date:
            pairs.append((NO_DATE, 0))
        elif getattr(date, "calendar", None) == epoch.calendar and date.has_year_zero == epoch.has_year_zero:
            passed = date - epoch
            pairs.append((passed.days * _DAY + passed.seconds, passed.microseconds))
        else:
            raise ValueError(f"it holds {date!r} among dates of the {epoch.calendar} calendar")
    records = np.array(pairs, _RECORD)
    if calendar["is_far"]:
        return records.reshape(dates.shape)
    if are_far(dates):
        raise ValueError(f"only its later dates lie beyond the year {_FAR_YEARS:,}")
    seconds = records["seconds"]
    counts = np.where(seconds == NO_DATE, NO_DATE, seconds * _SECOND + records["microseconds"])
    return counts.reshape(dates.shape)


def dates_of(calendar: dict[str, Any], cells: np.ndarray) -> np.ndarray:
    """Undo `cells_of`."""
    flat = cells.ravel()
    parts = (flat["seconds"], flat["microseconds"]) if flat.dtype.names else np.divmod(flat, _SECOND)
    known = np.flatnonzero((parts[0] if flat.dtype.names else flat) != NO_DATE)
    # cftime adds month by month, so each date is reached from the one before it.
    order = known[np.argsort(parts[0][known], kind="stable")]
    steps = (np.diff(part[order], prepend=0).tolist() for part in parts)
    deltas = map(datetime.timedelta, itertools.repeat(0), *steps)
    dates = np.full(flat.shape, np.nan, object)
    dates[order] = np.fromiter(itertools.accumulate(deltas, initial=epoch_of(calendar)), object)[1:]
    return dates.reshape(cells.shape)
