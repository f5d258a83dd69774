"""Values for the gaps of a tile. They are never seen, and the smoother they are the fewer bits they take."""

import numpy as np

from sketchtt import tuning


def filled(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return `values` with a smooth surface in `gaps`, which broadcast to them and leave some cell.

    Each grid takes its gaps from one that is half as fine, and then relaxes them toward their neighbours.
    """
    axes = [axis for axis, length in enumerate(gaps.shape) if length > 1]
    known = (~gaps).astype(values.dtype)
    sums, counts = np.where(gaps, 0, values), known
    for axis in axes:
        sums, counts = _halved(sums, axis), _halved(counts, axis)
    coarse = sums / np.maximum(counts, 1)
    coarse = coarse if counts.all() else filled(coarse, counts == 0)
    for axis in axes:
        coarse = coarse.take(np.arange(values.shape[axis]) // 2, axis)
    result = np.where(gaps, coarse, values)
    for _ in range(tuning.Coding.smoothing_rounds):
        for axis in axes:
            np.copyto(result, _smoothed(result, axis), where=gaps)
    return result


def _halved(array: np.ndarray, axis: int) -> np.ndarray:
    along = array.swapaxes(0, axis)
    total = along[::2].copy("K")
    total[: len(along) // 2] += along[1::2]
    return total.swapaxes(0, axis)


def _smoothed(array: np.ndarray, axis: int) -> np.ndarray:
    along = array.swapaxes(0, axis)
    total = along.copy("K")
    total[1:] += along[:-1]
    total[:-1] += along[1:]
    total[[0, -1]] += along[[0, -1]]
    total *= 1 / 3
    return total.swapaxes(0, axis)
