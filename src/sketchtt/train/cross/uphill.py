"""A search for the highest cells of a tensor, from several starts at once."""

from collections.abc import Callable

import numpy as np

# A climb ends with the first step that gains less than this factor.
_LEAST_GAIN = 1.5
# The most indices that are held at once.
_BATCH_INDICES = 1 << 21


def climb(
    heights_at: Callable[[np.ndarray], np.ndarray], cells: np.ndarray, shape: tuple[int, ...], steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Climb from each of `cells`, with `steps` between them. Return the summits, and the share of each hill.

    A step reads all fibres through a cell, and takes the best index of as many modes as is best. A hill's
    share is that of the tensor's cells which, at the summit's height, would hold its energy. It is exact
    for a hill of rank 1.
    """
    order, sizes = len(shape), np.array(shape)
    firsts, modes = np.cumsum(sizes) - sizes, np.repeat(np.arange(order), sizes)
    indices = np.arange(len(modes)) - firsts[modes]
    counts = np.unique(np.minimum(2 ** np.arange(order.bit_length() + 1), order))
    cells, shares, active = np.array(cells, order="C"), np.zeros(cells.shape[1]), np.arange(cells.shape[1])
    while len(active := active[:steps]):
        steps, here, each = steps - len(active), cells[:, active], np.arange(len(active))
        fibres = _fibres(heights_at, here, modes, indices)
        tops = np.maximum.reduceat(fibres, firsts, axis=1)
        best = np.maximum.reduceat((fibres == tops[:, modes]) * indices, firsts, axis=1).T
        height = fibres[each, here[0]]
        best = np.where(height < tops.T, best, here)
        turns = np.argsort(np.argsort(-tops, axis=1), axis=1).T
        tried = np.where(turns[:, :, None] < counts, best[:, :, None], here[:, :, None])
        reached = heights_at(np.ascontiguousarray(tried.reshape(order, -1))).reshape(len(active), -1)
        cells[:, active] = tried[:, each, reached.argmax(axis=1)]
        ratios = fibres / np.maximum(tops, np.finfo(float).tiny)[:, modes]
        shares[active] = np.prod(np.add.reduceat(ratios * ratios, firsts, axis=1) / sizes, axis=1)
        active = active[reached.max(axis=1) / _LEAST_GAIN > height]
    return cells, shares


def _fibres(
    heights_at: Callable[[np.ndarray], np.ndarray], cells: np.ndarray, modes: np.ndarray, indices: np.ndarray
) -> np.ndarray:
    """Return for each cell a row of heights, where one of `modes` has been set to one of `indices`."""
    parts, step = [], max(1, _BATCH_INDICES // cells.size)
    for start in range(0, len(modes), step):
        mode, index = modes[start : start + step], indices[start : start + step]
        moved = np.repeat(cells[:, :, None], len(mode), axis=2)
        moved[mode, :, np.arange(len(mode))] = index[:, None]
        parts.append(heights_at(moved.reshape(len(cells), -1)).reshape(-1, len(mode)))
    return np.hstack(parts)
