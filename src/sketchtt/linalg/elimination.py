"""Linear dependence among columns whose entries may differ in scale without limit."""

import numpy as np

# Shares of the largest term of a sum. Below the first it is that sum's own rounding. Below the second it may
# be the rounding that earlier work has left in the terms.
_ROUNDING, _INHERITED = 3e-14, 1e-8
# No more than this share of a column's largest entry is ever dropped.
_NEGLIGIBLE = 1e-12


def independent_columns(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a basis among the columns themselves, and weights such that ``matrix = basis @ weights``.

    An SVD drops whatever is small beside the whole. Gauss-Jordan elimination drops only what cancels, and
    leaves independent columns exactly as they are. The basis of zeros is one column of zeros.
    """
    peaks = np.abs(matrix).max(axis=0)
    if not peaks.any():
        return matrix[:, :1], np.zeros((1, len(peaks)))
    scales = np.ldexp(0.5, np.frexp(peaks)[1])
    work, peaks = matrix / scales, peaks / scales
    terms = np.abs(work)
    is_free, pivots = np.ones(len(work), bool), {}

    def candidates(columns: np.ndarray) -> np.ndarray:
        magnitudes = np.abs(work[:, columns]) * is_free[:, None]
        return magnitudes * (magnitudes > np.minimum(_INHERITED * terms[:, columns], _NEGLIGIBLE))

    while peaks.any():
        # Any pivot near the largest keeps the weights small, and the first keeps the columns in order.
        column = int(np.argmax(peaks >= peaks.max() / 2))
        row = pivots[column] = int(candidates(np.array([column])).argmax())
        is_free[row], columns = False, np.flatnonzero(work[row])
        work[row] /= work[row, column]
        work[row, column] = 1
        rows = np.setdiff1d(np.flatnonzero(work[:, column]), row, assume_unique=True)
        block, update = np.ix_(rows, columns), np.outer(work[rows, column], work[row, columns])
        terms[block] = np.maximum(terms[block], np.abs(update))
        work[block] = _flushed(work[block] - update, terms[block])
        peaks[columns] = candidates(columns).max(axis=0)
    chosen = sorted(pivots)
    return matrix[:, chosen], work[[pivots[column] for column in chosen]] * (scales / scales[chosen, None])


def flushed_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return ``first @ second``, with exact zeros where the terms cancel."""
    return _flushed(first @ second, np.abs(first) @ np.abs(second))


def _flushed(sums: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return np.where(np.abs(sums) <= _ROUNDING * terms, 0, sums)
