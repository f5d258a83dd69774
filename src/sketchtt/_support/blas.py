"""Holding BLAS to one thread, whether its limit belongs to the process or to each calling thread."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Overlapping callers share a limit that belongs to the process, and the last to leave lifts it.
_callers: set[int] = set()
_undo_shared = ExitStack()
_lock = threading.Lock()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, whose idle pool would otherwise spin against our kernels."""
    caller = threading.get_ident()
    if caller in _callers:
        yield
        return
    shared, own = _libraries()
    try:
        with _lock:
            _callers.add(caller)
            _limit(shared, _undo_shared)
        with ExitStack() as undo:
            _limit(own, undo)
            yield
    finally:
        with _lock:
            _callers.discard(caller)
            if not _callers:
                _undo_shared.close()


def call_in_worker(function: Callable[[Item], Result], item: Item) -> Result:
    """Return ``function(item)``, extending to this thread any `serial_blas` that is in force."""
    if not _callers or not (own := _libraries()[1]):
        return function(item)
    with ExitStack() as undo:
        _limit(own, undo)
        return function(item)


def _limit(libraries: list[Any], undo: ExitStack) -> None:
    for library in libraries:
        # A limit of 1 may be another thread's, which must not be put back after that thread has lifted it.
        if (threads := library.num_threads) not in (1, None):
            undo.callback(_set_threads, library, threads)
            _set_threads(library, 1)


def _set_threads(library: Any, threads: int) -> None:
    from threadpoolctl import OpenBLASController

    # threadpoolctl silently ignores all threads but the first to set a limit, until that one is forgotten.
    OpenBLASController.clear_controlling_thread(force=True)
    library.set_num_threads(threads)
    OpenBLASController.clear_controlling_thread()


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """Return the libraries that have one limit for the process, and those that have one for each thread."""
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    shared = blas.select(internal_api="openblas").select(threading_layer="pthreads").lib_controllers
    return shared, [library for library in blas.lib_controllers if library not in shared]


def _forget_callers() -> None:
    global _lock
    _lock = threading.Lock()
    _callers.clear()
    _undo_shared.pop_all()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_callers)
