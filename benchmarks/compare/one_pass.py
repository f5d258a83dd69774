"""One pass over the data: its accuracy, its memory, and tt-sketch beside it."""

import math
from functools import partial
from itertools import pairwise

import cases
import peers

import sketchtt as st
from compare.report import duration, mebibytes
from compare.resident import decompose_apart
from compare.timing import race
from compare.workloads import decompose, dense_case, true_error, tt_svd_error
from sketchtt.train.ranks import feasible_ranks

REAL_DATA = ("photo", "pines", "video30")


def run(report, options):
    seeds = range(1 if options.quick else 10)
    report.table(
        f"One pass with defaults, the worst of {len(seeds)} seeds. Errors are multiples of TT-SVD's:",
        *("case", "error", "estimate off by", "sketch / data", "tt-sketch's error in that memory"),
    )
    for name in cases.DENSE:
        with report.attempt(name):
            accuracy(report, name, *dense_case(name, options.quick), seeds)
    for part in (speed, whole_video):
        with report.attempt(part.__name__):
            part(report, options)


def accuracy(report, name, x, ranks, seeds):
    optimum = tt_svd_error(x, ranks)
    fits = [decompose(x, ranks, method="one-pass", rng=seed) for seed in seeds]
    errors = [true_error(x, fit) for fit in fits]
    worst = max(errors) / optimum
    misjudged = max(abs(fit.error / error - 1) for fit, error in zip(fits, errors, strict=True))
    numbers = st.Sketch.memory_needed(x.shape, rank=ranks) // 8
    report.target(f"{name}: error / TT-SVD's", worst, "at most", 1.05 if name in REAL_DATA else 1.15)
    report.target(f"{name}: relative miss of the error estimate", misjudged, "at most", 0.1)
    if name == "video30":
        report.target(f"{name}: sketch / data", numbers / x.size, "at most", 0.12)
    rival = "failed"
    with report.attempt(f"{name}, tt-sketch"):
        left = widest_left_ranks(x.shape, ranks, numbers)
        rival = true_error(x, peers.tt_sketch(x, ranks, left)) / optimum
        report.target(f"{name}: error / tt-sketch's in the same memory", worst / rival, "under", 1)
    report.row(name, worst, f"{misjudged:.1%}", f"{numbers / x.size:.1%}", rival)


def tt_sketch_numbers(shape, left):
    """It keeps a three-way array for each mode and a matrix for each bond."""
    right = (1, *(2 * rank for rank in left[1:-1]), 1)
    bonds = sum(left[k] * right[k] for k in range(1, len(shape)))
    return bonds + sum(left[k] * length * right[k + 1] for k, length in enumerate(shape))


def widest_left_ranks(shape, ranks, numbers):
    """Return the most oversampled ranks whose sketch fits in `numbers`, and at least `ranks`."""
    ladder = (feasible_ranks(shape, [rank + extra for rank in ranks[1:-1]]) for extra in range(numbers))
    for left, wider in pairwise(ladder):
        if wider == left or tt_sketch_numbers(shape, wider) > numbers:
            return left
    return ranks


def speed(report, options):
    x, ranks = dense_case("video30", options.quick)
    ours = {"ours": partial(decompose, x, ranks, method="one-pass")}
    runs = race(report, options, ours, {"tt-sketch": partial(peers.tt_sketch, x, ranks)}, budget=14)
    report.write(f"\nOn video30 one pass takes {runs['ours']}, and tt-sketch {runs['tt-sketch']}.")
    report.target("video30: tt-sketch's time / ours", runs["tt-sketch"] / runs["ours"], "at least", 5)


def whole_video(report, options):
    path = cases.video_path().with_name("carphone_distorted.mp4") if options.quick else cases.video_path()
    fit, peak, extra = decompose_apart(path, rank=4 if options.quick else 20, method="one-pass")
    frame_bytes = math.prod(fit.train.shape)
    report.table(
        "A whole video, from the file to a train:",
        *("shape", "time", "decodes", "estimated error", "peak RSS", "its rise", "the frames as uint8"),
    )
    sizes = map(mebibytes, (peak, extra, frame_bytes))
    report.row("×".join(map(str, fit.train.shape)), duration(fit.seconds), fit.passes, fit.error, *sizes)
    report.target("whole video: decodes", fit.passes, "at most", 1)
    report.target("whole video: rise in RSS / the frames as uint8", extra / frame_bytes, "under", 1)
