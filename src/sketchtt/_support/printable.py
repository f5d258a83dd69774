"""Text from a user's files, made safe to show."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

_CONTROLS = (*range(0x20), *range(0x7F, 0xA0), 0x2028, 0x2029)
_DIRECTIONS = (0x061C, 0x200E, 0x200F, *range(0x202A, 0x202F), *range(0x2066, 0x206A))
# These stand for the bytes of a file name that are not valid text, and a stream may write them as those.
_SURROGATES = range(0xD800, 0xE000)
_ESCAPES = {code: ascii(chr(code))[1:-1] for code in (*_CONTROLS, *_DIRECTIONS, *_SURROGATES)}


def printable(text: str) -> str:
    """Escape whatever would steer a terminal, break the line or reorder it. Twice is the same as once."""
    return text.translate(_ESCAPES)


@contextmanager
def printable_errors() -> Iterator[None]:
    """Make the message of any error that sketchtt raises `printable`, and those that led to it.

    This decorates the functions that open or write a file, so a message within may name it as it is.
    """
    callers_own = sys.exception()
    try:
        yield
    except Exception as error:
        *_, (origin, _) = traceback.walk_tb(error.__traceback__)
        is_ours = origin.f_globals.get("__name__", "").startswith("sketchtt.")
        link: BaseException | None = error if is_ours else None
        while link is not None and link is not callers_own:
            _escape(link)
            link = link.__cause__ if link.__suppress_context__ else link.__context__
        raise


def _escape(error: BaseException) -> None:
    # What an error shows by its repr, such as a key or a file name, is safe, and a program may need it.
    if printable(str(error)) != str(error):
        error.args = tuple(printable(part) if isinstance(part, str) else part for part in error.args)
        if isinstance(error, OSError) and error.strerror:
            error.strerror = printable(error.strerror)
