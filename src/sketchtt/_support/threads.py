"""Python threads over ``nogil`` kernels."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from numbers import Integral
from typing import TypeVar

import numpy as np

from sketchtt._support.blas import call_in_worker
from sketchtt._support.blas import serial_blas as serial_blas
from sketchtt._support.cgroups import cpu_quotas
from sketchtt._support.executors import borrow, give_back, submit

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 256
_WORK_PER_THREAD = 1 << 18


def resolve_workers(workers: int | None) -> int:
    """Return the thread count for `workers`; ``None`` and -1 mean every core this process may use."""
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, Integral)):
        raise TypeError(f"workers must be a positive integer, -1 or None, not {workers!r}")
    if workers is None or workers == -1:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min((cores, *cpu_quotas()))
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
    if len(items) <= 1:
        return [function(item) for item in items]
    jobs = [(borrow(), item) for item in items[1:]]
    try:
        futures = [submit(executor, call_in_worker, function, item) for executor, item in jobs]
        results = [function(items[0]), *(future.result() for future in futures)]
    except BaseException:
        # No thread may still be writing to the caller's arrays once the error reaches it.
        for executor, _ in jobs:
            executor.shutdown()
        raise
    for executor, _ in jobs:
        give_back(executor)
    return results


def map_parallel(function: Callable[[Item], Result], items: Sequence[Item], workers: int) -> list[Result]:
    """Like `run_parallel`, for many items of unequal work: each of `workers` threads takes the next one."""
    if min(workers, len(items)) <= 1:
        return [function(item) for item in items]
    numbers = iter(range(len(items)))

    def work(_: int) -> dict[int, Result]:
        try:
            return {number: function(items[number]) for number in numbers}
        finally:
            # After an error, the other threads find nothing left to begin.
            list(numbers)

    shares = run_parallel(work, range(min(workers, len(items))))
    results = {number: result for share in shares for number, result in share.items()}
    return [results[number] for number in range(len(items))]


def map_ahead(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, lag: int
) -> Generator[Result, None, None]:
    """Yield the results in order, while this thread makes the items and `threads` others work on them.

    With several threads, item n + `lag` is made just after result n has been taken, however long each takes.
    """
    if threads == 1:
        yield from map(function, items)
        return
    executors, results = [borrow() for _ in range(threads)], deque[Future[Result]]()
    free, busy = executors.copy(), dict[Future[Result], Executor]()
    try:
        for item in items:
            results.append(submit(executor := free.pop(), call_in_worker, function, item))
            busy[results[-1]] = executor
            del item
            # An item takes memory, so the next is made only for a thread that is free.
            if not free:
                free = [busy.pop(done) for done in wait(busy, return_when=FIRST_COMPLETED).done]
            if len(results) == lag:
                yield results.popleft().result()
        while results:
            yield results.popleft().result()
    except BaseException:
        for executor in executors:
            executor.shutdown()
        raise
    for executor in executors:
        give_back(executor)


def threads_for(work: int, workers: int) -> int:
    """Return how many of `workers` threads are worth starting for `work` steps of about a cycle each."""
    return max(1, min(workers, work // _WORK_PER_THREAD))


def sum_in_parallel(
    add: Callable[[slice, np.ndarray], Result], length: int, threads: int, out: np.ndarray
) -> list[Result]:
    """Share a sum over ``range(length)`` among threads. The first adds to `out`, the others to their own."""
    parts = split_range(length, threads)
    totals = [out, *(np.zeros(out.shape, out.dtype, "F" if out.flags.fnc else "C") for _ in parts[1:])]
    results = run_parallel(lambda i: add(parts[i], totals[i]), range(len(parts)))
    for total in totals[1:]:
        out += total
    return results
