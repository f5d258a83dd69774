"""The command on a NetCDF file that is larger than its memory, and on one of a tenth of the size."""

import io
import math
import tempfile
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from statistics import mean

import numpy as np
from compressors import largest_error

import sketchtt as st
from compare.gaps import write_ocean
from compare.report import mebibytes
from compare.resident import run_apart
from compare.timing import timed
from sketchtt.cli import main

OCEAN_BOUND = 0.2


def run(report, options):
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
