"""Batched Fourier transforms on reusable buffers, by FFTW or by ``scipy.fft``."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import NamedTuple

import numpy as np

from sketchtt._support.checks import one_of

_VARIABLE = "SKETCHTT_FFT"
_PLANS_PER_THREAD = 32
_local = threading.local()
_first_use = threading.Lock()


class Transform(NamedTuple):
    """Fill `input`, call `execute`, and read `output` before the next use. Nothing is normalised."""

    input: np.ndarray
    output: np.ndarray
    execute: Callable[[], object]


def frequencies(size: int, is_complex: bool) -> int:
    """Return the length of the spectrum of `size` numbers; for real ones, half of it says all."""
    return size if is_complex else size // 2 + 1


def fast_size(at_least: int) -> int:
    """Return a sketch size near `at_least` whose transform is fast."""
    from scipy.fft import next_fast_len

    return 64 * int(next_fast_len(-(-at_least // 64), real=True))


def transform(rows: int, size: int, dtype: np.dtype, inverse: bool = False) -> Transform:
    """Return this thread's transform of `rows` vectors of `size` numbers of type `dtype`."""
    if not hasattr(_local, "plan"):
        _local.plan = lru_cache(_PLANS_PER_THREAD)(_plan)
    return _local.plan(backend(), rows, size, dtype, inverse)


def backend() -> str:
    """Return ``"fftw"``, or ``"scipy"`` if pyFFTW is absent or ``SKETCHTT_FFT`` asks for it."""
    return one_of(os.environ.get(_VARIABLE) or _installed_backend(), _VARIABLE, ("fftw", "scipy"))


@cache
def _installed_backend() -> str:
    return "fftw" if find_spec("pyfftw") else "scipy"


@cache
def _pyfftw() -> ModuleType:
    """Load pyFFTW's compiled core alone. Its package imports Dask wherever that is installed, for seconds."""
    package = find_spec("pyfftw")
    core = package and PathFinder.find_spec("pyfftw.pyfftw", package.submodule_search_locations)
    if "pyfftw" not in sys.modules and core and core.loader:
        with suppress(ImportError):
            module = module_from_spec(core)
            core.loader.exec_module(module)
            return module
    return import_module("pyfftw")


def _plan(library: str, rows: int, size: int, dtype: np.dtype, inverse: bool) -> Transform:
    is_complex = dtype.kind == "c"
    signal = (rows, size), dtype
    spectrum = (rows, frequencies(size, is_complex)), np.promote_types(dtype, np.complex64)
    layouts = (spectrum, signal) if inverse else (signal, spectrum)
    if library == "scipy" or size == 1:
        source, result = (np.empty(*layout) for layout in layouts)
        return _scipy_plan(source, result, size, is_complex, inverse)

    with _first_use:
        pyfftw = _pyfftw()
    source, result = (pyfftw.empty_aligned(*layout) for layout in layouts)
    # Measured plans are little faster, take a fifth of a second each, and differ from run to run.
    flags = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")
    plan = pyfftw.FFTW(source, result, (1,), "FFTW_BACKWARD" if inverse else "FFTW_FORWARD", flags, threads=1)
    return Transform(source, result, plan.execute)


def _scipy_plan(
    source: np.ndarray, result: np.ndarray, size: int, is_complex: bool, inverse: bool
) -> Transform:
    from scipy import fft

    function = ((fft.rfft, fft.irfft), (fft.fft, fft.ifft))[is_complex][inverse]
    norm = "forward" if inverse else "backward"
    return Transform(source, result, lambda: np.copyto(result, function(source, size, norm=norm)))
