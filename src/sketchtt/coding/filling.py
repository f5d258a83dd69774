"""Values for the gaps of a tile. They are never seen, and the smoother they are the fewer bits they take."""

import math
from typing import Any

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels


def filled(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return `values`, which may be overwritten, with a smooth surface in `gaps`.

    The gaps broadcast to the values, and leave some cell.
    Slices that share their gaps are each filled alone, and all alike, which keeps their rank.
    """
    order = np.argsort(np.array(gaps.shape) > 1, kind="stable")
    ordered, gaps = np.ascontiguousarray(values.transpose(order)), np.ascontiguousarray(gaps.squeeze())
    slices = _filled(ordered.reshape(-1, gaps.size // gaps.shape[-1], gaps.shape[-1]), gaps)
    return np.ascontiguousarray(slices.reshape(ordered.shape).transpose(np.argsort(order)))


def _filled(fine: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Take the gaps from a grid that is half as fine, and then relax them toward their neighbours."""
    kernels, known = codec_kernels(), (~gaps).astype(fine.dtype).reshape(fine.shape[1:])
    halves = [(length + 1) // 2 for length in gaps.shape]
    parents, neighbours = _related_lines(gaps.shape[:-1])
    coarse = np.zeros((len(fine), math.prod(halves[:-1]), halves[-1]), fine.dtype)
    counts = np.zeros_like(coarse[:1])
    kernels.add_known_cells(fine, known, parents, coarse)
    kernels.add_known_cells(known[None], known, parents, counts)
    coarse *= 1 / np.maximum(counts, 1)
    coarse = coarse if counts.all() else _filled(coarse, counts.reshape(halves) == 0)
    spare = np.empty(2 * halves[-1], fine.dtype)
    kernels.fill_gaps(fine, known, parents, coarse, neighbours, tuning.Coding.smoothing_rounds, spare)
    return fine


def _related_lines(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return for each line of a grid the coarse line that covers it, and its neighbours along each axis."""
    lines = np.arange(math.prod(shape))
    parents, stride = np.zeros_like(lines), len(lines)
    neighbours = np.empty((len(lines), len(shape), 2), np.intp)
    for axis, length in enumerate(shape):
        stride //= length
        places = lines // stride % length
        parents = parents * ((length + 1) // 2) + places // 2
        neighbours[:, axis, 0] = lines - stride * (places > 0)
        neighbours[:, axis, 1] = lines + stride * (places < length - 1)
    return parents, neighbours.reshape(len(lines), -1)


def carried(cells: np.ndarray, is_marked: Any) -> np.ndarray:
    """Return `cells` in C order. One that `is_marked` repeats the last that is not, or else the first."""
    if not is_marked.any():
        return np.ascontiguousarray(cells)
    places = np.flatnonzero(~np.broadcast_to(is_marked, cells.shape))
    if not len(places):
        return np.zeros(cells.shape, cells.dtype)
    return cells.take(places).repeat(np.diff(places[1:], prepend=0, append=cells.size)).reshape(cells.shape)
