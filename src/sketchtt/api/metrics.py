"""How far a train is from its data."""

import math
from typing import Any, Unpack

from sketchtt._support.progress import Progress
from sketchtt._support.threads import resolve_workers, serial_blas
from sketchtt.api.compressed import Compressed
from sketchtt.api.inputs import InputOptions, checked_memory, open_input, showing_input_options
from sketchtt.engine.fit import Fit
from sketchtt.sources.opening import known_cells, open_source
from sketchtt.sources.source import Source
from sketchtt.sources.units import require_shape
from sketchtt.target import full_scale
from sketchtt.train import TensorTrain
from sketchtt.train.cores import as_double
from sketchtt.train.orthogonal import right_orthogonalize


@showing_input_options
def relative_error(
    data: Any,
    train: TensorTrain | Fit,
    *,
    missing: Any = None,
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool | None = None,
    **options: Unpack[InputOptions],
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
    train = _as_train(train)
    with Progress(progress) as bar, serial_blas():
        source, error = _measured(_source_for(train, data, missing, options, memory, workers, bar), train)
        if source.energy:
            return error
        return math.inf if _log_norm(train, source) > -math.inf else 0.0


@showing_input_options
def psnr(
    data: Any,
    train: TensorTrain | Fit,
    *,
    peak: float | None = None,
    missing: Any = None,
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool | None = None,
    **options: Unpack[InputOptions],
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
    train = _as_train(train)
    if peak is not None and not 0 < peak < math.inf:
        raise ValueError(f"peak must be a finite number above 0, not {peak!r}")
    with Progress(progress) as bar, serial_blas():
        source = _source_for(train, data, missing, options, memory, workers, bar)
        if source.traits.sizes:
            raise TypeError("psnr needs the data itself; relative_error can estimate from a Sketch")
        if (peak := peak or full_scale(source.dtype) or source.peak()) is None:
            raise ValueError("give peak=: the largest value of a train or an iterator cannot be looked up")
        source, error = _measured(source, train)
        if not peak:
            raise ValueError("give peak=: the data is all zeros")
        units = source.units
        if not source.energy:
            log_distance = _log_norm(train, source)
        elif error:
            log_distance = math.log10(error) + math.log10(source.energy) / 2 + units.exponent * math.log10(2)
        else:
            return math.inf
    return 20 * (math.log10(peak) - log_distance) + 10 * math.log10(units.known)


def _source_for(
    train: TensorTrain,
    data: Any,
    missing: Any,
    options: InputOptions,
    memory: Any,
    workers: Any,
    bar: Progress,
) -> Source:
    threads = resolve_workers(workers)
    source = open_source(open_input(data, missing, options), checked_memory(memory), threads, bar)
    require_shape(source.shape, train, "the train")
    return source


def _measured(source: Source, train: TensorTrain) -> tuple[Source, float]:
    """Return the known cells and the train's relative error on them, which means nothing if all are zero."""
    source, error = known_cells(source, lambda dense: dense.error_of(train))
    if error is None:
        error = math.nan if source.is_surveyed and not source.energy else source.error_of(train)
    return source, error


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
