"""Reusable threads that still work while the interpreter shuts down, as ``ThreadPoolExecutor`` does not."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

# SciPy and tifffile need this module, which cannot be imported for the first time during shutdown.
with suppress(RuntimeError):
    import concurrent.futures.thread  # noqa: F401

Result = TypeVar("Result")


def try_start(thread: threading.Thread) -> bool:
    """Start `thread` and say whether that worked. Python refuses at some points of shutdown."""
    if sys.is_finalizing():
        return False
    try:
        thread.start()
    except RuntimeError:
        return False
    return True


class Worker:
    """A thread that runs jobs in turn. If it cannot run, the thread that submits a job does it."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Any, ...]] = SimpleQueue()
        self._is_started = try_start(threading.Thread(target=self._serve, name="sketchtt", daemon=True))

    @staticmethod
    def acquire() -> "Worker":
        """Return an idle worker, or else a new one."""
        try:
            return _idle.pop()
        except IndexError:
            return Worker()

    def release(self) -> None:
        """Let others use this worker, whose jobs must be done."""
        if self._is_started:
            _idle.append(self)

    def submit(self, function: Callable[..., Result], *args: Any) -> Future[Result]:
        """Begin ``function(*args)``."""
        future: Future[Result] = Future()
        # Daemon threads are frozen once the interpreter is finalizing.
        if self._is_started and not sys.is_finalizing():
            self._jobs.put((future, function, args))
        else:
            _run(future, function, args)
        return future

    def _serve(self) -> None:
        while True:
            _run(*self._jobs.get())


def _run(future: Future[Result], function: Callable[..., Result], args: tuple[Any, ...]) -> None:
    try:
        future.set_result(function(*args))
    except BaseException as error:
        future.set_exception(error)


_idle: list[Worker] = []
if hasattr(os, "register_at_fork"):
    # A child inherits none of the threads.
    os.register_at_fork(after_in_child=_idle.clear)
