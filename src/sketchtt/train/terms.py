"""The cores of a sum of Kronecker products, at the least ranks and without forming the sum."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from sketchtt.linalg.elimination import flushed_product, independent_columns
from sketchtt.train.arithmetic import convert
from sketchtt.train.cores import Cores, core_type
from sketchtt.train.matrix_cores import of_factor, parted
from sketchtt.train.pruning import right_independent

Term = dict[int, np.ndarray]


def summed(shape: Sequence[int], given: Iterable[Mapping[int, Any]]) -> Cores:
    """Return the cores of a sum whose terms map axes to matrices, with the identity on the other axes."""
    if isinstance(given, Mapping):
        raise TypeError("terms must be a list of dicts, not one dict; write [{0: x, 1: y}] for one product")
    terms = [_checked(shape, term, f"term {t}") for t, term in enumerate(given)]
    terms = terms or [{0: np.zeros((shape[0], shape[0]))}]
    dtype = core_type(*({factor.dtype for term in terms for factor in term.values()} or {np.dtype(float)}))
    double = np.promote_types(dtype, float)
    bases, weights = zip(*(_in_basis(terms, k, size, double) for k, size in enumerate(shape)), strict=True)
    cores = right_independent(_left_independent(weights, np.array([max(term, default=0) for term in terms])))
    return parted(convert([basis @ core for basis, core in zip(bases, cores, strict=True)], dtype), shape)


def _checked(shape: Sequence[int], term: Any, name: str) -> Term:
    if not isinstance(term, Mapping):
        raise TypeError(f"{name} must be a dict from axes to matrices, not {type(term).__name__}")
    factors = {}
    for key, value in term.items():
        if isinstance(key, bool) or not isinstance(key, Integral):
            raise TypeError(f"{name} has the key {key!r}, but an axis is an integer")
        if (axis := normalize_axis_index(int(key), len(shape), name)) in factors:
            raise ValueError(f"{name} names axis {axis} twice")
        factor = factors[axis] = of_factor(value, f"the matrix of {name} on axis {axis}")[0, :, :, 0]
        if factor.shape != (wanted := (shape[axis], shape[axis])):
            raise ValueError(f"the matrix of {name} on axis {axis} has shape {factor.shape}, not {wanted}")
    return factors


def _in_basis(terms: Sequence[Term], axis: int, size: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Return independent matrices on one axis, as columns, and each term's factor in that basis."""
    present = [t for t, term in enumerate(terms) if axis in term]
    factors = np.array([np.eye(size), *(terms[t][axis] for t in present)], dtype)
    basis, weights = independent_columns(factors.reshape(len(factors), -1).T)
    choice = np.zeros(len(terms), int)
    choice[present] = range(1, len(factors))
    return basis, weights[:, choice]


def _left_independent(weights: Sequence[np.ndarray], last_axes: np.ndarray) -> Cores:
    """Return cores whose leading products have independent columns.

    Each term's product so far is carried in those columns. Terms that have only identities left become one.
    """
    cores, waiting = [], np.arange(len(last_axes))
    carried = np.ones((1, len(waiting)))
    for k, own in enumerate(weights):
        left, columns = len(carried), (carried[:, None] * own[:, waiting]).reshape(-1, len(waiting))
        if (is_done := last_axes[waiting] <= k).any():
            total = flushed_product(columns[:, is_done], np.ones((is_done.sum(), 1)))
            columns = np.hstack([columns[:, ~is_done], total])
            waiting = np.append(waiting[~is_done], waiting[is_done][0])
        if k < len(weights) - 1:
            columns, carried = independent_columns(columns)
        cores.append(columns.reshape(left, len(own), -1))
    return cores
