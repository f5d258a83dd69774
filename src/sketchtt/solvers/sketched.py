"""Subproblems reduced by TensorSketch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support.products import matmul, row_gram
from ..sketching.chains import Chains
from ..sketching.hashes import draw_hashes, whole_tables
from ..sources.source import Source
from ..train.cores import Cores
from .sweep import NormalEquations

# Single precision serves for a large update whose sketching noise is far above its rounding.
_SINGLE_FROM_FLOPS = 1 << 29
_SINGLE_FROM_ERROR = 1e-3


class FixedSketches:
    """One sketch ``Y_k`` for each core, dense or sparse and shaped (n, m), with the chains of its hashes."""

    def __init__(self, sketches: Sequence[Any], chains: Sequence[Chains], workers: int) -> None:
        self.sketches = sketches
        self.chains = chains
        self._workers = workers
        self._error = 0.0
        self._spectral: dict[int, np.ndarray] = {}

    def begin_sweep(self, error: float) -> None:
        self._error = error
        for chains in self.chains:
            chains.forget()

    def pose(self, cores: Cores, k: int) -> NormalEquations:
        chains, sketch = self.chains[k], self.sketches[k]
        left, right = chains.left(cores, k), chains.right(cores, k)
        unknowns = len(left) * len(right)
        if not isinstance(sketch, np.ndarray):
            return normal_equations(chains.design(left, right), sketch, self._workers)
        flops = unknowns * chains.size * (unknowns + 2 * len(sketch))
        if flops > _SINGLE_FROM_FLOPS and _SINGLE_FROM_ERROR < self._error < 0.9:
            single = np.dtype(np.complex64 if sketch.dtype.kind == "c" else np.float32)
            return normal_equations(chains.design(left, right, single), sketch.astype(single), self._workers)
        if len(sketch) > unknowns:
            return normal_equations(chains.design(left, right), sketch, self._workers)
        # With few slices it is cheaper to transform the data once than the design back at every update.
        if k not in self._spectral:
            self._spectral[k] = chains.spectral(sketch)
        return normal_equations(chains.spectral_design(left, right), self._spectral[k], self._workers)


class FreshSketches:
    """A new TensorSketch for every sweep, which costs one read of the data."""

    def __init__(self, source: Source, size: int, rng: np.random.Generator, family: str) -> None:
        self._source = source
        self._size = size
        self._rng = rng
        self._family = family
        self._current = FixedSketches([], [], 1)

    def begin_sweep(self, error: float) -> None:
        source, size = self._source, self._size
        # The old sketch goes before the new one is made.
        self._current = FixedSketches([], [], 1)
        tables = whole_tables(draw_hashes(source.shape, size, self._rng, self._family), source.shape)
        chains = Chains(tables, size, source.is_complex, source.workers)
        self._current = FixedSketches(
            source.sketch_modes(tables, size), [chains] * len(tables), source.workers
        )
        self._current.begin_sweep(error)

    def pose(self, cores: Cores, k: int) -> NormalEquations:
        return self._current.pose(cores, k)


def normal_equations(design: np.ndarray, observed: Any, workers: int) -> NormalEquations:
    """Return the equations of ``observed ≈ G @ design``."""
    return NormalEquations(
        row_gram(design, 1.0, design.dtype, workers), times_adjoint(observed, design, workers)
    )


def times_adjoint(observed: Any, design: np.ndarray, workers: int) -> np.ndarray:
    """Return ``observed @ designᴴ`` for a dense or sparse `observed`."""
    adjoint = design.conj().T
    return matmul(observed, adjoint, workers) if isinstance(observed, np.ndarray) else observed @ adjoint
