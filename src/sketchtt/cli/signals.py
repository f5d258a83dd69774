"""Ctrl-C and SIGTERM as exceptions that can be held back."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from types import FrameType


class Terminated(KeyboardInterrupt):
    """SIGTERM arrived. Whatever tidies up after Ctrl-C does so after this too."""


def sigterm_as_exception() -> AbstractContextManager[None]:
    """Raise `Terminated` on SIGTERM, so that temporary files are removed."""

    def terminate(number: int, frame: FrameType | None) -> None:
        raise Terminated

    return _handling([signal.SIGTERM], terminate)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Deliver Ctrl-C and SIGTERM only after the block has finished. If it fails, its error wins."""
    held: list[int] = []
    with _handling([signal.SIGINT, signal.SIGTERM], lambda number, frame: held.append(number)):
        yield
    if held:
        signal.raise_signal(held[0])


@contextmanager
def _handling(numbers: Sequence[int], handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    with ExitStack() as restore:
        # Only the main thread gets signals, and one that the parent process ignores stays ignored.
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                if (previous := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                    restore.callback(signal.signal, number, previous)
                    signal.signal(number, handler)
        yield
