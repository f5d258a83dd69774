"""The partial products that a sweep keeps on both sides of the core that it works on."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np


class Environments(ABC):
    """Products of the cores left and right of a position, which make a sweep linear in the order.

    A subclass says how a product takes in one more core. `first` and `last` are the products of no cores.

    Between two calls of `sides`, only the cores from the one position to the other may change. After any
    other change, call `forget`.
    """

    # Set by a solver that sweeps back as well. Otherwise a left product is freed once it has been extended.
    is_two_way = False

    def __init__(self, first: np.ndarray, last: np.ndarray) -> None:
        # Each product stands beside the number of cores in it.
        self._left, self._right = [(0, first)], [(0, last)]

    @abstractmethod
    def extend_left(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        """Return the product of the cores up to `k`, from that of those before it."""

    @abstractmethod
    def extend_right(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        """Return the product of the cores from `k` on, from that of those after it."""

    def sides(self, cores: Sequence[np.ndarray], k: int, width: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Move to the `width` cores that begin at `k`, and return the products before and after them."""
        # What has been passed is freed before anything new is made.
        _shorten(self._right, len(cores) - k - width)
        return self.left(cores, k), self.right(cores, k + width - 1)

    def left(self, cores: Sequence[np.ndarray], k: int) -> np.ndarray:
        """Return the product of the cores before `k`."""
        stack = self._left
        for mode in range(_shorten(stack, k), k):
            stack.append((mode + 1, self.extend_left(stack[-1][1], cores[mode], mode)))
            if not self.is_two_way:
                del stack[1:-1]
        return stack[-1][1]

    def right(self, cores: Sequence[np.ndarray], k: int) -> np.ndarray:
        """Return the product of the cores after `k`."""
        stack, last = self._right, len(cores) - 1
        for mode in range(last - _shorten(stack, last - k), k, -1):
            stack.append((last - mode + 1, self.extend_right(stack[-1][1], cores[mode], mode)))
        return stack[-1][1]

    def turn(self) -> None:
        """Read the train from its other end. This needs `is_two_way`, and products alike on both sides."""
        self._left, self._right = self._right, self._left

    def forget(self) -> None:
        """Drop all products, since the cores have changed."""
        del self._left[1:], self._right[1:]


def _shorten(stack: list[tuple[int, np.ndarray]], most: int) -> int:
    """Drop the products of more than `most` cores, and return the length of the longest that is left."""
    while stack[-1][0] > most:
        stack.pop()
    return stack[-1][0]
