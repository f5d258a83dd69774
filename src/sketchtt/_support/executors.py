"""Executors of one thread each, so that no job queues behind another caller's, and calls may nest.

While the interpreter shuts down they refuse work, and the thread that submits a job does it.
"""

import concurrent.futures
import os
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Any, TypeVar

# SciPy and tifffile need this module too, and it cannot be imported for the first time during shutdown.
with suppress(RuntimeError):
    import concurrent.futures.thread

Result = TypeVar("Result")

# The base class refuses every job, with a kind of RuntimeError.
_NO_THREAD = Executor()
_idle: list[Executor] = []
if hasattr(os, "register_at_fork"):
    # A child inherits none of the threads.
    os.register_at_fork(after_in_child=_idle.clear)


def new_executor(name: str) -> Executor:
    """Return an executor whose thread's name begins with `name`."""
    try:
        executor = concurrent.futures.ThreadPoolExecutor(1, name)
        # A job stays queued if its thread fails to start, and could then run twice. So the first is empty.
        executor.submit(lambda: None)
    except RuntimeError:
        return _NO_THREAD
    return executor


def borrow() -> Executor:
    """Return an idle executor, or else a new one."""
    try:
        return _idle.pop()
    except IndexError:
        return new_executor("sketchtt")


def give_back(executor: Executor) -> None:
    """Let others borrow `executor`, whose jobs must be done."""
    if executor is not _NO_THREAD:
        _idle.append(executor)


def submit(executor: Executor, function: Callable[..., Result], *args: Any) -> Future[Result]:
    """Begin ``function(*args)`` in `executor`, or call it here if that refuses."""
    try:
        return executor.submit(function, *args)
    except RuntimeError:
        done: Future[Result] = Future()
    done.set_result(function(*args))
    return done
