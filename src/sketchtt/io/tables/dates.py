"""Dates as text."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime

import numpy as np

from sketchtt._support.notices import warn_caller
from sketchtt.io.text.lines import quote

# What a date begins with, and the formats that it may then have. ``None`` stands for ISO 8601.
_FORMATS: dict[str, tuple[str | None, ...]] = {
    r"\d{4}-\d\d?-\d\d?": (None, "%Y-%m-%d"),
    r"\d{4}/\d\d?/\d\d?": ("%Y/%m/%d",),
    r"\d\d?\.\d\d?\.\d{4}": ("%d.%m.%Y",),
    r"\d\d\.\d\d\.\d\d": ("%d.%m.%y",),
    r"\d\d?/\d\d?/\d{4}": ("%d/%m/%Y", "%m/%d/%Y"),
    r"\d\d?/\d\d?/\d\d": ("%d/%m/%y", "%m/%d/%y"),
    r"\d\d?-\d\d?-\d{4}": ("%d-%m-%Y", "%m-%d-%Y"),
    r"\d\d?-[A-Za-z]{3}-\d\d(\d\d)?": ("%d-%b-%Y", "%d-%b-%y"),
    r"\d\d? [A-Za-z]{3,9} \d{4}": ("%d %b %Y", "%d %B %Y"),
    r"[A-Za-z]{3,9} \d\d?, \d{4}": ("%b %d, %Y", "%B %d, %Y"),
}
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
# Python reads other forms too, and would take the code 2024-01-02_00 for a midnight.
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d($|[ T]\d)")
_BEYOND_MICROSECONDS = re.compile(r"(?<=:\d\d[.,]\d{6})\d*[1-9]")


def as_dates(texts: Sequence[str], name: str, date_format: str | None) -> np.ndarray | None:
    """Return the labels of the column `name` as dates, or ``None`` if they are something else."""
    if date_format is not None and (dates := _parsed(texts, _reader(date_format, ("",)))) is not None:
        return dates
    found = (formats for start, formats in _FORMATS.items() if re.match(rf"{start}($|[ T]\d)", texts[0]))
    if (formats := next(found, None)) is None:
        return None
    readings = {
        form: dates for form in formats if (dates := _parsed(texts, _reader(form, _TIMES))) is not None
    }
    if not readings:
        warn_caller(
            f"the column {name!r} begins with a date, but no one format suits all of it; it is kept as text"
        )
        return None
    first, *others = readings.values()
    for dates in others:
        if (differs := dates != first).any():
            raise ValueError(
                f"the dates in the column {name!r}, such as {quote(texts[differs.argmax()])}, are ambiguous; "
                f"set date_format to {' or '.join(map(repr, readings))}"
            )
    return first


def agree_on_zones(dates: Sequence[date]) -> bool:
    """Say whether all have a time zone or none has. Otherwise there is no telling which are the same."""
    return len({getattr(each, "tzinfo", None) is None for each in dates}) < 2


def _reader(form: str | None, times: Sequence[str]) -> Callable[[str], datetime]:
    def read(text: str) -> datetime:
        # A spreadsheet leaves out the time at midnight.
        for time in times[:-1]:
            try:
                return datetime.strptime(text, f"{form}{time}")
            except ValueError:
                continue
        return datetime.strptime(text, f"{form}{times[-1]}")

    return _read_iso if form is None else read


def _read_iso(text: str) -> datetime:
    if not _ISO_START.match(text):
        raise ValueError(text)
    return datetime.fromisoformat(text)


def _parsed(texts: Sequence[str], read: Callable[[str], datetime]) -> np.ndarray | None:
    try:
        dates = list(map(read, texts))
        in_utc = [each.astimezone(UTC).replace(tzinfo=None) if each.tzinfo else each for each in dates]
    except (ValueError, OverflowError):
        return None
    return _with_nanoseconds(np.array(in_utc, "datetime64[us]"), texts) if agree_on_zones(dates) else None


def _with_nanoseconds(dates: np.ndarray, texts: Sequence[str]) -> np.ndarray | None:
    """Add the digits that Python drops, or return ``None`` if NumPy cannot hold them either."""
    digits = [found[0] if found else "" for found in map(_BEYOND_MICROSECONDS.search, texts)]
    if not any(digits):
        return dates
    years = dates.astype("datetime64[Y]").astype(int) + 1970
    if max(map(len, digits)) > 3 or years.min() < 1678 or years.max() > 2261:
        return None
    return dates + np.array([int(part.ljust(3, "0")) for part in digits], "timedelta64[ns]")
