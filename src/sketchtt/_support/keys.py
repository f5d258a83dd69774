"""NumPy's indexing rules, for arrays whose cells have first to be computed or read."""

import operator
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

_ALLOWED = "cells are selected by integers, slices, ..., None, and arrays of integers or booleans"


class Selection(NamedTuple):
    """What a key takes from each axis, and the shape of its result.

    The index `arrays` broadcast to the shape `batch`, which stands in the result from the axis `position` on.
    Unless the result is empty, their bounds are left to the reader, which passes over them anyway.
    """

    # One for each axis. An integer is a slice of one index, and an axis that has an array is whole.
    slices: list[slice]
    arrays: dict[int, np.ndarray]
    batch: tuple[int, ...]
    position: int
    # The axes of the result that are not those of the batch, and which of them run backwards.
    others: list[int]
    backward: list[int]
    is_scalar: bool

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the result."""
        return (*self.others[: self.position], *self.batch, *self.others[self.position :])

    def rising(self, shape: Sequence[int]) -> list[range]:
        """Return the indices of each slice in rising order, as files are read."""
        ranges = [range(length)[side] for length, side in zip(shape, self.slices, strict=True)]
        return [indices if indices.step > 0 else indices[::-1] for indices in ranges]

    def arranged(self, cells: np.ndarray, are_rising: bool = False) -> Any:
        """Return the result, from the `cells` of the slices at each position of the batch in turn."""
        result, axes = cells.reshape((*self.batch, *self.others)), range(len(self.batch))
        if are_rising and self.backward:
            result = np.flip(result, tuple(len(axes) + axis for axis in self.backward))
        if self.position:
            result = np.moveaxis(result, axes, [self.position + axis for axis in axes])
        return result[()] if self.is_scalar else result


def parse_key(key: Any, shape: Sequence[int]) -> Selection:
    """Return what ``array[key]`` selects from an array of this `shape`, or raise ``IndexError``."""
    items = [_checked_item(item) for item in np.index_exp[key]]
    ellipses, indexed = sum(item is ... for item in items), sum(map(_count_axes, items))
    if ellipses > 1:
        raise IndexError("an index can hold only one ellipsis (...)")
    if indexed > len(shape):
        raise IndexError(f"too many indices: there are {len(shape)} axes, but {indexed} were indexed")

    slices, axis = [slice(None)] * len(shape), 0
    arrays: dict[int, np.ndarray] = {}
    others: list[int] = []
    backward: list[int] = []
    # For the place in the key of each integer or array, the number of other axes before it.
    pointers: dict[int, int] = {}
    for place, item in enumerate(items if ellipses else [*items, ...]):
        lengths = shape[axis : axis + (len(shape) - indexed if item is ... else _count_axes(item))]
        if item is None:
            others.append(1)
        elif item is ...:
            others.extend(lengths)
        elif isinstance(item, slice):
            slices[axis], indices = item, range(lengths[0])[item]
            if indices.step < 0:
                backward.append(len(others))
            others.append(len(indices))
        elif isinstance(item, int):
            check_bounds(item, axis, lengths[0])
            slices[axis], pointers[place] = slice(item, item + 1 or None), len(others)
        else:
            arrays.update(enumerate(_index_arrays(item, axis, tuple(lengths)), axis))
            pointers[place] = len(others)
        axis += len(lengths)

    batch = _broadcast_shape(arrays.values()) if arrays else ()
    if 0 in others and 0 not in batch:
        for axis, index in arrays.items():
            check_bounds(index, axis, shape[axis])
    are_adjacent = arrays and max(pointers) - min(pointers) < len(pointers)
    position = pointers[min(pointers)] if are_adjacent else 0
    return Selection(slices, arrays, batch, position, others, backward, not (ellipses or others or batch))


def check_bounds(index: int | np.ndarray, axis: int, length: int) -> None:
    """Raise ``IndexError`` unless ``-length <= index < length`` throughout."""
    for extreme in (index,) if isinstance(index, int) else (index.min(), index.max()):
        if not -length <= int(extreme) < length:
            raise IndexError(f"index {extreme} is out of bounds for axis {axis} with size {length}")


def _checked_item(item: Any) -> Any:
    if isinstance(item, slice) or item is None or item is ...:
        return item
    if isinstance(item, bool | np.bool_):
        raise IndexError(f"{_ALLOWED}, not by a single boolean")
    try:
        return operator.index(item)
    except TypeError:
        array = np.asarray(item)
    if not array.size and not isinstance(item, np.ndarray):
        return array.astype(np.intp)
    if not array.ndim or array.dtype.kind not in "biu":
        found = f"an array of {array.dtype}" if array.ndim else repr(item)
        raise IndexError(f"{_ALLOWED}, not by {found}")
    return array


def _count_axes(item: Any) -> int:
    if item is None or item is ...:
        return 0
    return item.ndim if isinstance(item, np.ndarray) and item.dtype == bool else 1


def _index_arrays(item: np.ndarray, axis: int, lengths: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Return an array of integers for each of the axes, from `axis` on, that an array or a mask indexes."""
    if item.dtype == bool:
        if item.shape != lengths:
            raise IndexError(f"the boolean index at axis {axis} has shape {item.shape}, not {lengths}")
        return item.nonzero()
    if item.size and not np.can_cast(item.dtype, np.intp):
        # The conversion could wrap a huge index into range.
        check_bounds(item, axis, lengths[0])
    return (item,)


def _broadcast_shape(arrays: Iterable[np.ndarray]) -> tuple[int, ...]:
    # NumPy's own stops at 32 axes.
    shapes = list(dict.fromkeys(array.shape for array in arrays))
    lengths = [set(found) - {1} for found in zip_longest(*map(reversed, shapes), fillvalue=1)]
    if any(len(found) > 1 for found in lengths):
        raise IndexError(f"index arrays of shapes {shapes} cannot be broadcast together")
    return tuple(max(found, default=1) for found in reversed(lengths))
