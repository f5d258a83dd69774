"""Starts that know nothing of the data."""

from collections.abc import Sequence

import numpy as np

from sketchtt.train.cores import Cores
from sketchtt.train.orthogonal import right_orthogonalize

NAMED_STARTS = ("random", "zeros")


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
