"""Warnings that point at the user's own line."""

import inspect
import warnings

from sketchtt._support.printable import printable

# Decorators put frames of contextlib between ours.
_INNER_MODULES = ("sketchtt.", "contextlib")


class AccuracyWarning(UserWarning):
    """The tolerance, or the accuracy that a method promises, was not reached."""


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside sketchtt, however deep the call is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_INNER_MODULES):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), category, stacklevel=level)
