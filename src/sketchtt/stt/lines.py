"""How the axes of an array are arranged so that its lines are long. All of it is format."""

from collections.abc import Sequence

_SHORT_LINE, _SHORTEST_LINE = 48, 16


def line_order(shape: Sequence[int]) -> list[int]:
    """Return the order of axes that makes lines long: a short last axis gives way to the longest."""
    longest = max(reversed(range(len(shape))), key=shape.__getitem__)
    last = len(shape) - 1 if shape[-1] >= min(_SHORT_LINE, shape[longest]) else longest
    return [*(axis for axis in range(len(shape)) if axis != last), last]


def inverse_order(order: Sequence[int]) -> list[int]:
    return sorted(range(len(order)), key=order.__getitem__)


def with_lines(shape: Sequence[int]) -> tuple[int, ...]:
    """Drop the leading axes of length 1, and join very short lines. At least two axes remain."""
    leading, length = [length for length in shape[:-1] if length > 1], shape[-1]
    while length < _SHORTEST_LINE and len(leading) > 1:
        length *= leading.pop()
    return (*(leading or [1]), length)
