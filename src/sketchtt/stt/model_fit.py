"""Fitting the coder's model to an array, by the likelihood of a geometric distribution."""

import itertools
import math
from functools import reduce

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.stt.model import grouping, neighbour_distances


def fit_levels(
    lines: np.ndarray, marked: np.ndarray, shape: tuple[int, ...], is_triangular: bool, rounds: int
) -> list[np.ndarray]:
    """Return the stored levels of each axis, after so many `rounds` through the numbers."""
    starts = [np.arange(0, length, grouping(shape, axis)[0]) for axis, length in enumerate(shape)]
    factors = [np.ones(len(part)) for part in starts]
    by_line, spare = np.empty((2, len(lines))), np.empty((2, shape[-1]), np.float32)
    for _ in range(rounds):
        full = [np.repeat(part, grouping(shape, k)[0])[: shape[k]] for k, part in enumerate(factors)]
        scales = [np.clip(part, 2.0**-30, 2.0**52) for part in (_outer(full[:-1]), full[-1])]
        by_column = np.zeros_like(spare)
        diagonal = 1 if is_triangular else -len(lines)
        codec_kernels().scale_scores(
            lines, marked, *(part.astype(np.float32) for part in scales), diagonal, by_line, by_column, spare
        )
        seen, modelled = by_line.sum(axis=1) + 0.25
        for axis, part in enumerate(starts):
            is_last = axis == len(shape) - 1
            sums = by_column if is_last else by_line.reshape(2, math.prod(shape[:axis]), shape[axis], -1)
            sums = np.add.reduceat(sums if is_last else sums.sum(axis=(1, 3)), part, axis=1) + 0.25
            # All axes move at once, so only the first takes the change that they have in common.
            factors[axis] *= sums[0] / sums[1] * (modelled / seen if axis else 1)
    logs = [8 * np.log2(part) for part in factors]
    for part in logs[1:]:
        logs[0] += (middle := part.mean())
        part -= middle
    return [_steady(part / grouping(shape, axis)[1]) for axis, part in enumerate(logs)]


def _outer(factors: list[np.ndarray]) -> np.ndarray:
    return reduce(lambda outer, inner: np.outer(outer, inner).ravel(), factors)


def _steady(levels: np.ndarray) -> np.ndarray:
    """Round, but keep the level before where it is nearly as good, since a change costs bits."""
    rounded = [round(levels[0])]
    for level in levels[1:].tolist():
        rounded.append(rounded[-1] if abs(level - rounded[-1]) < 0.9 else round(level))
    return np.array(rounded, np.int64)


def chosen_weights(lines: np.ndarray, marked: np.ndarray, shape: tuple[int, ...]) -> tuple[bytes, int]:
    """Return the stored weights of the neighbours, and the passes. There are none if sizes do not cluster."""
    rules, every = tuning.Entropy, 1 + lines.size // tuning.Entropy.sampled_cells | 1
    if lines.size < rules.neighbours_from or len(lines) < 2:
        return b"", 0
    sizes, earlier = np.abs(lines[1::every]), np.abs(lines[:-1:every])
    known = sizes.size - np.count_nonzero(marked.reshape(-1, lines.shape[1])[1::every])
    together = np.einsum("ij,ij->", sizes, earlier, dtype=float) * known
    if 0 < together < rules.least_clustering * sizes.sum(dtype=float) * earlier.sum(dtype=float):
        return b"", 0
    is_sparse, nearest = np.count_nonzero(sizes) < rules.sparse_below * known, (1, shape[-2])
    base, *near = rules.sparse_weights if is_sparse else rules.dense_weights
    taps = [near if distance in nearest else (0, 0) for distance in neighbour_distances(shape).tolist()]
    weights = [base, *itertools.chain(*taps), *rules.second_pass_weights]
    return bytes(low | high << 4 for low, high in zip(weights[::2], weights[1::2], strict=True)), 1 + int(
        is_sparse
    )
