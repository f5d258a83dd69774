"""The start for sweeps on sparse data.

Sparse tensors have many components of about equal weight, and ALS settles on whichever it begins near. So
a train of twice the ranks is taken first, and the choice among its components is made on that small train,
from several starts.
"""

import numpy as np

from sketchtt import tuning
from sketchtt._support.magnitude import squared_norm
from sketchtt._support.progress import Progress
from sketchtt._support.threads import map_parallel, threads_for
from sketchtt.linalg.eigen import eigenpairs
from sketchtt.linalg.qr import qr
from sketchtt.linalg.truncation import Budget
from sketchtt.solvers.als.solve import exact_sweeps
from sketchtt.solvers.als.sparse_truncation import rough_rounding, rough_tt_svd
from sketchtt.solvers.als.starts import named_start
from sketchtt.solvers.settings import Settings, Steering
from sketchtt.solvers.svd.tt_svd import sparse_tt_svd
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sources.train import TrainSource
from sketchtt.train.cores import Cores, by_slice, times_core
from sketchtt.train.orthogonal import move_center
from sketchtt.train.ranks import count_parameters, feasible_ranks
from sketchtt.train.resizing import with_ranks


def sparse_start(source: SparseSource, settings: Settings) -> Cores:
    """Return cores with the ranks of `settings`."""
    ranks = settings.ranks
    wide = feasible_ranks(source.shape, [2 * rank for rank in ranks[1:-1]])
    if count_parameters(source.shape, wide) > tuning.SparseStart.most_numbers:
        wide = ranks
    if len(source.shape) == 1 or not source.energy:
        exact = sparse_tt_svd(source, Budget(ranks[1:-1], source.energy), settings.rng)
        return with_ranks(exact.cores, ranks, settings.rng)
    cores = rough_tt_svd(source.matrix(), wide, settings.rng)
    if wide == ranks:
        return with_ranks(cores, ranks, settings.rng)
    return best_of_rank(cores, ranks, settings, source.energy - squared_norm(cores[0]))


def best_of_rank(cores: Cores, ranks: tuple[int, ...], settings: Settings, lost: float = 0.0) -> Cores:
    """Return a train of lower `ranks` near `cores`: their rounding, or what short runs of sweeps find.

    `lost` is the energy of the data that `cores` miss already, beside which small gains do not matter.
    """
    rng, cores = settings.rng, list(cores)
    move_center(cores, len(cores) - 1, 0, settings.workers)
    rounded = rough_rounding(cores, ranks, rng, settings.workers)
    energy, kept = squared_norm(cores[0]), squared_norm(rounded[-1])
    rounded = with_ranks(rounded, ranks, rng)
    if energy - kept <= tuning.SparseStart.no_choice**2 * energy:
        return rounded
    room = _most_kept(cores, ranks, settings.workers) - kept
    if room <= tuning.SparseStart.least_room * min(lost, 2 * energy):
        return rounded
    return _best_of_runs(cores, ranks, settings)


def _most_kept(cores: Cores, ranks: tuple[int, ...], workers: int) -> float:
    """Return a bound on the energy of right-orthogonal `cores` that any train of `ranks` can keep."""
    gram, bounds = np.ones((1, 1)), []
    for core, rank in zip(cores, ranks[1:], strict=True):
        weighted = times_core(gram, core, workers).reshape(-1, core.shape[2])
        gram = core.reshape(weighted.shape).conj().T @ weighted
        # A train is a matrix of its rank at each bond.
        bounds.append(float(eigenpairs(gram)[0][:rank].sum()))
    return min(bounds)


def _best_of_runs(cores: Cores, ranks: tuple[int, ...], settings: Settings) -> Cores:
    """Sweep on the train `cores` from its rounding and from random starts, and return the best result."""
    bases, small = zip(*(_shortened(core, max(ranks)) for core in cores), strict=True)
    model = TrainSource(small)
    starts = [with_ranks(model.cores, ranks, settings.rng)] + [
        named_start("random", model.shape, ranks, model.double, settings.rng)
        for _ in range(tuning.SparseStart.random_starts)
    ]
    steering = Steering(max_sweeps=tuning.SparseStart.sweeps_each, stop_tol=tuning.SparseStart.stop_tol)
    quiet = settings._replace(steering=steering, progress=Progress(), workers=1)
    threads = threads_for(sum(core.size for core in small) * max(ranks) // 16, settings.workers)
    runs = map_parallel(lambda start: exact_sweeps(model, start, quiet), starts, threads)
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
