"""How far a train is from its data."""

import math
from typing import Any

import numpy as np

from ._support.magnitude import Peak, relative
from ._support.progress import Progress
from ._support.threads import resolve_workers, serial_blas
from .fit import Fit
from .inputs import resolve, source_for
from .sketching.probe import Probe
from .sketching.sketch import Sketch, state_of
from .sources.blockwise import BlockSource
from .sources.sliced import StreamSource
from .sources.source import Source, in_units
from .sources.sparse import SparseSource
from .sources.summaries import Residual
from .train import TensorTrain
from .train.orthogonal import right_orthogonalize


def relative_error(
    data: Any,
    train: TensorTrain | Fit,
    *,
    workers: int | None = None,
    memory: int | str | None = None,
    axis: int | None = None,
    progress: bool | None = None,
) -> float:
    """Return ``‖data - train‖ / ‖data‖``, in one pass and without expanding the train.

    Parameters
    ----------
    data : array_like, sparse, path, iterator, Sketch or TensorTrain
        What `decompose` takes. From a `Sketch` the result is an estimate.
    train : TensorTrain or Fit
        The approximation.
    workers, memory, axis, progress : optional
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
    data, train, threads = resolve(data), _as_train(train), resolve_workers(workers)
    with Progress(progress) as bar, serial_blas():
        if isinstance(data, Sketch):
            return _estimate(data, train, threads)
        return _compare(source_for(data, memory, axis, threads, bar), train)[0]


def psnr(
    data: Any,
    train: TensorTrain | Fit,
    *,
    peak: float | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    axis: int | None = None,
    progress: bool | None = None,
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
    workers, memory, axis, progress : optional
        As for `decompose`.

    Returns
    -------
    float
        The ratio; infinite for an exact train.
    """
    data, train = resolve(data), _as_train(train)
    if isinstance(data, Sketch):
        raise TypeError("psnr needs the data itself; relative_error can estimate from a Sketch")
    if peak is not None and not 0 < peak < math.inf:
        raise ValueError(f"peak must be a finite number above 0, not {peak!r}")
    with Progress(progress) as bar, serial_blas():
        source = source_for(data, memory, axis, resolve_workers(workers), bar)
        peak = peak or _peak(source)
        error, log2_norm = _compare(source, train)
    if not error:
        return math.inf
    log_mean_square = 2 * (math.log10(error) + log2_norm * math.log10(2)) - math.log10(train.size)
    return 20 * math.log10(peak) - 10 * log_mean_square


def _as_train(train: Any) -> TensorTrain:
    return (
        train.train
        if isinstance(train, Fit)
        else train
        if isinstance(train, TensorTrain)
        else TensorTrain(train)
    )


def _require_shape(shape: tuple[Any, ...], train: TensorTrain) -> None:
    if len(shape) != train.ndim or any(a not in (None, b) for a, b in zip(shape, train.shape, strict=True)):
        raise ValueError(f"the data has shape {shape}, but the train has shape {train.shape}")


def _compare(source: Source, train: TensorTrain) -> tuple[float, float]:
    """Return the relative error, and the base-2 logarithm of the data's norm."""
    _require_shape(source.full_shape if isinstance(source, SparseSource) else source.shape, train)
    if isinstance(source, StreamSource):
        error, energy, exponent = _compare_stream(source, train)
    else:
        error, energy, exponent = source.error_of(train), source.energy(), source.exponent
    return error, math.log2(energy) / 2 + exponent if energy else -math.inf


def _compare_stream(source: StreamSource, train: TensorTrain) -> tuple[float, float, int]:
    # There is no second read in which to rescale, so the train's magnitude stands for the data's.
    exponent = max(-1000, min(1000, right_orthogonalize(train.cores)[1]))
    residual = Residual(train.cores, 0, exponent)
    for offset, block in source.blocks():
        if offset[source.axis] + block.shape[source.axis] > train.shape[source.axis]:
            raise ValueError(f"the data has more than the train's {train.shape[source.axis]} slices")
        residual.absorb(block, offset, source.workers)
        if not math.isfinite(residual.energy):
            Peak().absorb(block, offset, source.workers)
    _require_shape(source.shape, train)
    return relative(residual.lost, residual.energy), residual.energy, exponent


def _estimate(sketch: Sketch, train: TensorTrain, workers: int) -> float:
    _require_shape(sketch.extent, train)
    state = state_of(sketch)
    matrices, exponent = state.normalized()
    is_complex = "c" in (sketch.dtype.kind, train.dtype.kind)
    probe = Probe(
        state.scheme.grouping, state.scheme.targets[-1], matrices[-1], is_complex, workers, sketch.extent
    )
    return probe.error(in_units(train.cores, exponent, np.dtype(float)), None)


def _peak(source: Source) -> float:
    if source.dtype.kind == "u" and source.dtype.itemsize <= 2:
        return float(np.iinfo(source.dtype).max)
    if isinstance(source, SparseSource):
        peak = math.ldexp(float(np.abs(source.values).max(initial=0)), source.exponent)
    elif isinstance(source, BlockSource) and not isinstance(source, StreamSource):
        peak = source.reduce(Peak).value
    else:
        raise ValueError("give peak=: the largest value of a train or an iterator cannot be looked up")
    if not peak:
        raise ValueError("give peak=: the data is all zeros")
    return peak
