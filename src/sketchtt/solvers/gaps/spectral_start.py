"""A start from few entries: TT-SVD of the data with zeros in its gaps, corrected for those zeros.

If a share p of the cells is known, a product of two entries enters a Gram matrix with probability p², but
the square of one entry with probability p. So the squares would dominate, and are scaled down.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sketchtt import tuning
from sketchtt.linalg.eigen import eigenpairs
from sketchtt.linalg.qr import qr
from sketchtt.solvers.settings import Settings
from sketchtt.sources.gaps.entries import KnownEntries
from sketchtt.train.arithmetic import add
from sketchtt.train.cores import Cores
from sketchtt.train.resizing import with_ranks


def spectral_start(source: KnownEntries, ranks: Sequence[int], settings: Settings) -> Cores:
    """Return cores with these ranks, for a list of known entries."""
    matrix, cores = source.sampled_unfolding(), []
    for length, rank in zip(source.shape[:-1], ranks[1:], strict=False):
        basis = _leading_vectors(matrix.gram_times, matrix.shape[0], rank, source.double, settings)
        cores.append(basis.reshape(-1, length, rank))
        matrix = matrix.after(cores[-1])
    return with_ranks(add([*cores, matrix.last_core()], source.constant()), ranks, settings.rng)


def _leading_vectors(
    times: Callable[[np.ndarray], np.ndarray], side: int, rank: int, dtype: np.dtype, settings: Settings
) -> np.ndarray:
    """Take them from a block Krylov space. Plain iteration would also find large negative eigenvalues."""
    width = rank + tuning.Completion.spare
    if side <= width * tuning.Completion.krylov_steps:
        basis = np.eye(side, dtype=dtype)
        images = [times(basis[:, first : first + width]) for first in range(0, side, width)]
    else:
        basis, images = np.empty((side, 0), dtype), [settings.rng.standard_normal((side, width))]
        for _ in range(tuning.Completion.krylov_steps):
            block = qr(np.hstack([basis, images[-1]]), settings.workers)[0][:, -width:]
            basis = np.hstack([basis, block])
            images.append(times(block))
        del images[0]
    small = basis.conj().T @ np.hstack(images)
    return basis @ eigenpairs((small + small.conj().T) / 2)[1][:, :rank]
