"""Ctrl-C, SIGTERM and SIGHUP as exceptions that can be held back."""

import signal
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

from sketchtt._support.signals import HANGUP, handling

_ENDING = [signal.SIGTERM, *HANGUP]


class Terminated(KeyboardInterrupt):
    """The signal `number` arrived. Whatever tidies up after Ctrl-C does so after this too."""

    def __init__(self, number: int) -> None:
        self.number = number


def termination_as_exception() -> AbstractContextManager[None]:
    """Raise `Terminated` on SIGTERM and SIGHUP, so that temporary files are removed."""

    def terminate(number: int, frame: FrameType | None) -> None:
        # A closed terminal signals twice, and the second must not cut the tidying short.
        if not isinstance(sys.exception(), Terminated):
            raise Terminated(number)

    return handling(_ENDING, terminate)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Deliver these signals only after the block has finished. If it fails, its error wins."""
    held: list[int] = []
    with handling([signal.SIGINT, *_ENDING], lambda number, frame: held.append(number)):
        yield
    if held:
        signal.raise_signal(held[0])
