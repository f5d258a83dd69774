"""TT-SVD: truncate one unfolding after another, from left to right."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt.linalg.subspace import find_spectrum
from sketchtt.linalg.truncation import Budget
from sketchtt.solvers.settings import Settings
from sketchtt.solvers.svd.excess import excess_of_vectors
from sketchtt.sources.dense.array import Intermediate
from sketchtt.sources.dense.source import DenseSource
from sketchtt.sources.dense.summaries import Frames
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.train.cores import Cores
from sketchtt.train.ranks import first_cut


class Truncated(NamedTuple):
    """Cores, and the budget after all their bonds, which says what they discard."""

    cores: Cores
    budget: Budget


def tt_svd(source: DenseSource, budget: Budget, settings: Settings, shape: Sequence[int] = ()) -> Truncated:
    """Decompose dense data. Of a tolerance, each bond takes an equal share.

    `shape` may take the first two axes of the source as one mode, which spares a copy in Fortran order.
    """
    shape = shape or source.shape
    split = first_split(shape, budget)
    if split is None:
        return Truncated(_exact_cores(source, shape, budget.caps), budget.after(len(shape) - 1))

    budget, axes = budget.after(split - 1), split + len(source.shape) - len(shape)
    spectrum = find_spectrum(source.unfolding(axes), budget, settings.rng)
    rank = budget.rank(spectrum.energies, spectrum.beyond)
    basis = spectrum.left_basis(rank)
    frames = Frames(left=basis.conj().reshape(*source.shape[:axes], rank))
    slices = source.project(frames, spectrum.dtype)
    remainder = Intermediate(slices, source.workers)
    lost = _lost(spectrum.tail(rank), source.energy - remainder.energy, budget)
    rest = tt_svd(remainder, budget.after(1, lost), settings, (rank * shape[split], *shape[split + 1 :]))
    first = rest.cores[0].reshape(rank, shape[split], -1)
    cores = [*leading_cores(shape[:split], basis), first, *rest.cores[1:]]
    later_loss = rest.budget.spent - budget.spent - lost
    if not budget.estimates_excess or later_loss <= 0 or rank == len(spectrum.energies):
        return Truncated(cores, rest.budget)
    excess = excess_of_vectors(spectrum, rank, slices, rest.budget.spent)
    return Truncated(cores, rest.budget._replace(excess=rest.budget.excess + min(later_loss, excess)))


def sparse_tt_svd(source: SparseSource, budget: Budget, rng: np.random.Generator) -> Truncated:
    """Decompose sparse data through products with its unfoldings.

    Ranks come out lower than their caps where the entries cannot fill them.
    """
    if not source.energy:
        return Truncated([np.zeros((1, length, 1), source.double) for length in source.shape], budget)
    shape, budget, matrix = source.shape, budget._replace(may_use_single=False), source.sparse_unfolding()
    cores = []
    for length in shape[:-1]:
        spectrum = find_spectrum(matrix, budget, rng)
        rank = budget.rank(spectrum.energies, spectrum.beyond)
        basis = spectrum.left_basis(rank)
        cores.append(basis.reshape(-1, length, rank).astype(source.double))
        rest = matrix.remainder(matrix.project(basis, spectrum.dtype))
        budget = budget.after(1, _lost(spectrum.tail(rank), matrix.energy - rest.energy, budget))
        matrix = rest
    cores.append(matrix.times(np.ones((1, 1)), source.double).reshape(-1, shape[-1], 1))
    return Truncated(cores, budget)


def first_split(shape: Sequence[int], budget: Budget) -> int | None:
    """Return the number of modes before the first bond at which to truncate; ``None`` if no bond needs it."""
    return 1 if budget.allowance is not None and len(shape) > 1 else first_cut(shape, budget.caps)


def leading_cores(shape: Sequence[int], basis: np.ndarray) -> Cores:
    """Write a basis for the modes `shape` as cores: identities, and then the basis itself."""
    sides = [math.prod(shape[: k + 1]) for k in range(len(shape) - 1)]
    identities = [
        np.eye(side, dtype=basis.dtype).reshape(-1, n, side) for side, n in zip(sides, shape, strict=False)
    ]
    return [*identities, basis.reshape(-1, shape[-1], basis.shape[1])]


def _exact_cores(source: DenseSource, shape: Sequence[int], caps: Sequence[int]) -> Cores:
    """Put the whole tensor into one core, between identities."""
    require_memory(2 * math.prod(shape) * source.double.itemsize, "a train of full rank", "lower the rank")
    values = source.project(Frames(), source.double).reshape(shape)
    centre = sum(
        math.prod(shape[:bond]) <= min(caps[bond - 1], math.prod(shape[bond:]))
        for bond in range(1, len(shape))
    )
    columns = math.prod(shape[centre + 1 :])
    trailing = (
        leading_cores(shape[:centre:-1], np.eye(columns, dtype=values.dtype)) if shape[centre + 1 :] else []
    )
    # The trailing identities count their modes from the last one, so the columns must too.
    values = values.transpose(*range(centre + 1), *range(len(shape) - 1, centre, -1))
    return [
        *leading_cores(shape[: centre + 1], values.reshape(-1, columns)),
        *(core.T for core in reversed(trailing)),
    ]


def _lost(tail: float, difference: float, budget: Budget) -> float:
    """Return a cut's loss: the `difference` of the energies, or where that cancels, the spectrum's `tail`."""
    return tail if budget.cancels(tail) else max(0.0, difference)
