"""The start for sweeps on sparse data.

Sparse tensors have many components of about equal weight, and ALS settles on whichever it begins near. So
a train of twice the ranks is taken first, and the choice among its components is made on that small train,
from several starts.
"""

import numpy as np

from sketchtt import tuning
from sketchtt._support.progress import Progress
from sketchtt.linalg.qr import qr
from sketchtt.linalg.truncation import Budget
from sketchtt.solvers.als.solve import exact_sweeps
from sketchtt.solvers.als.starts import named_start
from sketchtt.solvers.settings import Settings, Steering
from sketchtt.solvers.svd.tt_svd import sparse_tt_svd
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sources.train import TrainSource
from sketchtt.train.cores import Cores, by_slice
from sketchtt.train.ranks import count_parameters, feasible_ranks
from sketchtt.train.resizing import with_ranks


def sparse_start(source: SparseSource, settings: Settings) -> Cores:
    """Return cores with the ranks of `settings`."""
    ranks = settings.ranks
    wide = feasible_ranks(source.shape, [2 * rank for rank in ranks[1:-1]])
    if count_parameters(source.shape, wide) > tuning.SparseStart.most_numbers:
        wide = ranks
    budget = Budget(wide[1:-1], source.energy)
    # From right to left, the entries need no sorting.
    cores = sparse_tt_svd(source, budget, settings.rng, True, tuning.SparseStart.steps).cores
    if wide == ranks or not source.energy:
        return with_ranks(cores, ranks, settings.rng)
    return best_of_rank(cores, ranks, settings)


def best_of_rank(cores: Cores, ranks: tuple[int, ...], settings: Settings) -> Cores:
    """Return a train of lower `ranks` near `cores`: their rounding, or what short runs of sweeps find."""
    rng = settings.rng
    bases, small = zip(*(_shortened(core, max(ranks)) for core in cores), strict=True)
    model = TrainSource(small)
    best = with_ranks(model.cores, ranks, rng)
    if model.error(best) > tuning.SparseStart.no_choice:
        starts = [
            named_start("random", model.shape, ranks, model.double, rng)
            for _ in range(tuning.SparseStart.random_starts)
        ]
        steering = Steering(max_sweeps=tuning.SparseStart.sweeps_each, stop_tol=tuning.SparseStart.stop_tol)
        quiet = settings._replace(steering=steering, progress=Progress(), workers=1)
        runs = (exact_sweeps(model, start, quiet) for start in [best, *starts])
        best = min(runs, key=lambda run: run.error).cores
    best[0] = best[0] * 2.0**model.units.exponent
    return [core if basis is None else basis @ core for basis, core in zip(bases, best, strict=True)]


def _shortened(core: np.ndarray, rank: int) -> tuple[np.ndarray | None, np.ndarray]:
    """Write a long mode in an orthonormal basis of the core's fibres, if that still carries `rank`."""
    left, length, right = core.shape
    if not rank <= left * right < length:
        return None, core
    basis, short = qr(by_slice(core), workers=1)
    return basis, short.reshape(-1, left, right).transpose(1, 0, 2)
