"""Long axes folded into their digits, and back."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike

from sketchtt._support.memory import require_memory
from sketchtt.train.cores import checked_shape
from sketchtt.train.tensor_train import TensorTrain


class _Folding:
    """The digits of every axis in turn, and the order that interleaves them."""

    def __init__(self, shape: Any, base: int, axes: Any) -> None:
        if not isinstance(base, int | np.integer) or base < 2:
            raise ValueError(f"base must be an integer of at least 2, not {base!r}")
        self.shape = shape = checked_shape(shape, "shape")
        chosen = range(len(shape)) if axes is None else normalize_axis_tuple(axes, len(shape), "axes")
        groups = [_digits(size, int(base)) if k in chosen else [size] for k, size in enumerate(self.shape)]
        # A digit's place counts back from the units at -1, and an axis that stays whole sorts after them.
        places = [
            place
            for k, group in enumerate(groups)
            for place in (range(-len(group), 0) if k in chosen else [0])
        ]
        self.padded_shape: tuple[int, ...] = tuple(math.prod(group) for group in groups)
        self.digits: list[int] = [size for group in groups for size in group]
        self.order: list[int] = sorted(range(len(places)), key=places.__getitem__)
        self.folded_shape: tuple[int, ...] = tuple(self.digits[k] for k in self.order)


def _digits(length: int, base: int) -> list[int]:
    lower = []
    while length > base:
        lower.append(base)
        length = -(-length // base)
    return [length, *lower]


def quantize(array: ArrayLike, base: int = 2, *, axes: int | Sequence[int] | None = None) -> np.ndarray:
    """Fold the axes of an array into many small modes, one for each digit of an index.

    The most significant digit comes first, and digits of equal weight from different axes stand side by
    side. An axis is padded with its last value up to a whole number of leading digits, which less than
    doubles it.

    Parameters
    ----------
    array : array_like
        A long vector, an image, or any other array.
    base : int, default 2
        The size of a mode. The leading mode of an axis may be smaller.
    axes : int or sequence of int, optional
        The axes to fold; all by default. The others, such as colour, come last and stay whole.

    Returns
    -------
    numpy.ndarray
        A new array of the same type, ready for `decompose`.

    Examples
    --------
    >>> quantize(np.arange(1000), base=10)[4, 2, 7]
    np.int64(427)
    """
    if np.ma.is_masked(array):
        raise ValueError("the array has masked values; fill them first")
    values = np.asarray(array)
    folding = _Folding(values.shape, base, axes)
    require_memory(2 * math.prod(folding.padded_shape) * values.itemsize, "folding the array")
    if folding.padded_shape != values.shape:
        widths = [(0, new - old) for new, old in zip(folding.padded_shape, values.shape, strict=True)]
        values = np.pad(values, widths, mode="edge")
    return values.reshape(folding.digits).transpose(folding.order).copy()


def dequantize(
    folded: ArrayLike | TensorTrain,
    shape: int | Sequence[int],
    base: int = 2,
    *,
    axes: int | Sequence[int] | None = None,
) -> np.ndarray:
    """Undo `quantize`, dropping the padding.

    Parameters
    ----------
    folded : array_like or TensorTrain
        A folded array, or a train of that shape, which is expanded.
    shape : int or sequence of int
        The shape of the original array.
    base : int, default 2
        As given to `quantize`.
    axes : int or sequence of int, optional
        As given to `quantize`.

    Returns
    -------
    numpy.ndarray
        A new array of shape `shape`.
    """
    folding = _Folding(shape, base, axes)
    source = folded if isinstance(folded, TensorTrain) else np.asarray(folded)
    if source.shape != folding.folded_shape:
        raise ValueError(
            f"shape {folding.shape} folds to {folding.folded_shape} in base {base}, not to {source.shape}; "
            "give the same base and axes as to quantize"
        )
    require_memory(3 * source.size * source.dtype.itemsize, "unfolding the array")
    padded = np.asarray(source).transpose(np.argsort(folding.order)).copy().reshape(folding.padded_shape)
    return np.ascontiguousarray(padded[tuple(slice(size) for size in folding.shape)])
