"""The least-squares problem of one core, held as trains so that it can have any order."""

from typing import NamedTuple

import numpy as np

import sketchtt as st

MODE_SIZE = 32
RESIDUAL_RANK = 3


class Draw(NamedTuple):
    """How far ``(SH)ᵀ SH`` is from I in two norms, and the objective's relative excess."""

    spectral: float
    frobenius: float
    excess: float


class CoreProblem:
    """Minimise ``‖H X - B‖² + σ ‖X‖²``, with H the design matrix of a random train's middle core.

    B is ``H W + E``, where E is the design matrix of another random train. Both matrices have orthonormal
    columns, so the optimum and every objective follow from the small matrix ``Hᵀ E``.
    """

    def __init__(self, order, rank, rng):
        self.unknowns = rank**2
        self._mode = order // 2
        self._rng = rng
        sides = self._mode, order - 1 - self._mode
        model = [_orthogonal_chain(length, rank, rng) for length in sides]
        residual = [_orthogonal_chain(length, RESIDUAL_RANK, rng) for length in sides]
        self._model, self._residual = _around_a_core(*model), _around_a_core(*residual)
        overlap = np.kron(*map(_overlap, model, residual))
        self._weights = rng.standard_normal(overlap.shape) / rank
        self._projection = self._weights + overlap
        self._lost = RESIDUAL_RANK**2 - np.sum(overlap**2)

    def draw(self, size, hashes, sigma=0.0):
        sketch = st.TensorSketch(self._model.shape, size, rng=self._rng, hashes=hashes)
        design = sketch.apply_design(self._model, self._mode)
        gram = design.T @ design
        target = gram @ self._weights + design.T @ sketch.apply_design(self._residual, self._mode)
        values, vectors = np.linalg.eigh(gram)
        solution = vectors @ (vectors.T @ target / np.maximum(values + sigma, 1e-14)[:, None])
        optimum = self._lost + sigma / (1 + sigma) * np.sum(self._projection**2)
        excess = (1 + sigma) * np.sum((solution - self._projection / (1 + sigma)) ** 2) / optimum
        if not np.isfinite(excess):
            raise FloatingPointError(f"a sketch of {size} rows gave a non-finite solution")
        return Draw(np.abs(values - 1).max(), np.linalg.norm(values - 1), excess)


def _orthogonal_chain(length, rank, rng):
    return [
        np.linalg.qr(rng.standard_normal((before * MODE_SIZE, rank))).Q.reshape(before, MODE_SIZE, rank)
        for before in [1, *[rank] * (length - 1)]
    ]


def _around_a_core(left, right):
    rank = left[-1].shape[2]
    return st.TensorTrain([*left, np.ones((rank, MODE_SIZE, rank)), *(core.T for core in reversed(right))])


def _overlap(chain, other):
    product = np.ones((1, 1))
    for core, other_core in zip(chain, other, strict=True):
        product = np.einsum("ab,aic,bid->cd", product, core, other_core)
    return product
