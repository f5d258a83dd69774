"""Handlers of signals that last for one block."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from types import FrameType

# What a process gets when its terminal closes. Windows has no such signal.
HANGUP = [number for number in signal.Signals if number.name == "SIGHUP"]


@contextmanager
def handling(numbers: Iterable[int], handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """Give the signals `numbers` to `handler`."""
    with ExitStack() as restore:
        # Only the main thread gets signals, and one that the parent process ignores stays ignored.
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                if (previous := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                    restore.callback(signal.signal, number, previous)
                    signal.signal(number, handler)
        yield


def before_hangup(tidy: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `tidy` if a closed terminal is about to end the process. A program's own handler stays."""

    def tidy_and_end(number: int, frame: FrameType | None) -> None:
        tidy()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    return handling([number for number in HANGUP if signal.getsignal(number) == signal.SIG_DFL], tidy_and_end)
