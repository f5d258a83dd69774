"""How far a train is from its data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers, serial_blas
from sketchtt.api.fit import Fit
from sketchtt.api.inputs import open_input
from sketchtt.sources.source import Source
from sketchtt.train import TensorTrain


def relative_error(
    data: Any,
    train: TensorTrain | Fit,
    *,
    workers: int | None = None,
    memory: int | str | None = None,
    axis: int | None = None,
    progress: bool | None = None,
    key: str | None = None,
    shape: Sequence[int] | None = None,
    index_base: int | None = None,
) -> float:
    """Return ``‖data - train‖ / ‖data‖``, in one pass and without expanding the train.

    Parameters
    ----------
    data : array_like, sparse, path, iterator, Sketch or TensorTrain
        What `decompose` takes. From a `Sketch` the result is an estimate.
    train : TensorTrain or Fit
        The approximation.
    workers, memory, axis, progress, key, shape, index_base : optional
        As for `decompose`.

    Returns
    -------
    float
        The relative Frobenius error. Against zero data it is 0 for a zero train and infinite otherwise.

    Examples
    --------
    >>> relative_error(np.full((2, 2), 2.0), TensorTrain([np.ones((1, 2, 1))] * 2))
    0.5
    """
    train, threads = _as_train(train), resolve_workers(workers)
    with Progress(progress) as bar, serial_blas():
        source = open_input(data, memory, axis, threads, bar, key=key, shape=shape, index_base=index_base)
        source.require_shape(train, "the train")
        return source.error_of(train)


def psnr(
    data: Any,
    train: TensorTrain | Fit,
    *,
    peak: float | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    axis: int | None = None,
    progress: bool | None = None,
    key: str | None = None,
    shape: Sequence[int] | None = None,
    index_base: int | None = None,
) -> float:
    """Return the peak signal-to-noise ratio, ``10 log10(peak² / mean squared error)``, in decibels.

    Parameters
    ----------
    data : array_like, sparse, path, iterator or TensorTrain
        The original.
    train : TensorTrain or Fit
        The approximation.
    peak : float, optional
        The largest possible value. By default it is 255 for uint8 data and 65535 for uint16, and otherwise
        the largest magnitude in the data, which takes one more pass.
    workers, memory, axis, progress, key, shape, index_base : optional
        As for `decompose`.

    Returns
    -------
    float
        The ratio; infinite for an exact train.
    """
    train, threads = _as_train(train), resolve_workers(workers)
    if peak is not None and not 0 < peak < math.inf:
        raise ValueError(f"peak must be a finite number above 0, not {peak!r}")
    with Progress(progress) as bar, serial_blas():
        source = open_input(data, memory, axis, threads, bar, key=key, shape=shape, index_base=index_base)
        if source.kind == "sketch":
            raise TypeError("psnr needs the data itself; relative_error can estimate from a Sketch")
        source.require_shape(train, "the train")
        if peak is None and source.kind == "stream":
            # It cannot be had again, so it is refused before it is read.
            _peak(source)
        error = source.error_of(train)
        peak = peak or _peak(source)
    if not error:
        return math.inf
    if not source.energy:
        return _psnr_of_zeros(train, peak)
    log_norm = math.log10(source.energy) / 2 + source.exponent * math.log10(2)
    return 20 * (math.log10(peak) - math.log10(error) - log_norm) + 10 * math.log10(train.size)


def _psnr_of_zeros(train: TensorTrain, peak: float) -> float:
    """The relative error is infinite, and the absolute one is the train's norm."""
    return 20 * (math.log10(peak) - math.log10(train.norm())) + 10 * math.log10(train.size)


def _as_train(train: Any) -> TensorTrain:
    if isinstance(train, Fit):
        return train.train
    return train if isinstance(train, TensorTrain) else TensorTrain(train)


def _peak(source: Source) -> float:
    if source.dtype.kind == "u" and source.dtype.itemsize <= 2:
        return float(np.iinfo(source.dtype).max)
    if not (peak := source.peak()):
        raise ValueError("give peak=: the data is all zeros")
    return peak
