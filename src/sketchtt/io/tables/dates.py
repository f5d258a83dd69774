"""Dates as text."""

import re
from collections.abc import Sequence

import numpy as np

from sketchtt._support.notices import warn_caller
from sketchtt._support.optional import import_optional
from sketchtt.io.text.files import quote

_ISO = "ISO8601"
# What a date begins with, and the formats that it may then have.
_FORMATS = {
    r"\d{4}-\d\d?-\d\d?": (_ISO, "%Y-%m-%d"),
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
_ZONE = re.compile(r"\d[ T]\d.*[-+Z]")
# pandas would read the clock, carry a leap second over, or drop what is finer than a nanosecond.
_MISREAD = re.compile(r"^(now|today)$|:\d\d:6\d|[.,]\d{9}0*[1-9]")


def as_dates(texts: Sequence[str], name: str, date_format: str | None) -> np.ndarray | None:
    """Return the labels of the column `name` as dates, or ``None`` if they are something else."""
    if date_format is not None and (dates := _parsed(texts, [date_format])) is not None:
        return dates
    start = next((start for start in _FORMATS if re.match(rf"{start}($|[ T]\d)", texts[0])), None)
    if start is None:
        return None
    readings = {
        form: dates for form in _FORMATS[start] if (dates := _with_times(texts, start, form)) is not None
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


def _with_times(texts: Sequence[str], start: str, form: str) -> np.ndarray | None:
    if form != _ISO:
        # A spreadsheet leaves out the time at midnight, so one column may have several forms.
        return _parsed(texts, [form + time for time in _TIMES])
    # ISO 8601 also has bare years and months. And without a zone, there is no telling which times are equal.
    if not all(map(re.compile(start).match, texts)) or len({not _ZONE.search(text) for text in texts}) > 1:
        return None
    return _parsed([text.replace(",", ".") for text in texts], [_ISO])


def _parsed(texts: Sequence[str], forms: Sequence[str]) -> np.ndarray | None:
    """Return the dates in UTC, if each text has one of the `forms`."""
    pd = import_optional("pandas", "reading a table")
    left, parts = pd.Series(texts, dtype=object), []
    for form in forms:
        dates = pd.to_datetime(left, format=form, utc=True, errors="coerce").dt.tz_localize(None)
        parts.append(dates.dropna())
        left = left[dates.isna()]
        if left.empty and not any(map(_MISREAD.search, texts)):
            return pd.concat(part for part in parts if len(part)).sort_index().to_numpy()
    return None
