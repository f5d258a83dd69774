"""The rough TT-SVDs from which sweeps on sparse data start."""

from collections.abc import Sequence

import numpy as np

from sketchtt import tuning
from sketchtt.linalg.eigen import eigenpairs
from sketchtt.linalg.matrices import Matrix, as_matrix
from sketchtt.linalg.products import gram_and_energy
from sketchtt.linalg.qr import orthonormalize
from sketchtt.linalg.subspace import find_spectrum
from sketchtt.linalg.truncation import Budget
from sketchtt.sources.sparse.entry_matrix import EntryMatrix
from sketchtt.sources.sparse.unfolding import SparseUnfolding
from sketchtt.train.cores import Cores, in_type, reverse, times_core


def rough_tt_svd(matrix: EntryMatrix, ranks: Sequence[int], rng: np.random.Generator) -> Cores:
    """Return right-orthogonal cores near the entries of two modes or more, with at most `ranks`.

    The entries are read only for the bond at the split of their pattern. Right of it a dense basis is left to
    cut, and left of it a vector for each prefix. All cuts are of the mirror image, which needs no sorting.
    """
    shape, split, workers = matrix.pattern.shape, matrix.pattern.split, matrix.workers
    rest = _rows(matrix, ranks[split], rng)
    rank, dtype = rest.shape[1], rest.dtype

    cores, previous = [], 1
    for k in range(len(shape) - 1, split, -1):
        unfolding = as_matrix(rest.reshape(previous * shape[k], -1), workers)
        basis = _leading(unfolding, ranks[k], rng, may_use_single=dtype != matrix.double)
        rest, previous = unfolding.project(basis, dtype), basis.shape[1]
        cores.append(basis.reshape(-1, shape[k], previous))
    cores.append(orthonormalize(rest.reshape(-1, rank), workers).reshape(previous, shape[split], -1))

    head = _remainder(matrix, cores, dtype)
    for k in range(split - 1, 0, -1):
        basis = _leading(head, ranks[k], rng)
        cores.append(basis.reshape(-1, shape[k], basis.shape[1]))
        head = head.remainder(head.project(basis, matrix.double))
    cores.append(head.times(np.ones((1, 1)), matrix.double).reshape(-1, shape[0], 1))
    return reverse(in_type(cores, matrix.double))


def rough_rounding(cores: Cores, ranks: Sequence[int], rng: np.random.Generator, workers: int) -> Cores:
    """Return left-orthogonal cores near the right-orthogonal `cores`, with at most `ranks`."""
    rounded, carried = [], cores[0]
    for rank, following in zip(ranks[1:], cores[1:], strict=False):
        unfolding = as_matrix(carried.reshape(-1, len(following)), workers)
        basis = _leading(unfolding, rank, rng)
        rounded.append(basis.reshape(*carried.shape[:2], -1))
        carried = times_core(unfolding.project(basis, carried.dtype), following, workers)
    return [*rounded, carried]


def _rows(matrix: EntryMatrix, rank: int, rng: np.random.Generator) -> np.ndarray:
    """Return as columns at most `rank` leading right singular vectors, in some mixture, with their weights.

    Their type is a precision that suffices.
    """
    budget = Budget((rank,), matrix.energy, may_use_single=True)
    if matrix.is_wide and matrix.double.kind == "f":
        rows, kept = _rows_in_single(matrix, min(rank, matrix.shape[0]), rng)
        if budget.hides_single(matrix.energy - kept):
            return rows
    spectrum = find_spectrum(matrix, budget, rng, most_steps=tuning.SparseStart.steps, transposed=True)
    basis = spectrum.left_basis(budget.rank(spectrum.energies, spectrum.beyond))
    return (basis * np.sqrt(spectrum.energies[: basis.shape[1]])).astype(spectrum.dtype, copy=False)


def _rows_in_single(matrix: EntryMatrix, rank: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Return `_rows` of a wide, real matrix, and their energy.

    If they stand out, it takes half the products of `find_spectrum`: later cuts remove much of the noise.
    """
    single = np.dtype(np.float32)
    rows = matrix.project(rng.random((matrix.shape[0], rank), np.float32) - 0.5, single).T
    for _ in range(tuning.SparseStart.steps_if_even):
        rows = matrix.project(orthonormalize(matrix.times(rows, single), matrix.workers), single).T
        gram, kept = gram_and_energy(rows.T, 1.0, single, matrix.workers)
        if eigenpairs(gram)[0][(rank + 1) // 2 :].sum() <= tuning.SparseStart.even_from * kept:
            break
    return rows, kept


def _leading(matrix: Matrix, rank: int, rng: np.random.Generator, may_use_single: bool = False) -> np.ndarray:
    """Return at most `rank` left singular vectors."""
    budget = Budget((rank,), matrix.energy, may_use_single=may_use_single)
    spectrum = find_spectrum(matrix, budget, rng, most_steps=tuning.SparseStart.steps)
    return spectrum.left_basis(budget.rank(spectrum.energies, spectrum.beyond))


def _remainder(matrix: EntryMatrix, cores: Cores, dtype: np.dtype) -> SparseUnfolding:
    """Return what is left of the mirror image of the entries after its `cores` for the trailing modes."""
    basis, pattern = np.ones((1, 1), dtype), matrix.pattern
    for core in in_type(cores, dtype):
        basis = times_core(basis, core.conj(), matrix.workers).reshape(-1, core.shape[2])
    vectors = matrix.times(basis, dtype).astype(matrix.double, copy=False)
    modes = pattern.shape[: pattern.split][::-1]
    return SparseUnfolding(np.stack(pattern.prefixes[::-1]), vectors, modes, matrix.workers)
