"""Numbers as spreadsheets write them, with either decimal mark and with separators of thousands."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from sketchtt.io.tables.columns import Texts
from sketchtt.io.text.files import quote

MARKS = (".", ",")
_GAPS = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none", "<na>"])
_SEPARATORS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_MINUS = "\N{MINUS SIGN}"
_CODE, _WHOLE = re.compile(rf"[-+{_MINUS}]?0\d"), re.compile(r"[-+]?\d+")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    # Groups of two before the last one are the Indian way.
    grouped = rf"[1-9]\d{{0,2}}(?P<s>[{other}{_SEPARATORS}])(?:(?:\d{{3}}(?P=s))*|(?:\d\d(?P=s))+)\d{{3}}"
    digits = rf"(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)"
    return re.compile(rf"[-+{_MINUS}]?{digits}(?:[eE][-+]?\d+)?")


_PATTERNS = {mark: _pattern(mark, other) for mark, other in (MARKS, MARKS[::-1])}
_PLAIN = {
    mark: str.maketrans({mark: ".", _MINUS: "-", **dict.fromkeys(other + _SEPARATORS)})
    for mark, other in (MARKS, MARKS[::-1])
}


def fitting_marks(texts: Sequence[str], marks: Sequence[str]) -> list[str]:
    """Return those of `marks` under which every one of `texts` is a number."""
    return [mark for mark in marks if all(map(_PATTERNS[mark].fullmatch, texts))]


def first_marked(texts: Sequence[str]) -> str | None:
    """Return the first text whose value depends on the decimal mark."""
    return next((text for text in texts if "." in text or "," in text), None)


def _plain(texts: Sequence[str], mark: str) -> list[str]:
    """Rewrite numbers as Python reads them. One long text translates faster than many short ones."""
    return "\n".join(texts).translate(_PLAIN[mark]).split()


def value_marks(column: Texts, decimal: str | None) -> list[str]:
    """Return the decimal marks that suit a column of values, or raise an error that says why none does."""
    marks, place = MARKS if decimal is None else [decimal], column.place
    numbers = [text for text in column.distinct if text.lower() not in _GAPS]
    if fitting := fitting_marks(numbers, marks):
        return fitting
    misfits = [next(text for text in numbers if not _PATTERNS[mark].fullmatch(text)) for mark in marks]
    if strange := next((text for text in numbers if not fitting_marks([text], MARKS)), None):
        raise ValueError(f"{place(strange)}: {quote(strange)} is not a finite number; leave a gap empty")
    if len(marks) == 1:
        raise ValueError(
            f"{place(misfits[0])}: {quote(misfits[0])} does not suit the decimal mark {marks[0]!r}"
        )
    comma, point = (f"{quote(text)} ({place(text)})" for text in misfits)
    raise ValueError(f"the values mix decimal marks: {comma} has a comma, and {point} a point")


def as_values(column: Texts, marks: Sequence[str]) -> np.ndarray:
    """Convert a column that `marks` suit, with NaN for gaps. It is an error if the mark would matter."""
    texts, place = column.distinct, column.place
    if len(marks) > 1 and (text := first_marked(texts)):
        mark, other = MARKS if "." in text else MARKS[::-1]
        raise ValueError(
            f"{place(text)}: {quote(text)} is ambiguous, since {mark!r} is always followed by three digits; "
            f"set decimal to {mark!r} if it is the decimal mark, or to {other!r} if it separates thousands"
        )
    values = np.array(_plain(["nan" if text.lower() in _GAPS else text for text in texts], marks[0]), float)
    if np.isinf(values).any():
        text = texts[np.isinf(values).argmax()]
        raise ValueError(f"{place(text)}: {quote(text)} is too large for float64")
    return column.replaced(values)


def as_labels(texts: Sequence[str], marks: Sequence[str]) -> np.ndarray | None:
    """Return different labels as different numbers, or ``None`` if they are text, or codes such as 007."""
    fitting = fitting_marks(texts, marks)
    if not fitting or (len(fitting) > 1 and first_marked(texts)) or any(map(_CODE.match, texts)):
        return None
    numbers = _plain(texts, fitting[0])
    try:
        labels = np.array(list(map(int, numbers)), np.int64)
    except OverflowError:
        return None
    except ValueError:
        labels = np.array(numbers, float)
        pairs = zip(numbers, labels.tolist(), strict=True)
        if not np.isfinite(labels).all() or any(
            _WHOLE.fullmatch(text) and Decimal(text) != label for text, label in pairs
        ):
            return None
    # 1.1 and 1.10 are two sections of a book, and 1E3 and 1000 two codes.
    return labels if len(np.unique(labels)) == len(labels) else None
