"""A start from few entries: TT-SVD of the data with zeros in its gaps, corrected for those zeros.

If a share p of the cells is known, a product of two entries enters a Gram matrix with probability p², but
the square of one entry with probability p. So the squares would dominate, and are scaled down.
"""

from collections.abc import Sequence

from sketchtt import tuning
from sketchtt.linalg.subspace import krylov_spectrum
from sketchtt.solvers.settings import Settings
from sketchtt.sources.gaps.entries import KnownEntries
from sketchtt.train.arithmetic import add
from sketchtt.train.cores import Cores
from sketchtt.train.resizing import with_ranks


def spectral_start(source: KnownEntries, ranks: Sequence[int], settings: Settings) -> Cores:
    """Return cores with these ranks, for a list of known entries."""
    matrix, cores = source.sampled_unfolding(), []
    for length, rank in zip(source.shape[:-1], ranks[1:], strict=False):
        width, steps = rank + tuning.Completion.spare, tuning.Completion.krylov_steps
        spectrum = krylov_spectrum(matrix, matrix.gram_times, width, steps, settings.rng)
        cores.append(spectrum.left_basis(rank).reshape(-1, length, rank))
        matrix = matrix.after(cores[-1])
    return with_ranks(add([*cores, matrix.last_core()], source.constant()), ranks, settings.rng)
