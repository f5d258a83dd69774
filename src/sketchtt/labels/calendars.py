"""cftime's dates as records of integers, which reach further than a count of microseconds can."""

import datetime
import itertools
from typing import Any

import numpy as np

from sketchtt._support.optional import import_optional

# The time since 1970 began in the dates' own calendar.
RECORD = np.dtype([("seconds", np.int64), ("microseconds", np.int64)])
NO_DATE = np.iinfo(np.int64).min
_DAY = 86400


def calendar_of(date: Any) -> dict[str, Any]:
    """Return what the dates of one array have in common."""
    is_plain = type(date).__name__ == "datetime"
    return {"calendar": date.calendar, "has_year_zero": date.has_year_zero, "is_plain": is_plain}


def epoch_of(calendar: dict[str, Any]) -> Any:
    """Return the start of 1970 as such a date."""
    name, has_year_zero = calendar["calendar"], calendar.get("has_year_zero")
    cftime = import_optional("cftime", f"dates of the {name} calendar")
    if calendar.get("is_plain"):
        return cftime.datetime(1970, 1, 1, calendar=name, has_year_zero=has_year_zero)
    return cftime.num2date(0, "days since 1970-01-01", name, has_year_zero=has_year_zero)


def records_of(calendar: dict[str, Any], dates: np.ndarray) -> np.ndarray:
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
    return np.array(pairs, RECORD).reshape(dates.shape)


def dates_of(calendar: dict[str, Any], records: np.ndarray) -> np.ndarray:
    """Undo `records_of`."""
    flat = records.ravel()
    known = np.flatnonzero(flat["seconds"] != NO_DATE)
    # cftime adds month by month, so each date is reached from the one before it.
    order = known[np.argsort(flat["seconds"][known], kind="stable")]
    steps = (np.diff(flat[name][order], prepend=0).tolist() for name in ("seconds", "microseconds"))
    deltas = map(datetime.timedelta, itertools.repeat(0), *steps)
    dates = np.full(flat.shape, np.nan, object)
    dates[order] = np.fromiter(itertools.accumulate(deltas, initial=epoch_of(calendar)), object)[1:]
    return dates.reshape(records.shape)
