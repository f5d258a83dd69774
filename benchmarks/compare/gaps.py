"""Data with gaps: masks against refilling in NumPy, few entries against teneva, and a large NetCDF file."""

import os
import tempfile
import time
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
TENEVA_SWEEPS = 50
# A run has reached an error once it is within this factor of it.
NEAR = 1.01

MASKED = {
    "OSTIA, land": cases.ostia,
    "NEMO, land": cases.nemo,
    "Indian Pines, 30% clouded": lambda: cases.clouded(cases.pines(), 0.3),
    "turbulence 128³, 60% clouded": lambda: cases.clouded(cases.turbulence(128), 0.6),
}
SAMPLED = {"Indian Pines": (cases.pines, 0.1, 10), "order 6": (cases.synthetic, 0.05, 5)}


def run(report, options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "there is no known cell")
        compare_masked(report, options)
    compare_completion(report, options)
    measure_growth(report, options)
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


def compare_completion(report, options):
    report.table(
        "Completion, with the relative error on the cells that were not given:",
        *("data", "known", "rank", "fit to all cells", "ours", "time", "teneva", "time"),
        *("teneva's time to its own error", "our time to it", "ratio"),
    )
    for name, (make, share, rank) in SAMPLED.items():
        x = cases.synthetic(shape=(20,) * 3, rank=2) if options.quick else make()
        entries, unseen = cases.sampled(x, share)
        error_of = partial(error_on, x, unseen)
        rank, sweeps = (2, 2) if options.quick else (rank, TENEVA_SWEEPS)
        ours, teneva = partial(our_stages, entries, rank), partial(teneva_stages, entries, rank, sweeps)
        runs = race(report, options, {"ours": ours}, {"teneva": teneva}, budget=20)
        errors = {side: [error_of(cores) for _, cores in run.results[0]] for side, run in runs.items()}
        goal = NEAR * errors["teneva"][-1]
        soon = {side: run.timed_by(partial(time_to, goal, errors[side])) for side, run in runs.items()}
        whole = error_of(st.decompose(x, rank, rng=0, progress=False).train.cores)
        report.row(
            *(name, f"{share:.0%}", rank, whole, errors["ours"][-1], runs["ours"]),
            *(
                errors["teneva"][-1],
                runs["teneva"],
                soon["teneva"],
                soon["ours"],
                soon["teneva"] / soon["ours"],
            ),
        )
        report.target(f"{name}: error / that of a fit to all", errors["ours"][-1] / whole, "at most", 1.12)
        report.target(f"{name}: teneva's time / ours", soon["teneva"] / soon["ours"], "at least", 5)


def error_on(x, cells, cores):
    return float(np.linalg.norm((x - st.TensorTrain(cores).to_array())[cells]) / np.linalg.norm(x[cells]))


def time_to(goal, errors, stages):
    return next(
        (seconds for (seconds, _), error in zip(stages, errors, strict=True) if error <= goal), np.inf
    )


def our_stages(entries, rank):
    """Return the seconds and the cores after each sweep."""
    stages = []

    def note(state):
        stages.append((state.seconds, state.train.cores))

    fit = st.decompose(entries, rank, missing="unlisted", rng=0, progress=False, callback=note)
    return [*stages, (fit.seconds, fit.train.cores)]


def teneva_stages(entries, rank, sweeps):
    stages, began = [], time.perf_counter()
    peers.teneva_completion(
        entries, rank, sweeps, lambda cores: stages.append((time.perf_counter() - began, cores))
    )
    return stages


def measure_growth(report, options):
    counts = (20_000, 200_000) if options.quick else (400_000, 4_000_000)
    calls = {
        count: partial(decompose_apart, partial(known_entries, count), rank=5, missing="unlisted")
        for count in counts
    }
    runs = race(report, options, calls, budget=25, warm_up=False)
    times = {count: run.timed_by(lambda footprint: footprint.result.seconds) for count, run in runs.items()}
    extra = {count: max(footprint.extra for footprint in run.results) for count, run in runs.items()}
    report.table(
        "Completion of a noisy train of rank 5 and shape 100⁴:", "entries", "error", "time", "extra RSS"
    )
    for count, run in runs.items():
        report.row(f"{count:,}", run.results[0].result.error, times[count], mebibytes(extra[count]))
    report.target("ten times the entries: time", times[counts[1]] / times[counts[0]], "at most", 12)
    report.target("ten times the entries: memory", extra[counts[1]] / extra[counts[0]], "at most", 12)


def known_entries(count):
    rng = np.random.default_rng(0)
    train = cases.random_train((100,) * 4, 5, rng)
    coords = np.unravel_index(rng.choice(train.size, count, replace=False), train.shape)
    return st.SparseTensor(coords, train[coords] + 0.1 * rng.standard_normal(count), train.shape)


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
