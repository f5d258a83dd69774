"""Least squares through the normal equations."""

from typing import Any, NamedTuple

import numpy as np

from sketchtt.linalg.products import matmul, right_product, routine, row_gram

# Eigenvalues below this share of the largest count as zero.
_SINGULAR = 1e-12


class NormalEquations(NamedTuple):
    """``G @ gram = target``. Without a `gram` the design is orthonormal, and G is `target` itself."""

    gram: np.ndarray | None
    target: np.ndarray


def normal_equations(design: np.ndarray, observed: Any, workers: int) -> NormalEquations:
    """Return the equations of ``observed ≈ G @ design``."""
    gram = row_gram(design, 1.0, design.dtype, workers)
    return NormalEquations(gram, times_adjoint(observed, design, workers))


def times_adjoint(observed: Any, design: np.ndarray, workers: int) -> np.ndarray:
    """Return ``observed @ designᴴ`` for a dense or sparse `observed`."""
    adjoint = design.conj().T
    if not isinstance(observed, np.ndarray):
        return observed @ adjoint
    if observed.dtype == design.dtype:
        return matmul(observed, adjoint, workers)
    # This converts the data as it goes, without a copy.
    return right_product(observed, adjoint, design.dtype, workers)


def times_inverse(rows: np.ndarray, gram: np.ndarray, workers: int) -> np.ndarray:
    """Return ``rows @ pinv(gram)`` for a positive semi-definite `gram`."""
    dtype = np.result_type(gram, rows)
    factor, failed = routine("potrf", dtype)(gram)
    pivots = np.abs(factor.diagonal())
    if not failed and pivots.min() ** 2 > _SINGULAR**0.5 * pivots.max() ** 2:
        if len(rows) < len(gram):
            return routine("potrs", dtype)(factor, rows.conj().T)[0].conj().T
        upper = routine("potri", dtype)(factor)[0]
        return matmul(rows, (upper + np.triu(upper, 1).conj().T).astype(rows.dtype, copy=False), workers)
    values, vectors = np.linalg.eigh(gram)
    # A sketch preserves lengths on average, so the eigenvalues that count are near 1.
    seen = values > _SINGULAR * max(values[-1], 1.0)
    return (rows @ vectors[:, seen] / values[seen]) @ vectors[:, seen].conj().T
