"""Fits of a sketch: their accuracy, speed and memory, beside tt-sketch, Gram TT-SVD and exact ALS."""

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
NEAR = 1.03
# A name, what makes the data from its side, that side, the rank, our least speed, and our most MiB.
HIGH_RANKS = [
    ("turbulence 300³", cases.turbulence, 300, 40, 0.6, 256),
    ("turbulence 300³", cases.turbulence, 300, 60, 0.2, 512),
    ("a smooth field, 70⁴", cases.smooth_field, 70, 24, 0.1, 256),
    ("a smooth function, 70⁴", cases.smooth_function, 70, 24, 0.1, 256),
]


def run(report, options):
    seeds = range(1 if options.quick else 10)
    report.table(
        f"One pass with defaults, the worst of {len(seeds)} seeds. Errors are multiples of TT-SVD's:",
        *("case", "error", "estimate off by", "sketch / data", "tt-sketch's error in that memory"),
    )
    for name in cases.DENSE:
        with report.attempt(name):
            accuracy(report, name, *dense_case(name, options.quick), seeds)
    for part in (speed, high_ranks, from_a_random_start, whole_video):
        with report.attempt(part.__name__):
            part(report, options)


def accuracy(report, name, x, ranks, seeds):
    optimum = tt_svd_error(x, ranks)
    fits = [decompose(x, ranks, method="one-pass", rng=seed) for seed in seeds]
    errors = [true_error(x, fit) for fit in fits]
    worst = max(errors) / optimum
    misjudged = max(abs(fit.error / error - 1) for fit, error in zip(fits, errors, strict=True))
    numbers = st.Sketch(x.shape, rank=ranks).nbytes // 8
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


def high_ranks(report, options):
    report.table(
        "One pass at high ranks, beside the faster Gram TT-SVD:",
        *("case", "rank", "ours", "Gram TT-SVD", "its time / ours", "error / TT-SVD's", "extra memory"),
    )
    for name, make, side, rank, lead, most in HIGH_RANKS[: 1 if options.quick else None]:
        make, rank = partial(make, 24 if options.quick else side), 3 if options.quick else rank
        x = make()
        ranks = feasible_ranks(x.shape, rank)
        grams = {way: partial(peers.gram_svd, x, ranks, way == "partial") for way in ("full", "partial")}
        runs = race(
            report, options, {"ours": partial(decompose, x, ranks, method="one-pass")}, grams, budget=12
        )
        ours, gram = runs["ours"], min((runs[way] for way in grams), key=float)
        best = true_error(x, gram.results[0])
        # Gram matrices cannot resolve a smaller error.
        best = best if best > 1e-6 else decompose(x, ranks, method="tt-svd").error
        error = true_error(x, ours.results[0]) / best
        extra = decompose_apart(make, rank=rank, method="one-pass").extra
        report.row(name, rank, ours, gram, gram / ours, f"{error:.3f}", mebibytes(extra))
        report.target(f"{name} at rank {rank}: Gram TT-SVD / ours", gram / ours, "at least", lead)
        report.target(f"{name} at rank {rank}: error / TT-SVD's", error, "at most", 1.05)
        report.target(f"{name} at rank {rank}: extra MiB", extra / 2**20, "at most", most)


def from_a_random_start(report, options):
    """Each method runs for as many sweeps as its true error needs to come near TT-SVD's, and no more."""
    x, ranks = dense_case("video30", options.quick)
    near = NEAR * tt_svd_error(x, ranks)
    seeds = range(1 if options.quick else 3)
    report.table(
        f"From a random start on video30 to {NEAR} times TT-SVD's error:",
        *(
            "seed",
            "tt-ts",
            "its sweeps",
            "its reads",
            "exact ALS",
            "its sweeps",
            "its reads",
            "exact / tt-ts",
        ),
    )
    for seed in seeds:
        run, contenders = partial(decompose, x, ranks, rng=seed, init="random"), {}
        for method in ("tt-ts", "tt-als"):
            first = run(method=method, callback=lambda state: st.relative_error(x, state.train) <= near)
            if first.stop_reason != "callback" and not options.quick:
                raise ArithmeticError(f"{method} did not come near TT-SVD's error")
            contenders[method] = partial(run, method=method, max_sweeps=first.sweeps)
        sketched, exact = race(report, options, contenders, budget=5).values()
        counts = [(runs, runs.results[0].sweeps, runs.results[0].passes) for runs in (sketched, exact)]
        report.row(seed, *counts[0], *counts[1], exact / sketched)
        report.target(f"seed {seed}: exact ALS's time / tt-ts's", exact / sketched, "at least", 1.2)
        report.target(
            f"seed {seed}: reads of tt-ts, run to its end", run(method="tt-ts").passes, "at most", 3
        )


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
