"""How far a train is from its data."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from numpy.typing import DTypeLike

from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers, serial_blas
from sketchtt.api.accuracy import peak_of
from sketchtt.api.compressed import Compressed
from sketchtt.api.fit import Fit
from sketchtt.api.inputs import open_input
from sketchtt.io.opening import open_variable
from sketchtt.sources.opening import heeding_gaps
from sketchtt.sources.source import Source
from sketchtt.train import TensorTrain
from sketchtt.train.cores import as_double
from sketchtt.train.orthogonal import right_orthogonalize


def relative_error(
    data: Any,
    train: TensorTrain | Fit,
    *,
    missing: Any = None,
    workers: int | None = None,
    memory: int | str | None = None,
    axis: int | None = None,
    progress: bool | None = None,
    key: str | None = None,
    shape: Sequence[int] | None = None,
    index_base: int | None = None,
    dtype: DTypeLike | None = None,
    columns: Sequence[Any] | None = None,
    value: Any = None,
    decimal: str | None = None,
    date_format: str | None = None,
) -> float:
    """Return ``‖data - train‖ / ‖data‖``, in one pass and without expanding the train.

    Parameters
    ----------
    data : array_like, sparse, path, iterator, Sketch or TensorTrain
        What `decompose` takes. From a `Sketch` the result is an estimate.
    train : TensorTrain or Fit
        The approximation.
    missing, workers, memory, axis, progress : optional
        As for `decompose`. With gaps, only the known cells count.
    key, shape, index_base, dtype, columns, value, decimal, date_format : optional
        As for `decompose`.

    Returns
    -------
    float
        The relative Frobenius error. Against zero data it is 0 for a zero train and infinite otherwise.

    Examples
    --------
    >>> import numpy as np
    >>> relative_error(np.full((2, 2), 2.0), TensorTrain([np.ones((1, 2, 1))] * 2))
    0.5
    """
    train, threads = _as_train(train), resolve_workers(workers)
    with Progress(progress) as bar, serial_blas():
        opened = open_variable(
            data,
            missing,
            axis,
            key=key,
            shape=shape,
            index_base=index_base,
            dtype=dtype,
            columns=columns,
            value=value,
            decimal=decimal,
            date_format=date_format,
        )
        source = open_input(opened, memory, threads, bar)
        source.require_shape(train, "the train")
        return heeding_gaps(source, partial(_relative_error, train))


def psnr(
    data: Any,
    train: TensorTrain | Fit,
    *,
    peak: float | None = None,
    missing: Any = None,
    workers: int | None = None,
    memory: int | str | None = None,
    axis: int | None = None,
    progress: bool | None = None,
    key: str | None = None,
    shape: Sequence[int] | None = None,
    index_base: int | None = None,
    dtype: DTypeLike | None = None,
    columns: Sequence[Any] | None = None,
    value: Any = None,
    decimal: str | None = None,
    date_format: str | None = None,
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
    missing, workers, memory, axis, progress : optional
        As for `decompose`. With gaps, only the known cells count.
    key, shape, index_base, dtype, columns, value, decimal, date_format : optional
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
        opened = open_variable(
            data,
            missing,
            axis,
            key=key,
            shape=shape,
            index_base=index_base,
            dtype=dtype,
            columns=columns,
            value=value,
            decimal=decimal,
            date_format=date_format,
        )
        source = open_input(opened, memory, threads, bar)
        if source.kind == "sketch":
            raise TypeError("psnr needs the data itself; relative_error can estimate from a Sketch")
        source.require_shape(train, "the train")
        return heeding_gaps(source, partial(_psnr, train, peak))


def _psnr(train: TensorTrain, peak: float | None, source: Source) -> float:
    if peak is None and source.kind == "stream":
        # It cannot be had again, so it is refused before it is read.
        peak_of(source)
    error = _error_unless_zero(train, source)
    if not (peak := peak or peak_of(source)):
        raise ValueError("give peak=: the data is all zeros")
    if error is None:
        log_distance = _log_norm(train, source)
    elif error:
        log_distance = math.log10(error) + math.log10(source.energy) / 2 + source.exponent * math.log10(2)
    else:
        return math.inf
    return 20 * (math.log10(peak) - log_distance) + 10 * math.log10(source.known_cells)


def _relative_error(train: TensorTrain, source: Source) -> float:
    if (error := _error_unless_zero(train, source)) is not None:
        return error
    return math.inf if _log_norm(train, source) > -math.inf else 0.0


def _error_unless_zero(train: TensorTrain, source: Source) -> float | None:
    """Return the relative error, or ``None`` if every known cell is zero, which may show only in the read."""
    error = None if source.known_energy == 0 else source.error_of(train)
    return None if source.known_energy == 0 else error


def _log_norm(train: TensorTrain, zeros: Source) -> float:
    """Return log10 of the train's norm on the known cells of `zeros`, which are the same in any units."""
    cores, exponent = right_orthogonalize(as_double(train.cores))
    energy = zeros.energy_of(cores)
    return math.log10(energy) / 2 + exponent * math.log10(2) if energy else -math.inf


def _as_train(train: Any) -> TensorTrain:
    if isinstance(train, Fit):
        return train.train
    if isinstance(train, Compressed):
        raise TypeError(
            "train must be a TensorTrain or a Fit, not a Compressed; "
            "its errors are in its attributes error, rmse and max_error"
        )
    return train if isinstance(train, TensorTrain) else TensorTrain(train)
