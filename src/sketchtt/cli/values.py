"""The values of options, read from text."""

import csv
import math
import os
from argparse import ArgumentTypeError
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from sketchtt._support.memory import parse_bytes
from sketchtt._support.threads import resolve_workers
from sketchtt.train.ranks import check_tolerance

Value = TypeVar("Value")


def _expecting(wanted: str, read: Callable[[str], Value]) -> Callable[[str], Value]:
    def checked(text: str) -> Value:
        try:
            return read(text)
        except (ValueError, OverflowError):
            raise ArgumentTypeError(f"expected {wanted}, not {text!r}") from None

    return checked


def _within(value: Value, is_allowed: bool) -> Value:
    if not is_allowed:
        raise ValueError(value)
    return value


def _positive(text: str) -> int:
    return _within(int(text), int(text) > 0)


def _non_negative(text: str) -> int:
    return _within(int(text), int(text) >= 0)


def _several(read: Callable[[str], Value]) -> Callable[[str], tuple[Value, ...]]:
    return lambda text: tuple(read(item.strip()) for item in text.split(","))


def _one_or_several(read: Callable[[str], int]) -> Callable[[str], int | tuple[int, ...]]:
    return lambda text: _several(read)(text) if "," in text else read(text)


def _open_shape(text: str) -> tuple[int | None, ...]:
    sizes = _several(lambda item: None if item == "open" else _positive(item))(text)
    return _within(sizes, sizes.count(None) <= 1)


def _missing(text: str) -> int | float | str | Path:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text if text == "unlisted" else _within(path(text), path(text).exists())


def _bounds(text: str) -> tuple[float, float]:
    ends = zip(text.split(","), (-math.inf, math.inf), strict=True)
    low, high = (default if end.strip().lower() in ("", "none") else float(end) for end, default in ends)
    return _within((low, high), low <= high and low < math.inf and high > -math.inf)


def _limit(text: str) -> float | Path:
    """A bound that varies is an array in a file."""
    try:
        number = float(text)
    except ValueError:
        return _within(path(text), path(text).exists())
    return _within(number, 0 <= number < math.inf)


def _side(text: str) -> int:
    return _within(int(text), int(text) > 0 or int(text) == -1)


def by_name(
    read: Callable[[str], Value], is_listed: bool = True
) -> Callable[[str], Value | dict[str, Value]]:
    """Also take ``NAME=VALUE``. Several are separated by commas if values are not, and so `is_listed`."""

    def either(text: str) -> Value | dict[str, Value]:
        if "=" not in text:
            return read(text)
        pairs = [item.rpartition("=") for item in (text.split(",") if is_listed else [text])]
        found = {name.strip(): read(value.strip()) for name, _, value in pairs}
        if len(found) < len(pairs) or "" in found:
            raise ArgumentTypeError(f"expected NAME=VALUE once for each name, not {text!r}")
        return found

    return either


def chunks(text: str) -> Any:
    return by_name(side)(text) if "=" in text else _one_or_several(side)(text)


def _names(text: str) -> list[str]:
    found = [name.strip() for name in next(csv.reader([text], skipinitialspace=True))]
    return _within(found, bool(found) and all(found))


path = _expecting("a file name", lambda text: _within(Path(os.path.expanduser(text)), bool(text)))
# A path forgets its last slash, and the folder's name would become a file's.
output = _expecting("a file name", lambda text: _within(path(text), bool(os.path.basename(text))))
count = _expecting("a positive integer", _positive)
seed = _expecting("an integer of at least 0", _non_negative)
amount = _expecting("a number of at least 0", lambda text: _within(float(text), 0 <= float(text) < math.inf))
limit = _expecting("a number of at least 0, or a file that holds such numbers", _limit)
side = _expecting("a positive length, or -1 for a whole axis", _side)
size = _expecting("a number above 0", lambda text: _within(float(text), 0 < float(text) < math.inf))
missing = _expecting("a number, nan, unlisted, or a file that holds a mask", _missing)
bounds = _expecting("a range such as 0,1 or 0,none", _bounds)
names = _expecting("names of columns such as shop,day", _names)
tolerance = _expecting("a relative error between 0 and 1", lambda text: check_tolerance(float(text)))
workers = _expecting("a positive integer, or -1 for every core", lambda text: resolve_workers(int(text)))
memory = _expecting("a size such as 512MiB or 2GB", parse_bytes)
rank = _expecting("positive integers such as 20 or 20,20,5", _one_or_several(_positive))
index_base = _expecting(
    "0, 1, or one for each column such as 0,1,1",
    _one_or_several(lambda text: _within(int(text), int(text) in (0, 1))),
)
shape = _expecting("mode sizes such as 100,80,60", _several(_positive))
open_shape = _expecting("mode sizes such as 100,80,60, of which one may be 'open'", _open_shape)
offset = _expecting("indices from 0 such as 0,0,30", _several(_non_negative))
