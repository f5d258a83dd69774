"""NumPy's indexing rules, applied to cores."""

import math
from typing import Any

import numpy as np

from sketchtt._support.axes import MOST_AXES, require_axes
from sketchtt._support.keys import parse_key
from sketchtt._support.memory import require_memory
from sketchtt.train.cores import Cores, shape_of
from sketchtt.train.expansion import entries, expand, expand_batch


def select(cores: Cores, key: Any) -> Any:
    """Return what NumPy returns for ``array[key]`` on the expanded array."""
    selection = parse_key(key, shape_of(cores))
    shape, dtype = selection.shape, cores[0].dtype
    if len(shape) > MOST_AXES:
        # The size is usually the more telling obstacle.
        require_memory(math.prod(shape) * dtype.itemsize, "expanding the train", "fix more axes by indexing")
    require_axes(len(shape), "the result")
    if 0 in shape:
        return np.empty(shape, dtype)
    cut = [core[:, side] for core, side in zip(cores, selection.slices, strict=True)]
    if selection.arrays:
        indices = {mode: np.broadcast_to(index, selection.batch) for mode, index in selection.arrays.items()}
        return selection.arranged(expand_batch(cut, indices))
    return selection.arranged(expand(cut) if shape else entries(cut, [np.zeros(1, np.intp)] * len(cut)))
