"""Lower ranks without rounding, by removing rank indices that depend on the others."""

import numpy as np

from sketchtt.linalg.elimination import flushed_product, independent_columns
from sketchtt.train.cores import Cores, reverse


def right_independent(cores: Cores) -> Cores:
    """Return the same tensor, with independent rows in each product of trailing cores but the whole."""
    cores = list(cores)
    for k in reversed(range(1, len(cores))):
        rows, mixing = independent_columns(cores[k].reshape(len(cores[k]), -1).T)
        cores[k] = rows.T.reshape(-1, *cores[k].shape[1:])
        cores[k - 1] = flushed_product(cores[k - 1], mixing.T)
    return cores


def real_if_possible(cores: Cores) -> Cores:
    """Return real cores for a complex train whose imaginary part cancels, and any other as it is."""
    if cores[0].dtype.kind != "c":
        return cores
    # Each number becomes the real matrix that multiplies as it does.
    pairs = [np.block([[[core.real, -core.imag]], [[core.imag, core.real]]]) for core in cores]
    first, *others = right_independent([*pairs[:-1], pairs[-1][..., :1]])
    return cores if first[1].any() else reverse(right_independent(reverse([first[:1], *others])))
