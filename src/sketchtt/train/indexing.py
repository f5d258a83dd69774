"""NumPy's indexing rules, applied to cores."""

import math
import operator
from typing import Any

import numpy as np

from sketchtt._support.axes import MOST_AXES, require_axes
from sketchtt._support.memory import require_memory
from sketchtt.train.cores import Cores, shape_of
from sketchtt.train.expansion import check_bounds, entries, expand, expand_batch

_ALLOWED = "a train is indexed by integers, slices, ..., None, and arrays of integers or booleans"


def select(cores: Cores, key: Any) -> Any:
    """Return what NumPy returns for ``array[key]`` on the expanded array."""
    items = [_parse(item) for item in (key if isinstance(key, tuple) else (key,))]
    skipped = _count_skipped_modes(items, len(cores))
    has_ellipsis = any(item is Ellipsis for item in items)

    cut = list(cores)
    shape: list[int] = []
    arrays: dict[int, np.ndarray] = {}
    # For each integer or array: its place in the key, and the number of result axes before it.
    pointers: list[tuple[int, int]] = []
    mode = 0
    for place, item in enumerate(items if has_ellipsis else [*items, Ellipsis]):
        if isinstance(item, slice):
            cut[mode] = cores[mode][:, item]
            shape.append(cut[mode].shape[1])
            mode += 1
        elif item is None:
            shape.append(1)
        elif item is Ellipsis:
            shape.extend(shape_of(cores[mode : mode + skipped]))
            mode += skipped
        elif isinstance(item, int):
            pointers.append((place, len(shape)))
            check_bounds(item, mode, cores[mode].shape[1])
            cut[mode] = cores[mode][:, item, None]
            mode += 1
        else:
            pointers.append((place, len(shape)))
            for index in _mask_positions(item, cores, mode) if item.dtype == bool else (item,):
                if not np.can_cast(index.dtype, np.intp):
                    # The conversion could wrap a huge index into range.
                    check_bounds(index, mode, cores[mode].shape[1])
                arrays[mode] = index
                mode += 1

    if arrays:
        are_adjacent = pointers[-1][0] - pointers[0][0] == len(pointers) - 1
        return _select_batch(cut, arrays, shape, pointers[0][1] if are_adjacent else 0)
    if not shape:
        value = entries(cut, [np.zeros(1, np.intp)] * len(cut))
        return value.reshape(()) if has_ellipsis else value[0]
    _check_axes(shape, cores[0].itemsize)
    return np.empty(shape, cores[0].dtype) if 0 in shape else expand(cut).reshape(shape)


def _select_batch(cores: Cores, arrays: dict[int, np.ndarray], shape: list[int], position: int) -> np.ndarray:
    """Index by arrays, whose broadcast axes go at `position` among the other axes, `shape`."""
    shapes = list(dict.fromkeys(index.shape for index in arrays.values()))
    try:
        batch = np.broadcast_shapes(*shapes)
    except ValueError:
        raise IndexError(f"index arrays of shapes {shapes} cannot be broadcast together") from None
    result_shape = [*shape[:position], *batch, *shape[position:]]
    _check_axes(result_shape, cores[0].itemsize)
    if 0 in result_shape:
        for mode, index in arrays.items() if 0 not in batch else ():
            check_bounds(index, mode, cores[mode].shape[1])
        return np.empty(result_shape, cores[0].dtype)
    values = expand_batch(cores, {mode: np.broadcast_to(index, batch) for mode, index in arrays.items()})
    axes = range(len(batch))
    return np.moveaxis(values.reshape(*batch, *shape), axes, [position + axis for axis in axes])


def _parse(item: Any) -> Any:
    if isinstance(item, slice) or item is None or item is Ellipsis:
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


def _count_skipped_modes(items: list[Any], order: int) -> int:
    if sum(item is Ellipsis for item in items) > 1:
        raise IndexError("an index can hold only one ellipsis (...)")
    used = sum(
        item.ndim if isinstance(item, np.ndarray) and item.dtype == bool else 1
        for item in items
        if item is not None and item is not Ellipsis
    )
    if used > order:
        raise IndexError(f"too many indices: the train has {order} axes, but {used} were indexed")
    return order - used


def _mask_positions(mask: np.ndarray, cores: Cores, mode: int) -> tuple[np.ndarray, ...]:
    sizes = shape_of(cores[mode : mode + mask.ndim])
    if mask.shape != sizes:
        raise IndexError(
            f"the boolean index at axis {mode} has shape {mask.shape}, but the train has {sizes}"
        )
    return mask.nonzero()


def _check_axes(shape: list[int], itemsize: int) -> None:
    if len(shape) > MOST_AXES:
        # The size is usually the more telling obstacle.
        require_memory(math.prod(shape) * itemsize, "expanding the train", "fix more axes by indexing")
    require_axes(len(shape), "the result")
