"""The start for sweeps on sparse data.

Sparse tensors have many components of about equal weight, and ALS settles on whichever it begins near. So
a train of twice the ranks is taken first, and the choice among its components is made on that small train,
from several starts.
"""

from dataclasses import replace

import numpy as np

from .._support.progress import Progress
from ..sketching.sizes import unknowns
from ..sources.source import by_slice
from ..sources.sparse import SparseSource
from ..sources.train import TrainSource
from ..train.cores import Cores
from ..train.ranks import feasible_ranks
from .control import Control
from .exact import ExactSubproblems
from .goal import Goal
from .qr import tall_qr
from .settings import Settings
from .starts import named_start, with_ranks
from .sweep import proximal_als
from .tt_svd import sparse_tt_svd

_RANDOM_STARTS = 5
_SWEEPS_EACH = 10
# The wider train is taken only up to this size; beyond it, its memory would dwarf the result's.
_MOST_NUMBERS = 1 << 20
# If rounding the wider train loses less than this, there is no choice to make.
_NO_CHOICE = 0.05


def sparse_start(source: SparseSource, settings: Settings) -> Cores:
    """Return cores with the ranks of `settings`."""
    ranks, rng = settings.ranks, settings.rng
    wide = feasible_ranks(source.shape, [2 * rank for rank in ranks[1:-1]])
    numbers = sum(count * length for count, length in zip(unknowns(wide), source.shape, strict=True))
    if numbers > _MOST_NUMBERS:
        wide = ranks
    cores = sparse_tt_svd(source, Goal(wide[1:-1], source.energy()), rng, as_start=True).cores
    if wide == ranks or not source.energy():
        return with_ranks(cores, ranks, rng)

    bases, small = zip(*(_shortened(core, max(ranks)) for core in cores), strict=True)
    model = TrainSource(small)
    best = with_ranks(model.cores, ranks, rng)
    if model.error(best) > _NO_CHOICE:
        starts = [named_start("random", model.shape, ranks, model.double, rng) for _ in range(_RANDOM_STARTS)]
        best = min(
            (_polish(model, start, settings) for start in [best, *starts]), key=lambda c: c.error
        ).cores
    best[0] = best[0] * 2.0**model.exponent
    return [core if basis is None else basis @ core for basis, core in zip(bases, best, strict=True)]


def _shortened(core: np.ndarray, rank: int) -> tuple[np.ndarray | None, np.ndarray]:
    """Write a long mode in an orthonormal basis of the core's fibres, if that still carries `rank`."""
    left, length, right = core.shape
    if not rank <= left * right < length:
        return None, core
    basis, short = tall_qr(by_slice(core))
    return basis, short.reshape(-1, left, right).transpose(1, 0, 2)


def _polish(model: TrainSource, start: Cores, settings: Settings) -> Control:
    quiet = replace(
        settings,
        sigma=None,
        max_sweeps=_SWEEPS_EACH,
        init=None,
        stop="tensor",
        stop_tol=0.03,
        callback=None,
        progress=Progress(),
    )
    subproblems = ExactSubproblems(model)
    control = Control(quiet, subproblems.error, model.restore, "exact")
    proximal_als(start, subproblems, control, workers=1)
    return control
