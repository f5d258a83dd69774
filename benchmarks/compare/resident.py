"""Peak resident memory of a job in a fresh process. Linux with glibc only."""

import ctypes
import gc
import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sketchtt as st


class Footprint(NamedTuple):
    """`peak` is the whole process's bytes during the call, and `extra` their rise over its start."""

    result: Any
    peak: int
    extra: int


def decompose_apart(data, **arguments):
    """Decompose a path, or what the picklable function `data` returns."""
    return run_apart(st.decompose, data, rng=0, progress=False, **arguments)


def run_apart(job, data, **arguments):
    """Call a picklable `job` on `data`, or on what `data` returns."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, job, data, arguments).result()


def _measure(job, data, arguments):
    # The first call imports SciPy, which is no cost of the data.
    st.decompose(np.ones((4, 4, 4)), 1)
    data = data() if callable(data) else data
    # Garbage, and freed memory that the allocator still holds, would otherwise be used again unseen.
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    # This resets VmHWM, which unlike ru_maxrss also owes nothing to the parent.
    Path("/proc/self/clear_refs").write_text("5")
    before = _status_bytes("VmRSS")
    result = job(data, **arguments)
    peak = _status_bytes("VmHWM")
    return Footprint(result, peak, peak - before)


def _status_bytes(name):
    return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])
