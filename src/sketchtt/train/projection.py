"""Fitting one core to new slices while the other cores stay as they are."""

import math
from typing import Any

import numpy as np

from sketchtt.linalg.qr import qr
from sketchtt.train.cores import Cores, as_double, core_type, numeric_array, reverse, shape_of, times_core
from sketchtt.train.scaling import frobenius, ldexp, normalize

_BLOCK_CELLS = 1 << 22


class _Side:
    """The cores on one side of the free core, as an orthonormal basis and the way back to their own."""

    def __init__(self, cores: Cores, precision: float) -> None:
        self._bases, factor, self.exponent = [], np.ones((1, 1)), 0
        for core in as_double(cores):
            joined = times_core(factor, core)
            basis, factor = qr(joined.reshape(-1, core.shape[2]))
            factor, shift = normalize(factor)
            self._bases.append(basis.conj())
            self.exponent += shift
        # A column that is merely small is not a dependent one.
        lengths = np.array([frobenius(column) or 1.0 for column in factor.T])
        self.inverse = np.linalg.pinv(factor / lengths, 16 * precision) / lengths[:, None]

    def coefficients(self, cells: np.ndarray) -> np.ndarray:
        """Contract this side's modes, which lead in `cells`. The rank takes their place."""
        matrix = cells.reshape(1, -1)
        for basis in self._bases:
            matrix = basis.T @ matrix.reshape(len(basis), -1)
        return self.inverse @ matrix


def project(cores: Cores, samples: Any, axis: int) -> Cores:
    """Return the cores with that of `axis` replaced by the least-squares fit to `samples`."""
    shape = shape_of(cores)
    samples = _checked_samples(samples, shape, axis)
    precision, count = float(np.finfo(cores[0].dtype).eps), samples.shape[axis]
    left, right = _Side(cores[:axis], precision), _Side(reverse(cores[axis + 1 :]), precision)
    step, parts, dtype = max(1, _BLOCK_CELLS // (math.prod(shape) // shape[axis])), [], cores[0].dtype
    for start in range(0, count, step):
        name = "samples" if count <= step else f"the block of samples from {start}"
        block = numeric_array(samples[(slice(None),) * axis + (slice(start, start + step),)], name)
        dtype = core_type(dtype, block.dtype if block.dtype.kind in "fc" else dtype)
        block, exponent = normalize(block.astype(np.promote_types(core_type(block.dtype), float), copy=False))
        reduced = left.coefficients(block).reshape(-1, *block.shape[axis:])
        part = right.coefficients(reduced.T).reshape(-1, block.shape[axis], len(reduced)).T
        parts.append(ldexp(part, exponent - left.exponent - right.exponent))
    with np.errstate(over="ignore"):
        core = np.concatenate(parts, axis=1).astype(dtype)
    if not np.isfinite(core).all():
        raise OverflowError(f"the refitted core would hold values beyond the range of {dtype}")
    return [*cores[:axis], core, *cores[axis + 1 :]]


def _checked_samples(samples: Any, shape: tuple[int, ...], axis: int) -> Any:
    """Return the samples with all their axes. An array that is read lazily stays so."""
    others = (*shape[:axis], *shape[axis + 1 :])
    if not hasattr(samples, "shape") or tuple(samples.shape) == others:
        samples = numeric_array(samples, "samples")
    given = tuple(samples.shape)
    if given == others:
        return np.expand_dims(samples, axis)
    if len(given) != len(shape) or (*given[:axis], *given[axis + 1 :]) != others or not given[axis]:
        wanted = ", ".join(["n" if k == axis else str(size) for k, size in enumerate(shape)])
        raise ValueError(f"samples must have shape ({wanted}) with n > 0, or {others} for one, not {given}")
    return samples
