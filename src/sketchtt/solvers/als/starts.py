"""Starts that the user names or gives."""

from collections.abc import Sequence

import numpy as np

from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.sources.source import Source
from sketchtt.train.cores import Cores, ranks_of
from sketchtt.train.orthogonal import right_orthogonalize
from sketchtt.train.resizing import with_ranks

NAMED_STARTS = ("random", "zeros")


def first_cores(source: Source, start: Outcome | None, settings: Settings) -> Cores:
    """Return the cores that `init` asks for, or else those of `start`, whose ranks hold in either case."""
    init, ranks = settings.steering.init, ranks_of(start.cores) if start else settings.ranks
    if isinstance(init, str):
        # Sweeps would shrink a random train for ever, and never reach data that is all zeros.
        return named_start(
            init if source.energy else "zeros", source.shape, ranks, source.double, settings.rng
        )
    if init is not None:
        return with_ranks(source.units.adopt(init), ranks, settings.rng)
    assert start is not None
    return start.cores


def named_start(
    name: str, shape: Sequence[int], ranks: Sequence[int], dtype: np.dtype, rng: np.random.Generator
) -> Cores:
    """Return zero cores, or random orthogonal ones."""
    zeros = [np.zeros((ranks[k], length, ranks[k + 1]), dtype) for k, length in enumerate(shape)]
    if name == "zeros":
        return zeros
    cores, _ = right_orthogonalize([core + rng.standard_normal(core.shape) for core in zeros])
    # Only the directions matter. A small norm leaves nothing for the proximal term to hold on to.
    return [cores[0] * (1e-8 / np.linalg.norm(cores[0])), *cores[1:]]
