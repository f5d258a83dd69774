"""The argument ``effort``, which the function, the command and the codecs all take."""

from typing import Any, cast, get_args

from sketchtt._support.checks import one_of
from sketchtt.coding.settings import Level

LEVELS = get_args(Level)


def checked_level(effort: Any) -> Level:
    """Return `effort`, or raise an error that lists the levels."""
    return cast(Level, str(one_of(effort, "effort", LEVELS)))
