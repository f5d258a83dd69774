"""Land and clouds: masks against refilling in NumPy, and files that are too large to load."""

import os
import tempfile
import warnings
from functools import partial
from pathlib import Path

import cases
import numpy as np
import peers

import sketchtt as st
from compare.report import duration, mebibytes
from compare.resident import decompose_apart
from compare.timing import race

RANK = 10
ROUNDS = 100

MASKED = {
    "OSTIA, land": cases.ostia,
    "NEMO, land": cases.nemo,
    "Indian Pines, 10% clouded": lambda: cases.clouded(cases.pines(), 0.1),
    "turbulence 128³, 10% clouded": lambda: cases.clouded(cases.turbulence(128), 0.1),
}


def kelvins(shape):
    """A train of rank `RANK` with a large mean, and noise of 0.1."""
    rng = np.random.default_rng(0)
    x = cases.random_train(shape, RANK - 1, rng).to_array()
    return (290 + x / x.std() + 0.1 * rng.standard_normal(shape)).astype(np.float32)


def speckled(x, share):
    return np.ma.array(x, mask=cases.sampled(x, 1 - share)[1])


# The data, and a relative error that needs ranks near `RANK` or above.
MOVING = {
    "noisy train, 30% clouded": (lambda: cases.clouded(kelvins((300, 200, 240)), 0.3), 4e-4),
    "Indian Pines, 10% clouded": (MASKED["Indian Pines, 10% clouded"], 0.05),
    "Indian Pines, 40% scattered": (lambda: speckled(cases.pines(), 0.4), 0.05),
    "turbulence 128³, 40% clouded": (lambda: cases.clouded(cases.turbulence(128), 0.4), 0.15),
}
QUICK_MOVING = {"noisy train, 30% clouded": (lambda: cases.clouded(kelvins((80, 60, 70)), 0.3), 4e-4)}


def run(report, options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "there is no known cell")
        compare_masked(report, options)
        compare_moving_gaps(report, options)
    measure_large_file(report, options)


def compare_masked(report, options):
    report.table(
        f"Masked arrays at rank {RANK}, with the RMSE over the known cells:",
        *("data", "RMSE", "time", f"{ROUNDS} rounds in NumPy: RMSE", "time", "its time / ours"),
    )
    for name, make in list(MASKED.items())[: 1 if options.quick else None]:
        x = make()
        ours = partial(st.decompose, x, RANK, rng=0, progress=False)
        loop = partial(peers.refilling, x, ours().train.ranks, 2 if options.quick else ROUNDS)
        runs = race(report, options, {"ours": ours}, {"loop": loop}, budget=8)
        trains = runs["ours"].results[0].train, st.TensorTrain(runs["loop"].results[0])
        mine, theirs = (float(np.sqrt(np.mean((x - train.to_array()) ** 2))) for train in trains)
        report.row(name, mine, runs["ours"], theirs, runs["loop"], runs["loop"] / runs["ours"])
        report.target(f"{name}: RMSE / the loop's", mine / theirs, "at most", 1.02)
        report.target(f"{name}: the loop's time / ours", runs["loop"] / runs["ours"], "at least", 5)


def compare_moving_gaps(report, options):
    report.table(
        "Files of twice `memory` whose gaps move, beside `tt-als`, which reads them twice a sweep:",
        *(
            "data",
            "goal",
            "passes",
            "its passes",
            "RMSE / its",
            "in the gaps",
            "size / its",
            "its time / ours",
        ),
    )
    for name, (make, tol) in (QUICK_MOVING if options.quick else MOVING).items():
        x = make()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "clouded.npy"
            np.save(path, x.filled(np.nan))
            fit = partial(st.decompose, path, missing=np.nan, memory=x.nbytes // 2, rng=0, progress=False)
            for key, value in {"rank": RANK, "tol": tol}.items():
                fits = fit(**{key: value}), fit(**{key: value}, method="tt-als")
                report_moving_gaps(report, x, name, key, value, *fits)


def report_moving_gaps(report, x, name, key, value, ours, swept):
    trains = ours.train, swept.train
    mine, theirs = (np.linalg.norm((x.data - train.to_array())[x.mask]) for train in trains)
    sizes = [sum(core.size for core in train.cores) for train in trains]
    error, size = ours.rmse / swept.rmse, sizes[0] / sizes[1]
    ratios = error, float(mine / theirs), size, swept.seconds / ours.seconds
    report.row(name, f"{key} {value}", ours.passes, swept.passes, *ratios)
    report.target(f"{name}, {key}: passes", ours.passes, "at most", 10)
    if key == "rank":
        report.target(f"{name}, rank: RMSE / that of tt-als", error, "at most", 1.01)
    else:
        report.target(f"{name}, tol: error / tol", ours.error / value, "at most", 1)
        report.target(f"{name}, tol: size / that of tt-als", size, "at most", 1.15)


def measure_large_file(report, options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "ocean.nc"
        write_ocean(path, 96 if options.quick else 1024)
        report.table(
            f"A NetCDF file of {mebibytes(path.stat().st_size)} with 30% land, just written:",
            *("goal", "ranks", "RMSE", "passes", "time", "peak RSS"),
        )
        for goal in ({"rank": RANK}, {"rmse": 0.12})[: 1 if options.quick else None]:
            fit, peak, _ = decompose_apart(path, **goal)
            name = " ".join(f"{key} {value}" for key, value in goal.items())
            report.row(name, fit.train.ranks, fit.rmse, fit.passes, duration(fit.seconds), mebibytes(peak))
            report.target(f"{name}: peak RSS in GiB", peak / 2**30, "under", 1)


def write_ocean(path, side):
    """Write kelvins as a train of rank `RANK` plus noise of 0.1, in time steps of `side` x `side`."""
    import netCDF4

    rng = np.random.default_rng(0)
    first, middle, last = cases.random_train((side,) * 3, RANK - 1, rng).cores
    rest = ((middle @ last[..., 0]) / RANK).astype(np.float32)
    land = cases.clouded(rest[0], 0.3).mask
    pool = 290 + 0.1 * rng.standard_normal(2 * side**2, np.float32)
    with netCDF4.Dataset(path, "w") as file:
        dims = [file.createDimension(dim, side) for dim in ("time", "y", "x")]
        variable = file.createVariable("sst", "f4", dims, fill_value=np.float32(1e20))
        for step, offset in enumerate(rng.choice(side**2, side, replace=False)):
            field = np.tensordot(first[0, step].astype(np.float32), rest, 1)
            variable[step] = np.ma.array(field + pool[offset:][: side**2].reshape(side, side), mask=land)
    # Otherwise the system would still be writing during the timed reads.
    with path.open("rb") as file:
        os.fsync(file.fileno())
