"""CountSketch of a Khatri–Rao product. Its hash has no structure, so the product is formed in blocks."""

import math
from collections.abc import Sequence

import numpy as np

from sketchtt.sketching.hashes import Tables
from sketchtt.sketching.operators.factors import BATCH, Scaled
from sketchtt.sketching.operators.mode_products import sketched_columns
from sketchtt.sketching.operators.operands import Operand, is_sparse


def sketch_in_blocks(tables: Tables, size: int, factors: Sequence[Scaled]) -> Scaled:
    """Return the sketch of the Khatri–Rao product of `factors`."""
    matrices, exponents = zip(*factors, strict=True)
    dtype = np.result_type(*{matrix.dtype for matrix in matrices})
    out = np.zeros((size, matrices[0].shape[1]), dtype, order="F")
    (_add_entries if any(map(is_sparse, matrices)) else _add_rows)(out, tables, matrices)
    return out, np.sum(exponents, axis=0)


def _add_rows(out: np.ndarray, tables: Tables, matrices: Sequence[np.ndarray]) -> None:
    """Add blocks of rows, each the last factor times some rows of the product of the others."""
    *others, last = matrices
    (size, width), (buckets, signs) = out.shape, tables
    count = math.prod(map(len, others))
    # A block of fewer rows than the sketch would cost less to form than to add.
    step = max(1, max(BATCH // width, size) // len(last))
    for start in range(0, count, step):
        rest = np.arange(start, min(start + step, count))
        leading = np.ones((len(rest), width))
        for matrix in reversed(others):
            rest, index = np.divmod(rest, len(matrix))
            leading = leading * matrix[index]
        rows = slice(start * len(last), (start + step) * len(last))
        block = (leading[:, None] * last).reshape(-1, width)
        out += sketched_columns((buckets[rows], signs[rows]), size, block)


def _add_entries(out: np.ndarray, tables: Tables, matrices: Sequence[Operand]) -> None:
    """Add blocks of the product's entries, which are numbered column by column, and visit no zeros."""
    from scipy.sparse import csc_array

    buckets, signs = tables
    matrices = [csc_array(matrix) for matrix in matrices]
    counts = np.array([np.diff(matrix.indptr) for matrix in matrices], np.int64)
    starts = np.append(0, counts.prod(axis=0).cumsum())
    for first in range(0, starts[-1], BATCH):
        numbers = np.arange(first, min(first + BATCH, starts[-1]))
        columns = starts.searchsorted(numbers, "right") - 1
        # The digits of an entry's number within its column pick one entry of each factor.
        rest, rows, values = numbers - starts[columns], np.zeros_like(numbers), np.ones(len(numbers))
        for matrix, count in zip(matrices, counts, strict=True):
            rest, digit = np.divmod(rest, count[columns])
            picked = matrix.indptr[columns] + digit
            rows, values = rows * matrix.shape[0] + matrix.indices[picked], values * matrix.data[picked]
        np.add.at(out.reshape(-1, order="F"), columns * len(out) + buckets[rows], signs[rows] * values)
