"""Holding BLAS to one thread, whether its limit belongs to the process or to each calling thread."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

from sketchtt._support.pool import Worker

Item = TypeVar("Item")
Result = TypeVar("Result")


class _ProcessLimit:
    """The limit that overlapping threads share: the first sets it, and the last to leave lifts it.

    threadpoolctl lets only the thread that set a limit lift it, so one worker does both.
    """

    def __init__(self) -> None:
        self.users: set[int] = set()
        self._lock = threading.Lock()
        self._limit = ExitStack()
        self._keeper: Worker | None = None

    def join(self, user: int) -> None:
        with self._lock:
            if self._keeper is None:
                # Its imports must not run in the worker, which could wait on an import of the caller's.
                _controller()
                self._keeper = Worker.acquire()
                self._keeper.submit(lambda: self._limit.enter_context(_limit_here())).result()
            self.users.add(user)

    def leave(self, user: int) -> None:
        with self._lock:
            self.users.discard(user)
            if self._keeper is not None and not self.users:
                keeper, self._keeper = self._keeper, None
                keeper.submit(self._limit.close).result()
                keeper.release()


_process = _ProcessLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _ProcessLimit.__init__(_process))


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, whose idle pool would otherwise spin against our kernels."""
    user = threading.get_ident()
    if user in _process.users:
        yield
        return
    try:
        _process.join(user)
        # Any library that the shared limit did not reach has a limit for each thread.
        with _limit_here():
            yield
    finally:
        _process.leave(user)


def call_in_worker(function: Callable[[Item], Result], item: Item) -> Result:
    """Return ``function(item)``, extending to this thread any `serial_blas` that is in force."""
    with _limit_here() if _process.users else nullcontext():
        return function(item)


def _limit_here() -> AbstractContextManager[Any]:
    """Limit the libraries that would use several threads if this thread called them, and no others."""
    threaded = [library.filepath for library in _controller().lib_controllers if library.num_threads != 1]
    return _select(*threaded).limit(limits=1) if threaded else nullcontext()


@cache
def _select(*files: str) -> Any:
    return _controller().select(filepath=list(files))


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    loaded = ThreadpoolController()
    # An OpenMP build obeys OpenMP's limit for each thread, which older threadpoolctl does not look at.
    uses_openmp = loaded.select(threading_layer="openmp").lib_controllers
    return loaded.select(user_api=["blas", "openmp"] if uses_openmp else "blas")
