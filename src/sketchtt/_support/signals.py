"""Ctrl-C, SIGTERM and SIGHUP, handled for one block so that work can be tidied up."""

import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

# What a process gets when its terminal closes. Windows has no such signal.
_HANGUP = [number for number in signal.Signals if number.name == "SIGHUP"]
_ENDING = [signal.SIGTERM, *_HANGUP]


class Terminated(KeyboardInterrupt):
    """The signal `number` arrived. Whatever tidies up after Ctrl-C does so after this too."""

    def __init__(self, number: int) -> None:
        self.number = number


def termination_as_exception() -> AbstractContextManager[None]:
    """Raise `Terminated` on SIGTERM and SIGHUP, so that temporary files are removed."""

    def terminate(number: int) -> None:
        # A closed terminal signals twice, and the second must not cut the tidying short.
        if not isinstance(sys.exception(), Terminated):
            raise Terminated(number)

    return _handling(_ENDING, terminate)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Deliver these signals only after the block has finished. If it fails, its error wins."""
    held: list[int] = []
    with _handling([signal.SIGINT, *_ENDING], held.append):
        yield
    if held:
        signal.raise_signal(held[0])


def before_hangup(tidy: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `tidy` if a closed terminal is about to end the process. A program's own handler stays."""

    def tidy_and_end(number: int) -> None:
        tidy()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    unhandled = [number for number in _HANGUP if signal.getsignal(number) == signal.SIG_DFL]
    return _handling(unhandled, tidy_and_end)


@contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int], None]) -> Iterator[None]:
    with ExitStack() as restore:
        # Only the main thread gets signals, and one that the parent process ignores stays ignored.
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                if (previous := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                    restore.callback(signal.signal, number, previous)
                    signal.signal(number, lambda received, frame: handler(received))
        yield
