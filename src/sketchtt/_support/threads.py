"""Python threads over ``nogil`` kernels."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 256
_WORK_PER_THREAD = 1 << 18


class _Shared:
    """What all calls in this process share."""

    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="sketchtt")
        self.lock = threading.Lock()
        self.blas_users = 0
        self.blas_limit = ExitStack()
        self.blas_keeper = ThreadPoolExecutor(1, thread_name_prefix="sketchtt-blas")


_shared = _Shared()
if hasattr(os, "register_at_fork"):
    # A child inherits the pool's bookkeeping but none of its threads.
    os.register_at_fork(after_in_child=lambda: _Shared.__init__(_shared))


def resolve_workers(workers: int | None) -> int:
    """Return the thread count for `workers`; ``None`` and -1 mean every core this process may use."""
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, Integral)):
        raise TypeError(f"workers must be a positive integer, -1 or None, not {workers!r}")
    if workers is None or workers == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if workers < 1:
        raise ValueError(f"workers must be a positive integer, -1 or None, not {workers!r}")
    return min(int(workers), _MOST_THREADS)


def split_range(length: int, parts: int, multiple: int = 1) -> list[slice]:
    """Cut ``range(length)`` into at most `parts` near-equal slices that start at multiples of `multiple`."""
    units = -(-length // multiple)
    parts = max(1, min(parts, units))
    edges = [min(length, units * part // parts * multiple) for part in range(parts + 1)]
    return [slice(edges[part], edges[part + 1]) for part in range(parts)]


def run_parallel(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Call `function` on each item in a thread of its own, and return the results in order."""
    futures: list[Future[Result]] = []
    try:
        for item in items[1:]:
            futures.append(_shared.pool.submit(function, item))
        first = [function(item) for item in items[:1]]
        return first + [future.result() for future in futures]
    except BaseException:
        # No thread may still be writing to the caller's arrays once the error reaches it.
        wait(futures)
        raise


@cache
def _blas_controller() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, whose idle pool would otherwise spin against our kernels.

    The limit is process-wide, so overlapping calls share it and the last to leave lifts it. threadpoolctl
    lets only the thread that set a limit lift it, so one thread of ours does both.
    """
    with _shared.lock:
        if not _shared.blas_users:
            limit, controller = _shared.blas_limit, _blas_controller()
            _shared.blas_keeper.submit(lambda: limit.enter_context(controller.limit(limits=1))).result()
        _shared.blas_users += 1
    try:
        yield
    finally:
        with _shared.lock:
            _shared.blas_users -= 1
            if not _shared.blas_users:
                _shared.blas_keeper.submit(_shared.blas_limit.close).result()


def threads_for(work: int, workers: int) -> int:
    """Return how many of `workers` threads repay their start on `work` steps of about a cycle each."""
    return max(1, min(workers, work // _WORK_PER_THREAD))


def sum_in_parallel(
    add: Callable[[slice, np.ndarray], None], length: int, threads: int, out: np.ndarray
) -> None:
    """Share a sum over ``range(length)`` among threads. The first adds to `out`, the others to their own."""
    parts = split_range(length, threads)
    totals = [out, *(np.zeros(out.shape, out.dtype, "F" if np.isfortran(out) else "C") for _ in parts[1:])]
    run_parallel(lambda i: add(parts[i], totals[i]), range(len(parts)))
    for total in totals[1:]:
        out += total
