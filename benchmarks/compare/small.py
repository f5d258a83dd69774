"""Small arrays at fixed ranks, against Gram TT-SVD."""

from functools import partial

import cases
import peers

from compare.timing import race
from compare.workloads import decompose, true_error
from sketchtt.train.ranks import feasible_ranks

RANKS = (3, 5, 10, 20)


def run(report, options):
    report.table(
        "A random train with a tenth of noise. Our time, and the faster Gram TT-SVD's over it:",
        *("shape", *(f"rank {rank}" for rank in RANKS)),
    )
    leads, errors = [], []
    for cells in (10**4,) if options.quick else (10**4, 10**5, 10**6):
        for order in (3,) if options.quick else range(3, 7):
            length = round(cells ** (1 / order))
            times, own_leads, own_errors = zip(
                *(compare(report, options, (length,) * order, rank) for rank in RANKS), strict=True
            )
            entries = (f"{time}; {float(lead):.2f}" for time, lead in zip(times, own_leads, strict=True))
            report.row(f"{length}^{order}", *entries)
            leads += own_leads
            errors += own_errors
    report.target("the faster Gram TT-SVD / ours, at worst", min(leads, key=float), "at least", 1)
    report.target("our error / its, at worst", max(errors), "at most", 1.01)


def compare(report, options, shape, rank):
    x = cases.synthetic(noise=0.1 * rank ** ((len(shape) - 1) / 2), shape=shape, rank=rank)
    ranks, calls = feasible_ranks(shape, rank), max(5, 10**6 // x.size)

    def repeated(function, *arguments):
        """One call is too short to be timed alone."""
        return lambda: [function(x, *arguments) for _ in range(calls)][-1]

    grams = {way: repeated(partial(peers.gram_svd, partial=way), ranks) for way in (False, True)}
    runs = race(report, options, {"ours": repeated(decompose, rank)}, grams, budget=1.8)
    ours, faster = runs["ours"], min((runs[way] for way in grams), key=float)
    error = true_error(x, ours.results[0]) / true_error(x, faster.results[0])
    return f"{1e3 * float(ours) / calls:.2g} ms", faster / ours, error
