"""Interleaved timing, so that a drift in the machine's speed falls on all contenders alike."""

import statistics
import time
from dataclasses import dataclass, field
from itertools import product

from compare.report import duration

MOST_ROUNDS = 7
# A first call this long has no warm-up to speak of, so it is kept as the only run.
LONG_SECONDS = 8.0
# A peer's idle BLAS threads spin for a while, and would slow whatever runs next.
SETTLE_SECONDS = 0.1


@dataclass
class Ratio:
    """One value for each round."""

    values: list

    def __float__(self):
        return float(statistics.median(self.values))

    def __str__(self):
        spread = f"{min(self.values):.2f} to {max(self.values):.2f}" if len(self.values) > 1 else "one run"
        return f"{float(self):.2f} ({spread})"

    def __mul__(self, factor):
        return Ratio([value * factor for value in self.values])


@dataclass
class Runs:
    """A contender's times, and what it returned."""

    seconds: list = field(default_factory=list)
    results: list = field(default_factory=list)

    def __float__(self):
        return float(statistics.median(self.seconds))

    def __str__(self):
        return duration(float(self))

    def __truediv__(self, other):
        pair = zip if len(self.seconds) == len(other.seconds) else product
        return Ratio([mine / theirs for mine, theirs in pair(self.seconds, other.seconds)])

    def timed_by(self, seconds_of):
        """Take the times from the results, for work that keeps its own clock."""
        return Runs([seconds_of(result) for result in self.results], self.results)


def timed(function):
    """Return the seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def race(report, options, ours, peers=None, *, budget, warm_up=True):
    """Call named functions in turn, for as many rounds as fit in `budget` seconds. Return `Runs` by name.

    A function that raises is reported and left out. After a warm-up there are at least two rounds.
    """
    peers = peers or {}
    waiting = ours | peers
    runs = {name: Runs() for name in waiting}

    def play_round(is_warm_up):
        for name in list(waiting):
            function = waiting.pop(name)
            with report.attempt(name):
                seconds, result = timed(function)
                is_only_run = is_warm_up and seconds > LONG_SECONDS
                if is_only_run or not is_warm_up:
                    runs[name].seconds.append(seconds)
                    runs[name].results.append(result)
                if not is_only_run:
                    waiting[name] = function
            if name in peers and not options.quick:
                time.sleep(SETTLE_SECONDS)

    if warm_up:
        play_round(is_warm_up=True)
    began = time.perf_counter()
    for rounds in range(1, 1 + (1 if options.quick else MOST_ROUNDS)):
        play_round(is_warm_up=False)
        if rounds > warm_up and (time.perf_counter() - began) * (rounds + 1) / rounds > budget:
            break
    return {name: run for name, run in runs.items() if run.seconds}
