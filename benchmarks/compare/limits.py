"""The kernels against what the machine allows, and how they scale."""

import os
from functools import partial
from unittest.mock import patch

import cases
import numpy as np
from fixed_sweep import FixedSweep

import sketchtt as st
from compare.report import mebibytes
from compare.resident import decompose_apart
from compare.timing import race
from compare.workloads import decompose, dense_case, video_frames
from sketchtt._support.threads import resolve_workers, run_parallel
from sketchtt.sketching.transforms import transform

SKETCH_SIZE = 2048
TRANSFORMS_PER_RUN = 100


def run(report, options):
    with report.attempt("video"):
        x, ranks = dense_case("video30", options.quick)
        for part in (one_pass_over_data, whole_runs, extra_memory, sweeps, more_data, more_workers):
            with report.attempt(part.__name__):
                part(report, options, x, ranks)
    for part in (growing_order, fourier_libraries):
        with report.attempt(part.__name__):
            part(report, options)


def threaded_read(x):
    """Return a call that reads every cell once, in memory order and on all cores."""
    return partial(run_parallel, np.max, np.array_split(x.ravel("K"), resolve_workers(None)))


def one_pass_over_data(report, options, x, ranks):
    sketch_all = st.TensorSketch(x.shape, SKETCH_SIZE, rng=0).apply_fibres
    basis = np.random.default_rng(0).standard_normal((ranks[1], len(x)))
    read, product = "one threaded read", f"one rank-{ranks[1]} product"
    sketch = f"sketch of all modes, m = {SKETCH_SIZE}"
    ours = {
        read: threaded_read(x),
        sketch: partial(sketch_all, x),
        f"{sketch}, uint8": partial(sketch_all, x.astype(np.uint8)),
        f"{sketch}, Fortran order": partial(sketch_all, np.asfortranarray(x)),
        "`Sketch.add`, default size": lambda: st.Sketch(x.shape, rank=ranks, rng=0).add(x).nbytes,
    }
    runs = race(report, options, ours, {product: lambda: (basis @ x.reshape(len(x), -1)).size}, budget=8)
    report.table("One pass over the video, in float64 unless stated:", "work", "time", "reads", "products")
    for name, own in runs.items():
        report.row(name, own, own / runs[read], own / runs[product])
    report.target(f"{sketch} / {read}", runs[sketch] / runs[read], "at most", 4)
    report.target(f"{sketch} / {product}", runs[sketch] / runs[product], "at most", 1.5)
    report.target(
        "that sketch from uint8 / from float64", runs[f"{sketch}, uint8"] / runs[sketch], "at most", 1
    )


def whole_runs(report, options, x, ranks):
    sinc = cases.sinc((4,) * (7 if options.quick else 13))
    works = {
        "video30": (x, ranks),
        "video30, Fortran order": (np.asfortranarray(x), ranks),
        "sinc, 4^13": (sinc, 10),
    }
    contenders = {}
    for name, (data, rank) in works.items():
        contenders[name] = partial(decompose, data, rank)
        contenders[name, "read"] = threaded_read(data)
    runs = race(report, options, contenders, budget=8)
    reads = {name: runs[name] / runs[name, "read"] for name in works}
    report.table("The default method against one threaded read of its data:", "case", "time", "reads")
    for name in works:
        report.row(name, runs[name], reads[name])
    report.target("the default on video30 / one read", reads["video30"], "at most", 4.5)
    report.target("the default on sinc, 4^13 / one read", reads["sinc, 4^13"], "at most", 23)
    report.target(
        "video30 in Fortran order / in C order",
        runs["video30, Fortran order"] / runs["video30"],
        "at most",
        1.25,
    )


def extra_memory(report, options, x, ranks):
    extra = decompose_apart(partial(video_frames, options.quick), rank=ranks).extra
    report.write(f"\nThe default takes {mebibytes(extra)} beside the video's {mebibytes(x.nbytes)}.")
    report.target("extra memory of the default / the video's", extra / x.nbytes, "under", 0.25)


def sweep_seconds(fit):
    """The first sweep's time includes the start, so it is left out."""
    return float(np.median(np.diff([sweep.seconds for sweep in fit.history])))


def sweeps(report, options, x, ranks):
    three_sweeps = partial(decompose, x, ranks, max_sweeps=3, stop="never")
    methods = {
        "tt-ts": partial(three_sweeps, method="tt-ts", resketch=True),
        "tt-als": partial(three_sweeps, method="tt-als"),
    }
    runs = race(report, options, methods, budget=7)
    sketched, exact = (runs[name].timed_by(sweep_seconds) for name in methods)
    report.write(
        f"\nA sweep on the video takes {sketched} by tt-ts with a new sketch, and {exact} by exact ALS."
    )
    report.target("an exact sweep / a tt-ts sweep, data sketch included", exact / sketched, "at least", 1.5)


def more_data(report, options, x, ranks):
    works = {
        "the default": partial(decompose, rank=ranks),
        "the sketch of all modes": lambda data: st.TensorSketch(data.shape, SKETCH_SIZE, rng=0).apply_fibres(
            data
        ),
    }
    for name, work in works.items():
        sizes = {"tenth": partial(work, x[: len(x) // 10]), "whole": partial(work, x)}
        runs = race(report, options, sizes, budget=2)
        report.target(
            f"{name}: the video / a tenth of its rows", runs["whole"] / runs["tenth"], "at most", 11
        )


def more_workers(report, options, x, ranks):
    entries, length = (10**4, 30) if options.quick else (300_000, 200)
    sparse = cases.scattered((10 * length,) * 3, entries)
    works = {
        "sketch of the uint8 video": partial(
            st.TensorSketch(x.shape, SKETCH_SIZE, rng=0).apply_fibres, x.astype(np.uint8)
        ),
        f"sweep on a fixed sketch, rank {ranks[1]}": FixedSweep(4, length, ranks[1], 4096).by_library,
        f"exact sweep on {entries:,} entries, rank {ranks[1]}": partial(
            decompose, sparse, ranks[1], method="tt-als", init="random", max_sweeps=1
        ),
    }
    for name, work in works.items():
        runs = race(report, options, {count: partial(work, workers=count) for count in (1, 2)}, budget=2.5)
        report.target(f"{name}: one worker / two", runs[1] / runs[2], "at least", 1.7)


def growing_order(report, options):
    length, rank, size = (10, 3, 64) if options.quick else (10, 10, 1024)
    problems = {order: FixedSweep(order, length, rank, size) for order in (4, 8, 16, 32, 64)}
    # The NumPy version keeps BLAS to one thread, so it needs no pause after it.
    contenders = {
        (order, way): getattr(problem, way)
        for order, problem in problems.items()
        for way in ("by_library", "by_numpy")
    }
    runs = race(report, options, contenders, budget=5)
    report.table(
        f"A sweep on a fixed sketch, n = {length}, r = {rank}, m = {size}:",
        *("order", "ours", "NumPy and scipy.fft", "NumPy / ours", "difference of the results"),
    )
    for order in problems:
        ours, plain = runs[order, "by_library"], runs[order, "by_numpy"]
        difference = (ours.results[0] - plain.results[0]).norm() / plain.results[0].norm()
        # Rounding errors grow from core to core, but a different formula would differ by about 1.
        if not difference < 1e-3:
            raise ArithmeticError(f"at order {order} the two sweeps differ by {difference:.1e}")
        report.row(order, ours, plain, plain / ours, f"{difference:.0e}")
        if order in (4, 64):
            report.target(
                f"sweep on a fixed sketch, order {order}: NumPy / ours", plain / ours, "at least", 5
            )
    for order in (4, 16):
        # The two end cores cost next to nothing.
        growth = runs[64, "by_library"] / runs[order, "by_library"] * ((order - 2) / 62)
        report.target(f"linear in the order: time per inner core, order 64 / {order}", growth, "at most", 1.1)


def transform_repeatedly(library, signal):
    with patch.dict(os.environ, SKETCHTT_FFT=library):
        forward, inverse = (transform(*signal.shape, signal.dtype, direction) for direction in (False, True))
    for _ in range(TRANSFORMS_PER_RUN):
        forward.input[...] = signal
        forward.execute()
        inverse.input[...] = forward.output
        inverse.execute()


def fourier_libraries(report, options):
    report.table(
        f"{TRANSFORMS_PER_RUN} batches of real transforms, there and back, on one thread:",
        *("m", "rows", "pyFFTW", "scipy.fft", "scipy.fft / pyFFTW"),
    )
    for size in (200, 1000, 2048, 8192):
        signal = np.random.default_rng(0).standard_normal((1 if options.quick else 2**15 // size, size))
        libraries = {name: partial(transform_repeatedly, name, signal) for name in ("fftw", "scipy")}
        runs = race(report, options, libraries, budget=0.7)
        report.row(size, len(signal), runs["fftw"], runs["scipy"], runs["scipy"] / runs["fftw"])
