"""Giving a train exactly the ranks that are asked for."""

from collections.abc import Sequence

import numpy as np

from sketchtt.train.cores import Cores, ranks_of, shape_of
from sketchtt.train.orthogonal import right_orthogonalize
from sketchtt.train.ranks import feasible_ranks
from sketchtt.train.rounding import round_cores
from sketchtt.train.scaling import scale_by_power_of_two


def with_ranks(cores: Cores, ranks: Sequence[int], rng: np.random.Generator) -> Cores:
    """Return the same tensor, as nearly as can be, with exactly `ranks`."""
    if any(have > wanted for have, wanted in zip(ranks_of(cores), ranks, strict=True)):
        cores = round_cores(cores, feasible_ranks(shape_of(cores), ranks), None)
    if ranks_of(cores) == tuple(ranks):
        return list(cores)
    cores = scale_by_power_of_two(*right_orthogonalize(cores))
    padded = []
    for k, core in enumerate(cores):
        # New rank indices lead to random directions, but nothing leads to them: the tensor is unchanged.
        wider = np.zeros((ranks[k], core.shape[1], ranks[k + 1]), core.dtype)
        wider[len(core) :] = rng.standard_normal(wider[len(core) :].shape) / np.sqrt(wider[0].size)
        wider[: len(core), :, : core.shape[2]] = core
        padded.append(wider)
    return padded
