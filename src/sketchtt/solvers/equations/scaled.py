"""The matrix of an equation, in a form whose products stay in range."""

import numpy as np

from sketchtt.train.arithmetic import subtract
from sketchtt.train.cores import Cores, as_double, joined, shape_of
from sketchtt.train.matrix_cores import parted
from sketchtt.train.orthogonal import norm_in_range
from sketchtt.train.pruning import real_if_possible
from sketchtt.train.scaling import balance, ldexp


class ScaledMatrix:
    """The matrix over ``2**exponent``. Each leading product has singular values of about 1, on average."""

    def __init__(self, cores: Cores) -> None:
        shape = shape_of(cores)
        # Terms such as σy ⊗ σy are real, and real arithmetic is three times as fast.
        unit, exponent = balance(real_if_possible(joined(as_double(cores))))
        adjoint = joined([core.swapaxes(1, 2).conj() for core in parted(unit, shape)])
        self.asymmetry = norm_in_range(subtract(unit, adjoint)) / (norm_in_range(unit) or 1)
        self.is_hermitian = self.asymmetry <= float(np.finfo(cores[0].dtype).eps) ** (2 / 3)
        # The products now have a Frobenius norm near 1, where an identity's is the root of its size.
        shifts = np.diff(np.round(np.cumsum(np.log2(shape)) / 2).astype(int), prepend=0).tolist()
        self.cores = parted(list(map(ldexp, unit, shifts)), shape)
        self.exponent = exponent - sum(shifts)
