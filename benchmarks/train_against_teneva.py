"""Time random entries and rounding beside teneva.

Run ``python benchmarks/train_against_teneva.py``; ``--quick`` only checks that it works. The two libraries
take turns, and each line gives the median of teneva's time over ours with the range of that ratio.
"""

import argparse
import statistics
import time
from functools import partial

import numpy as np
import teneva

from sketchtt.train import TensorTrain

ENTRY_TARGET = 3.0
ROUNDING_TARGET = 1.0
# teneva gathers a matrix for every entry, so it is fed batches, which keeps it in cache and in memory.
TENEVA_BATCH = 4096
# Idle BLAS threads spin for a while, and would slow whichever library runs next.
SETTLE_SECONDS = 0.15


def random_train(order, size, rank, rng, decay=1.0):
    ranks = [1, *[rank] * (order - 1), 1]
    cores = [
        rng.standard_normal((ranks[k], size, ranks[k + 1])) * decay ** np.arange(ranks[k + 1])
        for k in range(order)
    ]
    return TensorTrain([core * np.sqrt(core.shape[2]) / np.linalg.norm(core) for core in cores])


def seconds(function):
    time.sleep(SETTLE_SECONDS)
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def race(label, ours, theirs, repeats, target):
    pairs = [(seconds(ours), seconds(theirs)) for _ in range(repeats)]
    ratios = [their_time / our_time for our_time, their_time in pairs]
    our_time, their_time = (1e3 * statistics.median(times) for times in zip(*pairs, strict=True))
    ratio = statistics.median(ratios)
    verdict = "met" if ratio >= target else "MISSED"
    print(
        f"{label:<46} {our_time:8.1f} ms, teneva {their_time:8.1f} ms: {ratio:5.1f}x "
        f"({min(ratios):.1f} to {max(ratios):.1f}), target {target:g}x {verdict}"
    )


def teneva_entries(cores, table):
    starts = range(0, len(table), TENEVA_BATCH)
    return np.concatenate([teneva.get_many(cores, table[start : start + TENEVA_BATCH]) for start in starts])


def compare_entries(order, size, rank, count, repeats, rng):
    train = random_train(order, size, rank, rng)
    table = rng.integers(size, size=(count, order))
    ours = partial(train.__getitem__, tuple(table.T))
    theirs = partial(teneva_entries, train.cores, table)
    expected = theirs()
    np.testing.assert_allclose(ours(), expected, atol=1e-12 * np.abs(expected).max())
    race(f"{count:,} entries, d={order} n={size} r={rank}", ours, theirs, repeats, ENTRY_TARGET)


def compare_rounding(name, train, tol, repeats):
    ours = partial(train.round, tol=tol)
    theirs = partial(teneva.truncate, train.cores, tol)
    results = ours(), TensorTrain(theirs())
    label = f"round {name}, d={train.ndim} n={train.shape[0]} r={max(train.ranks)} tol={tol:g}"
    race(label, ours, theirs, repeats, ROUNDING_TARGET)
    for library, result in zip(("ours", "teneva"), results, strict=True):
        error = (result - train).norm() / train.norm()
        print(f"    {library:<7} error {error:.1e}, {result.n_parameters:,} parameters")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small case, once")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    cases = [(6, 10, 5), (4, 200, 20), (10, 20, 30), (24, 2, 16)]
    count, repeats = 10**6, options.repeats
    if options.quick:
        cases, count, repeats = cases[:1], 10**4, 1
    rng = np.random.default_rng(0)
    for case in cases:
        compare_entries(*case, count, repeats, rng)
    for order, size, rank in cases:
        train = random_train(order, size, rank, rng)
        compare_rounding("a + a", train + train, 1e-6, repeats)
        decaying = random_train(order, size, 2 * rank, rng, decay=1e-6 ** (1 / (2 * rank)))
        compare_rounding("decaying", decaying, 1e-3, repeats)


if __name__ == "__main__":
    main()
