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

# The mirror image's cores for the trailing modes, and the vector that they leave of each row.
_Half = tuple[Cores, np.ndarray]


def rough_tt_svd(matrix: EntryMatrix, ranks: Sequence[int], rng: np.random.Generator) -> Cores:
    """Return right-orthogonal cores near the entries of two modes or more, with at most `ranks`.

    The entries are read only for the bond at the split of their pattern. Right of it a dense basis is left to
    cut, and left of it a vector for each prefix. All cuts are of the mirror image, which needs no sorting.
    """
    shape, split = matrix.pattern.shape, matrix.pattern.split
    cores, vectors = _trailing_in_single(matrix, ranks, rng) or _trailing(matrix, ranks, rng)
    vectors = vectors.astype(matrix.double, copy=False)
    head = SparseUnfolding(
        np.stack(matrix.pattern.prefixes[::-1]), vectors, shape[:split][::-1], matrix.workers
    )
    del vectors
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


def _trailing(matrix: EntryMatrix, ranks: Sequence[int], rng: np.random.Generator) -> _Half:
    """Cut the leading right singular vectors into cores."""
    budget = Budget((ranks[matrix.pattern.split],), matrix.energy, may_use_single=True)
    spectrum = find_spectrum(matrix, budget, rng, most_steps=tuning.SparseStart.steps, transposed=True)
    basis = spectrum.left_basis(budget.rank(spectrum.energies, spectrum.beyond))
    # The cuts must weigh the vectors as the data does.
    rows = basis * np.sqrt(spectrum.energies[: basis.shape[1]])
    return _cut(matrix, rows.astype(spectrum.dtype, copy=False), ranks, rng)


def _trailing_in_single(matrix: EntryMatrix, ranks: Sequence[int], rng: np.random.Generator) -> _Half | None:
    """Like `_trailing`, for a wide, real matrix whose error hides single precision; otherwise ``None``.

    The cuts remove much of the noise from the long side. So fewer products do, and later steps begin from
    the cut vectors.
    """
    if not matrix.is_wide or matrix.double.kind == "c":
        return None
    single, rank = np.dtype(np.float32), min(ranks[matrix.pattern.split], matrix.shape[0])
    mixture = rng.random((matrix.shape[0], rank), np.float32) - 0.5
    vectors = matrix.times(matrix.project(mixture, single).T, single)
    for _ in range(tuning.SparseStart.steps_if_even):
        rows = matrix.project(orthonormalize(vectors, matrix.workers), single).T
        cores, vectors = _cut(matrix, rows, ranks, rng)
        gram, kept = gram_and_energy(vectors.T, 1.0, single, matrix.workers)
        if eigenpairs(gram)[0][(rank + 1) // 2 :].sum() <= tuning.SparseStart.even_from * kept:
            break
    budget = Budget((rank,), matrix.energy, may_use_single=True)
    return (cores, vectors) if budget.hides_single(matrix.energy - kept) else None


def _cut(matrix: EntryMatrix, rows: np.ndarray, ranks: Sequence[int], rng: np.random.Generator) -> _Half:
    """Fit cores to the columns of `rows`, which are mixtures of the matrix's rows, in their precision."""
    shape, split, workers = matrix.pattern.shape, matrix.pattern.split, matrix.workers
    cores, previous, rank, dtype = [], 1, rows.shape[1], rows.dtype
    for k in range(len(shape) - 1, split, -1):
        unfolding = as_matrix(rows.reshape(previous * shape[k], -1), workers)
        basis = _leading(unfolding, ranks[k], rng, may_use_single=dtype != matrix.double)
        rows, previous = unfolding.project(basis, dtype), basis.shape[1]
        cores.append(basis.reshape(-1, shape[k], previous))
    cores.append(orthonormalize(rows.reshape(-1, rank), workers).reshape(previous, shape[split], -1))
    basis = np.ones((1, 1), dtype)
    for core in in_type(cores, dtype):
        basis = times_core(basis, core.conj(), workers).reshape(-1, core.shape[2])
    return cores, matrix.times(basis, dtype)


def _leading(matrix: Matrix, rank: int, rng: np.random.Generator, may_use_single: bool = False) -> np.ndarray:
    """Return at most `rank` left singular vectors."""
    budget = Budget((rank,), matrix.energy, may_use_single=may_use_single)
    spectrum = find_spectrum(matrix, budget, rng, most_steps=tuning.SparseStart.steps)
    return spectrum.left_basis(budget.rank(spectrum.energies, spectrum.beyond))
