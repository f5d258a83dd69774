"""The size and speed of `compress` against SZ3, SPERR, ZFP and tthresh, and a file larger than its memory."""

import io
import math
import tempfile
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from statistics import geometric_mean, mean

import cases
import compressors
import numpy as np
from compressors import largest_error, relative_error

import sketchtt as st
from compare.gaps import write_ocean
from compare.report import mebibytes
from compare.resident import run_apart
from compare.timing import race, timed
from sketchtt.cli import main

# The bytes that tthresh's own program wrote at the same true error. Its WebAssembly build for Python writes
# larger files, and fails on Indian Pines.
TTHRESH = {
    ("A1B", 1e-3): 13_738,
    ("hybrid height", 3e-5): 19_290,
    ("Indian Pines", 0.03): 61_410,
    ("Indian Pines", 0.015): 278_970,
    ("turbulence 128³", 1e-2): 44_306,
    ("turbulence 128³", 1e-4): 199_034,
}
PACKAGED = ("A1B", "hybrid height", "Indian Pines")
SHARED = ("vorticity", "wmag", "CAM rain", "CAM temperature", "ERA wind")
UNSUITED = ("ball with a sharp edge", "random walks", "white noise")
SHARES_OF_RANGE = (1e-2, 1e-3)
# A goal's name, and its value as a relative error or as a share of the range.
TIMED = {
    "Indian Pines": [("tol", 0.03), ("tol", 0.015), ("max_error", 1e-2), ("max_error", 1e-3)],
    "video30": [("tol", 0.03), ("max_error", 1e-2)],
}
OCEAN_BOUND = 0.2


def run(report, options):
    compare_at_tolerances(report, options)
    fields = PACKAGED + SHARED * cases.SHARED_DATA.is_dir()
    ratios = compare_at_bounds(report, options, "Bytes at the same `max_error`:", fields)
    report.target(
        "`max_error`: the peer's bytes / ours, geometric mean", geometric_mean(ratios), "at least", 1.25
    )
    report.target("`max_error`: our bytes / the peer's, at worst", 1 / min(ratios), "at most", 1.1)
    compare_at_bounds(report, options, "The same on generated data that does not suit a train:", UNSUITED)
    compare_speed(report, options)
    measure_large_file(report, options)


def load(name, options):
    return cases.STORED["A1B" if options.quick else name]()


def ours(x, **goal):
    return st.compress(x, **goal, rng=0, progress=False).to_bytes()


def decoded(data):
    return st.Compressed(data).to_array()


def checked(x, data, error_of, goal):
    """Return the size of a file, once its true error is known to meet the goal."""
    if (error := error_of(x, decoded(data))) > goal:
        raise AssertionError(f"the error is {error:g}, above the goal of {goal:g}")
    return len(data)


def peer_at_tolerance(name, x, tol, steps):
    rmse = tol * math.sqrt(np.mean(np.square(x, dtype=float)))
    return compressors.tuned(name, x, relative_error, tol, 2 * rmse, steps)


def bound_for(x, share):
    return share * (float(x.max()) - float(x.min()))


def compare_at_tolerances(report, options):
    report.table(
        "Bytes at the same relative error:",
        *("data", "tol", *compressors.FILTERS, "tthresh", "ours", "the best peer / ours"),
    )
    ratios = []
    for (name, tol), tthresh in list(TTHRESH.items())[: 1 if options.quick else None]:
        x, steps = load(name, options), 2 if options.quick else 14
        sizes = [*(peer_at_tolerance(peer, x, tol, steps)[0] for peer in compressors.FILTERS), tthresh]
        mine = checked(x, ours(x, tol=tol), relative_error, tol)
        ratios.append(min(sizes) / mine)
        report.point(data=name, goal="tol", value=tol, ours=mine, peer=min(sizes))
        report.row(name, tol, *(f"{size:,}" for size in (*sizes, mine)), f"{ratios[-1]:.2f}")
    report.target("`tol`: the peer's bytes / ours, at worst", min(ratios), "at least", 1)
    report.target("`tol`: the peer's bytes / ours, geometric mean", geometric_mean(ratios), "at least", 1.5)


def compare_at_bounds(report, options, caption, names):
    """A peer is simply given the bound. It is not penalised if rounding takes it slightly beyond."""
    report.table(caption, "data", "bound / range", "SZ3", "SPERR", "ours", "the better peer / ours")
    ratios = []
    for name in names[: 1 if options.quick else None]:
        x = load(name, options)
        for share in SHARES_OF_RANGE:
            bound = bound_for(x, share)
            sizes = [compressors.bounded(peer, x, bound)[0] for peer in ("SZ3", "SPERR")]
            mine = checked(x, ours(x, max_error=bound), largest_error, bound)
            ratios.append(min(sizes) / mine)
            report.point(data=name, goal="max_error", value=share, ours=mine, peer=min(sizes))
            report.row(name, share, *(f"{size:,}" for size in (*sizes, mine)), f"{ratios[-1]:.2f}")
    return ratios


def compare_speed(report, options):
    report.table(
        "Times. Ours include all searching. A peer's are of one call, with a setting found beforehand:",
        *("data", "goal", "work", "ours", "SPERR", "SZ3", "SPERR / ours", "SZ3 / ours"),
    )
    for name, goals in list(TIMED.items())[: 1 if options.quick else None]:
        x = load(name, options)
        for kind, value in goals[: 1 if options.quick else None]:
            if kind == "tol":
                goal, found = value, partial(peer_at_tolerance, x=x, tol=value, steps=5)
            else:
                goal = bound_for(x, value)
                found = partial(compressors.bounded, x=x, bound=goal)
            peers = {peer: partial(compressors.encode, *found(peer)[1:]) for peer in ("SPERR", "SZ3")}
            encoding = race(report, options, {"ours": partial(ours, x, **{kind: goal})}, peers, budget=10)
            stored = {side: runs.results[0] for side, runs in encoding.items()}
            peers = {peer: partial(compressors.decode, stored[peer]) for peer in peers}
            decoding = race(report, options, {"ours": partial(decoded, stored["ours"])}, peers, budget=5)
            for work, runs, least in (("encode", encoding, 1), ("decode", decoding, 2)):
                ratios = [runs[peer] / runs["ours"] for peer in peers]
                report.row(name, f"{kind} {goal:g}", work, *runs.values(), *ratios)
                report.target(
                    f"{name}, {kind} {goal:g}: SPERR's time to {work} / ours", ratios[0], "at least", least
                )


def measure_large_file(report, options):
    report.table(
        f"The command on NetCDF files with 30% land, with `--max-error {OCEAN_BOUND}`:",
        *("size", "ratio", "largest error", "compress", "peak RSS", "expand", "peak RSS"),
    )
    with tempfile.TemporaryDirectory() as folder:
        small, large = (Path(folder, f"{side}.nc") for side in ((45, 97) if options.quick else (475, 1024)))
        for path in (small, large):
            write_ocean(path, int(path.stem))
        # The machine's speed drifts, so the short runs stand on both sides of the long one.
        order = [small, large] if options.quick else [small] * 3 + [large] + [small] * 3
        trips = [(path, round_trip(path)) for path in order]
        seconds = {}
        for given in (small, large):
            costs = []
            for work in ("compress", "expand"):
                runs = [trip[work] for path, trip in trips if path == given]
                seconds[given, work], peak = mean(run.result for run in runs), max(run.peak for run in runs)
                costs += [f"{seconds[given, work]:.1f} s", mebibytes(peak)]
                report.target(f"{work}, side {given.stem}: peak RSS in GiB", peak / 2**30, "under", 1)
            size, stored = given.stat().st_size, given.with_suffix(".stt").stat().st_size
            error = largest_difference(st.read(given), st.read(given.with_suffix(".back.nc")))
            report.row(mebibytes(size), f"{size / stored:.1f}", error, *costs)
            report.target(f"side {given.stem}: the largest error", error, "at most", OCEAN_BOUND)
    for work in ("compress", "expand"):
        growth = seconds[large, work] / seconds[small, work]
        report.target(f"{work}: ten times the data, time", growth, "at most", 11)


def round_trip(given):
    stored, back = given.with_suffix(".stt"), given.with_suffix(".back.nc")
    for path in (stored, back):
        path.unlink(missing_ok=True)
    return {
        "compress": run_apart(command, ["compress", given, "--max-error", OCEAN_BOUND, "-o", stored]),
        "expand": run_apart(command, ["expand", stored, "-o", back]),
    }


def command(words):
    """Return the seconds that a command takes."""
    with redirect_stdout(io.StringIO()):
        seconds, status = timed(partial(main, [*map(str, words), "--no-progress"]))
    if status:
        raise RuntimeError(f"sketchtt {words[0]} failed")
    return seconds


def largest_difference(given, back):
    """It is infinite if the gaps differ."""
    largest = 0.0
    for start in range(0, given.shape[0], 32):
        x, y = (np.ma.masked_invalid(array[start : start + 32]) for array in (given, back))
        largest = max(largest, largest_error(x, y) if np.array_equal(x.mask, y.mask) else math.inf)
    return largest
