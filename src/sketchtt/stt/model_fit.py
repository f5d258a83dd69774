"""Fitting the coder's model to an array, by the likelihood of a geometric distribution."""

import math
from functools import reduce

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.stt.model import LARGEST_WEIGHT, grouping, weight_units
from sketchtt.stt.sampling import systematic_sample


def fit_levels(array: np.ndarray, step: float, is_triangular: bool) -> list[np.ndarray]:
    """Return the stored levels of each axis."""
    shape, lines = array.shape, array.reshape(-1, array.shape[-1])
    starts = [np.arange(0, length, grouping(shape, axis)[0]) for axis, length in enumerate(shape)]
    factors = [np.ones(len(part)) for part in starts]
    by_line, spare = np.empty((2, len(lines))), np.empty((2, shape[-1]), np.float32)
    for _ in range(tuning.Entropy.scale_rounds):
        full = [np.repeat(part, grouping(shape, k)[0])[: shape[k]] for k, part in enumerate(factors)]
        scales = [np.clip(part, 2.0**-30, 2.0**52) for part in (_outer(full[:-1]), full[-1])]
        by_column = np.zeros_like(spare)
        diagonal = 1 if is_triangular else -len(lines)
        codec_kernels().scale_scores(
            lines, step, *(part.astype(np.float32) for part in scales), diagonal, by_line, by_column, spare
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


def fit_weights(
    lines: np.ndarray, step: float, scales: tuple[np.ndarray, np.ndarray], distances: np.ndarray
) -> tuple[np.ndarray, int]:
    """Return the stored weights of the neighbours, and the number of passes."""
    cells = tuning.Entropy.sampled_cells
    lines, line_scales, column_scales = lines[:, :cells], scales[0], scales[1][:cells]
    typical = line_scales * column_scales.mean()
    chosen, counts = systematic_sample(typical / (0.5 + typical), max(1, cells // lines.shape[1]))

    def magnitudes(numbers: np.ndarray) -> np.ndarray:
        sizes = np.abs(lines[numbers] / step).astype(np.float32)
        return np.where(sizes > tuning.Entropy.rounded_to_zero, np.maximum(sizes, 1), 0)

    indices, prior = magnitudes(chosen), np.outer(line_scales[chosen], column_scales)
    features = [np.ones_like(prior)]
    for distance in distances:
        earlier = np.maximum(chosen - distance, 0)
        near = magnitudes(earlier) / np.outer(line_scales[earlier], column_scales)
        near[chosen < distance] = 1
        features += [near, (near + _beside(near, 1) + _beside(near, 2)) / 5]
    fit = _Likelihood(indices, prior, counts)
    weights, expected, _ = fit.best(features, slice(None))

    own, odd = indices / prior, slice(1, None, 2)
    blend, _, cost = fit.best([expected, _beside(own, 1) / 2, _beside(own, 3) / 2], odd)
    passes = 1 + (cost < (1 - 2 * tuning.Entropy.second_pass_gain) * fit.cost(expected, odd))
    plain = np.concatenate([weights / [1, *[1, 5] * len(distances)], blend / [1, 2, 2]])
    stored = np.minimum(np.rint(np.sqrt(plain / weight_units(len(distances)))), LARGEST_WEIGHT)
    stored[[0, -3]] = np.maximum(stored[[0, -3]], 1)
    return stored.astype(np.uint8), int(passes)


def _beside(lines: np.ndarray, distance: int) -> np.ndarray:
    """Return the sum of the two columns at this distance from each."""
    total = np.zeros_like(lines)
    total[:, distance:] = lines[:, :-distance]
    total[:, :-distance] += lines[:, distance:]
    return total


class _Likelihood:
    """Sampled lines of `indices`, whose means are their `prior` scales times a sum of features."""

    def __init__(self, indices: np.ndarray, prior: np.ndarray, counts: np.ndarray) -> None:
        self._indices, self._prior, self._counts = indices, prior, counts[:, None].astype(np.float32)

    def best(self, features: list[np.ndarray], columns: slice) -> tuple[np.ndarray, np.ndarray, float]:
        """Return weights that are not negative, the sum that they give, and its cost in `columns`."""
        indices, prior = self._indices[:, columns], self._prior[:, columns]
        terms = np.stack([(feature[:, columns] * prior).ravel() for feature in features])
        counts, seen = np.broadcast_to(self._counts, indices.shape).ravel(), indices.ravel()
        weights = np.full(len(features), 1 / len(features), np.float32)
        for _ in range(tuning.Entropy.weight_rounds):
            means = weights @ terms + 1e-6
            shares = counts / (1 + means)
            weights *= ((terms @ (shares * seen / means) + 1e-3) / (terms @ shares + 1e-3)).clip(
                0.25, 4
            ) ** 1.7
        expected = np.tensordot(weights, features, 1)
        return weights, expected, self.cost(expected, columns)

    def cost(self, expected: np.ndarray, columns: slice) -> float:
        means = (expected * self._prior)[:, columns] + 1e-6
        return float(
            (self._counts * (np.log1p(means) + self._indices[:, columns] * np.log1p(1 / means))).sum()
        )
