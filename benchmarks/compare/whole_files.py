"""Whole NetCDF files: their sizes, a relative bound, slices, appends, a cluster, and growth."""

import tempfile
from functools import partial
from importlib import import_module
from pathlib import Path
from statistics import median

import archives
import cases
import numpy as np
from compressors import largest_error

import sketchtt as st
from compare.driver import compare_driver
from compare.large_file import command
from compare.report import duration, mebibytes
from compare.resident import Footprint, run_apart
from compare.slices import compare_slices
from compare.timing import timed

TOL, BOUND = 1e-3, 0.05
APPENDS = 60
MEMORY = 64 << 20
WORKS = ("compress", "verify", "expand")
# The count of variables and their shape, and the same for a file that is ten times as large.
GROWTHS = {
    "variables": ((4, (64, 96, 144)), (40, (64, 96, 144))),
    "small variables": ((200, (4, 12, 16)), (2000, (4, 12, 16))),
    "steps": ((1, (200, 192, 288)), (1, (2000, 192, 288))),
}
QUICK_GROWTHS = {"variables": ((1, (2, 8, 8)), (10, (2, 8, 8)))}


def run(report, options):
    parts = compare_real, compare_humidity, compare_slices, compare_appends, compare_driver, compare_growth
    for part in parts:
        with report.attempt(part.__name__), tempfile.TemporaryDirectory() as folder:
            part(report, options, Path(folder))


def commands(given, folder, goal, limit=()):
    """Return the words of each work. A command that fails, as `verify` may, raises."""
    stored, back = folder / "stored.stt", folder / "back.nc"
    for path in (stored, back):
        path.unlink(missing_ok=True)
    return {
        "compress": ["compress", given, *goal, *limit, "-o", stored],
        "verify": ["verify", given, stored, *limit],
        "expand": ["expand", stored, *limit, "-o", back],
    }


def compare_real(report, options, folder):
    report.table(
        f"Real files in bytes, exact and with `--tol {TOL:g}`, and the times at that tolerance:",
        *("file", "original", "deflated", "exact", "at the tolerance", *WORKS),
    )
    paths = [cases.SHARED_DATA / "fields" / name for name in ("cam_temperature.nc", "eraint_uvz.nc")]
    paths += sorted(cases.package_file("iris_sample_data", "sample_data").rglob("*.nc"))
    paths, shares = [path for path in paths if path.exists()], []
    for path in [min(paths, key=size_of)] if options.quick else paths:
        archives.deflate(path, folder / "deflated.nc")
        sizes = [size_of(path), size_of(folder / "deflated.nc")]
        for goal in (["--max-error", 0], ["--tol", TOL]):
            seconds = [command(words) for words in commands(path, folder, goal).values()]
            sizes.append(size_of(folder / "stored.stt"))
        shares.append(max(sizes[2:]) / sizes[0])
        report.row(path.name, *(f"{size:,}" for size in sizes), *map(duration, seconds))
    report.target("real files: our bytes / the original's, at worst", max(shares), "at most", 1)


def size_of(path):
    return path.stat().st_size


def compare_humidity(report, options, _):
    if options.quick or not cases.SHARED_DATA.is_dir():
        return
    x = archives.humidity()
    stored = st.compress(x, max_relative_error=0.01, progress=False)
    error = float(np.abs(stored.to_array() / x.astype(float) - 1).max())
    report.target("humidity: the largest relative error", error, "at most", 0.01)
    report.target("humidity within 1%: kB", stored.nbytes / 1e3, "at most", 430)


def compare_appends(report, options, folder):
    shape = (3, 8, 8) if options.quick else (1 + APPENDS, 192, 288)
    x, path = archives.field("temperature", shape), folder / "growing.stt"
    first, *steps = (archives.as_dataset(x[k : k + 1], k) for k in range(len(x)))
    st.compress(first, max_error=BOUND, progress=False).save(path)
    seconds = [timed(partial(st.append, path, step, "time", progress=False))[0] for step in steps]
    early, late = median(seconds[:10]), median(seconds[-10:])
    at_once = st.compress(archives.as_dataset(x), max_error=BOUND, progress=False).nbytes
    report.table(
        f"{len(steps)} appends of one map, with the median time of one:",
        *("the first ten", "the last ten", "bytes", "bytes if compressed at once"),
    )
    report.row(duration(early), duration(late), f"{size_of(path):,}", f"{at_once:,}")
    report.target("appends: time of the last ten / the first ten", late / early, "at most", 1.5)
    report.target("appends: the largest error", largest_error(x, st.load(path).to_array()), "at most", BOUND)


def compare_growth(report, options, folder):
    report.table(
        f"Ten times the data, with `--memory {MEMORY >> 20}MiB`. Each time is followed by the "
        "rise in resident memory:",
        *("more", "variables", "shape", *WORKS),
    )
    for name, sizes in (QUICK_GROWTHS if options.quick else GROWTHS).items():
        runs = []
        for count, shape in sizes:
            archives.write_variables(given := folder / "given.nc", count, shape)
            works = commands(given, folder, ["--tol", TOL], ["--memory", MEMORY])
            runs.append({work: measured(words, options) for work, words in works.items()})
            costs = (f"{duration(run.result)}, {mebibytes(run.extra)}" for run in runs[-1].values())
            report.row(name, count, "×".join(map(str, shape)), *costs)
        for work in WORKS:
            growth = runs[1][work].result / runs[0][work].result
            report.target(f"{work}: ten times the {name}, time", growth, "at most", 11)
        # The library holds tens of kB for each variable of an open file.
        opening = 0 if options.quick else run_apart(open_alone, partial(after_imports, given)).extra
        rise = (max(runs[1][work].extra for work in WORKS) - opening) / MEMORY
        report.target(
            f"ten times the {name}: memory beyond netCDF4's opening / the budget", rise, "at most", 2
        )


def open_alone(path):
    import_module("netCDF4").Dataset(path).close()


def measured(words, options):
    if options.quick:
        return Footprint(command(words), 0, 0)
    return run_apart(command, partial(after_imports, words))


def after_imports(data):
    """Libraries that are loaded late are no cost of the data, and would flatter its growth."""
    for name in ("netCDF4", "h5py", "scipy.fft"):
        import_module(name)
    return data
