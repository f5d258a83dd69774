"""The last step to a tolerance: the two bonds of the centre core are trimmed to the best pair of ranks."""

import numpy as np

from sketchtt.linalg.eigen import eigenspectrum
from sketchtt.linalg.products import left_product, row_gram
from sketchtt.linalg.truncation import Budget
from sketchtt.solvers.svd.tt_svd import Truncated
from sketchtt.train.cores import Cores, ranks_of, shape_of


def trimmed(cores: Cores, centre: int, table: np.ndarray, budget: Budget) -> Truncated:
    """Keep the corner of the `centre` core that meets the budget with the fewest parameters.

    `table` has that core's energy for each pair of rank indices.
    """
    # Sums of what is dropped, not differences, since that may be tiny beside what is kept.
    right_of = _tails(table.T).T
    lost = _tails(table.sum(axis=1))[:, None] + right_of.cumsum(axis=0)
    ranks = [np.array(rank) for rank in ranks_of(cores)]
    ranks[centre], ranks[centre + 1] = np.ogrid[1 : len(table) + 1, 1 : table.shape[1] + 1]
    sizes = sum(n * ranks[k] * ranks[k + 1] for k, n in enumerate(shape_of(cores)))
    is_allowed = lost <= max(0.0, budget.left)
    left, right = np.unravel_index(np.where(is_allowed, sizes, np.inf).argmin(), lost.shape)
    cores = list(cores)
    cores[centre] = cores[centre][: left + 1, :, : right + 1]
    if centre:
        cores[centre - 1] = cores[centre - 1][..., : left + 1]
    if centre + 1 < len(cores):
        cores[centre + 1] = cores[centre + 1][: right + 1]
    return Truncated(cores, budget._replace(spent=budget.spent + float(lost[left, right])))


def realigned(cores: Cores, centre: int, on_right: bool, workers: int) -> Cores:
    """Turn one bond of the `centre` core to its singular vectors, so that the last ones hold the least."""
    core, cores = cores[centre], list(cores)
    rows = core.reshape(-1, core.shape[2]).T if on_right else core.reshape(len(core), -1)
    gram = row_gram(rows, 1.0, np.promote_types(core.dtype, float), workers)
    turn = eigenspectrum(gram).left_basis(len(gram))
    rows = left_product(turn.conj(), rows, core.dtype, workers)
    cores[centre] = (rows.T if on_right else rows).reshape(core.shape)
    if on_right:
        cores[centre + 1] = (turn.T @ cores[centre + 1].reshape(len(turn), -1)).reshape(
            cores[centre + 1].shape
        )
    else:
        cores[centre - 1] = cores[centre - 1] @ turn
    return cores


def _tails(values: np.ndarray) -> np.ndarray:
    """Return for each row the sum of those below it."""
    tails = np.zeros_like(values)
    np.cumsum(values[:0:-1], axis=0, out=tails[-2::-1] if len(values) > 1 else None)
    return tails
