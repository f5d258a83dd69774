"""Cells that lie beside given ones, whether the modes are coordinates or the digits of coordinates."""

import functools
import math

import numpy as np

_STEPS, _MODES_STEPPED = np.array([-2, -1, -1, 1, 1, 2]), 4
# The most coordinates whose digits take turns, and the most by which `quantize` lets one of them lead.
_MOST_AXES, _LONGEST_LEAD = 4, 8
# The carries that are tried: more for each mode, above all for one of two indices, within the limits.
_CARRIES_PER_BIT, _FEWEST_CARRIES, _MOST_CARRIES = 64, 32, 4096
# Nearness to a carry is counted up to this many bits, for this many pairs of a cell and a layout.
_NEAREST, _MOST_PAIRS = 8, 1 << 15


def steps_from(cells: np.ndarray, shape: tuple[int, ...], count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` cells that differ from one of `cells` by small steps in a few modes."""
    moved, each = cells.take(rng.integers(cells.shape[1], size=count), axis=1), np.arange(count)
    last = np.array(shape) - 1
    for modes in rng.integers(len(shape), size=(_MODES_STEPPED, count)):
        steps = _STEPS[rng.integers(len(_STEPS), size=count)]
        moved[modes, each] = np.minimum(np.maximum(moved[modes, each] + steps, 0), last[modes])
    return moved


def carries_from(cells: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Return cells that lie across a carry from one of `cells`, as 0111 does from 1000.

    Which modes are the digits of one number is not known, so all the usual layouts are tried. The nearer a
    cell is to a carry, the less likely is chance to have looked beyond it, and the more often it is drawn.
    """
    order, sizes, layouts = len(shape), np.array(shape), _layouts(len(shape))
    bits = sum((2 / size) ** 2 for size in shape if size > 1)
    count = min(_FEWEST_CARRIES + int(_CARRIES_PER_BIT * bits), _MOST_CARRIES)
    cells = cells[:, rng.permutation(cells.shape[1])[: max(1, _MOST_PAIRS // layouts.shape[1])]]
    way = _way_to_carry(cells, sizes, layouts)
    goes_up = way > 0.5
    nearness = np.log2(np.maximum(2 * np.minimum(way, 1 - way), 2.0**-_NEAREST))
    has_room = cells[layouts[0]] != goes_up * (sizes[layouts[0], None] - 1)
    odds = np.cumsum(has_room * nearness**2)
    if not odds[-1]:
        return cells[:, :0]
    layout, cell = np.divmod(np.searchsorted(odds, odds[-1] * (1 - rng.random(count))), cells.shape[1])
    is_up, (head, direction, stride, turn, wider) = goes_up[layout, cell], layouts[:, layout]
    distance = (np.arange(order)[:, None] - head) * direction
    is_digit = np.where(distance <= turn, distance % stride, (distance - turn) % wider) == 0
    # A number may end anywhere, if the digits of another follow it.
    is_lower = is_digit & (distance > 0) & (distance <= rng.integers(1, 2 * order, size=count))
    moved = np.where(is_lower, (sizes[:, None] - 1) * ~is_up, cells.take(cell, axis=1))
    moved[head, np.arange(count)] += 2 * is_up - 1
    return moved


@functools.lru_cache(maxsize=16)
def _layouts(order: int) -> np.ndarray:
    """Return a column for each way in which a mode can be a digit that has lower ones.

    It has the mode, the direction of the lower digits, their stride, the distance at which that changes, and
    the stride from there on. In `quantize` it changes where the digits of a shorter axis begin.
    """
    strides = range(1, _MOST_AXES + 1)
    found = [(head, 1, stride, 0, stride) for stride in strides for head in range(order - stride)]
    found += [
        (end - turn, 1, stride, turn, wider)
        for stride, wider in [(1, 2), (1, 3), (2, 3)]
        for end in range(min(_LONGEST_LEAD + 1, order - wider))
        for turn in range(stride, end + 1, stride)
    ]
    forwards = np.array(found).T
    return np.hstack([forwards, [order - 1 - forwards[0], -forwards[1], *forwards[2:]]])


def _way_to_carry(cells: np.ndarray, sizes: np.ndarray, layouts: np.ndarray) -> np.ndarray:
    """Return, for each layout and cell, the lower digits as a fraction between one carry and the next."""
    head, direction, stride, turn, wider = layouts
    way = np.full((len(head), cells.shape[1]), 0.5)
    for place in range(math.ceil(_NEAREST / math.log2(max(2, sizes.min()))), 0, -1):
        modes = head + direction * (place * stride + np.maximum(place - turn // stride, 0) * (wider - stride))
        exists = (modes >= 0) & (modes < len(sizes))
        way[exists] = (way[exists] + cells[modes[exists]]) / sizes[modes[exists], None]
    return way
