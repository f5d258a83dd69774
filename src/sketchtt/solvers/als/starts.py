"""Starts that the user names or gives."""

from collections.abc import Sequence

import numpy as np

from sketchtt.solvers.settings import Settings
from sketchtt.sources.source import Source
from sketchtt.train.cores import Cores
from sketchtt.train.orthogonal import right_orthogonalize
from sketchtt.train.resizing import with_ranks

NAMED_STARTS = ("random", "zeros")


def users_start(source: Source, ranks: Sequence[int], settings: Settings) -> Cores | None:
    """Return the start that `init` asks for, with these `ranks`; ``None`` without `init`."""
    init = settings.steering.init
    if isinstance(init, str):
        return named_start(init, source.shape, ranks, source.double, settings.rng)
    return None if init is None else with_ranks(source.units.adopt(init), ranks, settings.rng)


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
