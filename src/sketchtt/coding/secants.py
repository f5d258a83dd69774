"""The search for the largest value, such as a step, at which an error or a size still meets its limit."""

import math
from collections.abc import Iterator

from sketchtt import tuning


class Secants:
    """Yields values to try. The caller must `report` on each before it takes the next.

    A result grows about as the value to the power `slope`. The search ends when one is within `slack` below
    its limit, and moves by at most a factor of `stride` at a time.
    """

    def __init__(self, start: float, slope: float, slack: float, stride: float, tries: int) -> None:
        self.value, self._slope, self._slack, self._stride, self._tries = start, slope, slack, stride, tries
        # The last values that have met the limit and that have missed it. The next one lies between them.
        self.within, self._beyond = 0.0, math.inf
        self._misses: list[tuple[float, float]] = []

    def __iter__(self) -> Iterator[float]:
        for _ in range(self._tries):
            yield self.value
            is_near = -self._slack <= self._misses[-1][1] <= 0
            if is_near or self._beyond < self.within * tuning.Secants.narrowest:
                return
            self.value = self._next()
            if not self.within < self.value < self._beyond:
                return

    def report(self, share: float) -> None:
        """Take the result at the last value, as a share of its limit."""
        farthest = tuning.Secants.farthest
        self._misses.append((self.value, math.log(max(1 / farthest, min(farthest, share)))))
        if share <= 1:
            self.within = self.value
        else:
            self._beyond = self.value

    def _next(self) -> float:
        """Follow the secant of the logarithms to the middle of the slack, or else bisect."""
        (before, missed), (value, miss) = self._misses[-2:][0], self._misses[-1]
        if abs(run := math.log(value / before)) > tuning.Secants.shortest_run:
            least, most = tuning.Secants.slopes
            self._slope = min(max((miss - missed) / run, least), most)
        longest = math.log(self._stride)
        value *= math.exp(min(max(-(miss + self._slack / 2) / self._slope, -longest), longest))
        is_between = self.within < value < self._beyond
        return value if is_between else math.sqrt(self.within) * math.sqrt(self._beyond)
