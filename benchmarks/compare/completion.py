"""Completion: errors on the cells that were not seen, the estimates of them, and the time beside teneva."""

import time
import warnings
from functools import partial
from typing import NamedTuple

import cases
import numpy as np
import peers

import sketchtt as st
from compare.report import duration, mebibytes
from compare.resident import decompose_apart
from compare.timing import race

SEEDS = 10
TENEVA_SWEEPS = 20
# A run has reached an error once it is within this factor of it.
NEAR = 1.01


class Problem(NamedTuple):
    """What the fit is given, and other cells with their true values."""

    data: object
    missing: object
    mean: float
    cells: tuple
    truth: np.ndarray

    def error(self, values):
        return float(np.linalg.norm(values - self.truth) / np.linalg.norm(self.truth))


def scattered(make, share, seed, noise=0.0):
    x = make(seed)
    entries, unseen = cases.sampled(
        x + noise * np.random.default_rng(seed).standard_normal(x.shape), share, 100 + seed
    )
    return Problem(entries, "unlisted", entries.values.mean(), *some_cells(x, unseen))


def clouded(make, share, seed):
    x = make(seed)
    clouds = cases.red_noise(x.shape, 100 + seed, cutoff=0.1)
    unseen = clouds > np.quantile(clouds, share)
    return Problem(x, unseen, x[~unseen].mean(), *some_cells(x, unseen))


def some_cells(x, where):
    """Every cell of a small array, and a regular sample of a large one."""
    cells = np.unravel_index(np.flatnonzero(where)[:: 1 + 7 * (x.size // 2**21)], x.shape)
    return cells, x[cells]


def long_sum(seed):
    given, fresh = np.random.default_rng(seed).integers(10, size=(2, 30, 10_000))
    values, truth = ((coords / 9 - 0.5).sum(axis=0) for coords in (given, fresh))
    return Problem(st.SparseTensor(given, values, (10,) * 30), "unlisted", values.mean(), tuple(fresh), truth)


def train(seed):
    x = cases.random_train((20,) * 4, 3, np.random.default_rng(seed)).to_array()
    return x / x.std()


def real(make, *arguments):
    return lambda seed: make(*arguments)


PINES, AIR = real(cases.pines), real(cases.STORED["A1B"])
AMINO, TAXI = real(cases.frostt, "aminoacid"), real(cases.frostt, "nyc_taxi")
# The problem, the goal, the most error allowed, and whether the estimate must hold.
PACKAGED = {
    "Indian Pines, 2% known, rank 15": (partial(scattered, PINES, 0.02), {"rank": 15}, 0.09, True),
    "the same, no rank": (partial(scattered, PINES, 0.02), {}, 0.09, True),
    "the same, tol 0.05": (partial(scattered, PINES, 0.02), {"tol": 0.05}, 0.11, True),
    "photograph, 10%": (partial(scattered, real(cases.photo), 0.1), {}, None, True),
    "A1B, 1%": (partial(scattered, AIR, 0.01), {}, None, True),
    "Indian Pines, 70% between clouds, rank 10": (partial(clouded, PINES, 0.7), {"rank": 10}, None, True),
    "rank 3 in 20⁴, 3%, noise 0.1, rank 10": (
        partial(scattered, train, 0.03, noise=0.1),
        {"rank": 10},
        0.06,
        False,
    ),
    "the same without noise, rank 3": (partial(scattered, train, 0.03), {"rank": 3}, 1e-10, False),
    "the same from 1%": (partial(scattered, train, 0.01), {"rank": 3}, None, False),
    "a sum on 10³⁰ cells, 10,000 known, rank 2": (long_sum, {"rank": 2}, 1e-5, False),
}
SHARED = {
    "aminoacid, 5%, rank 3": (partial(scattered, AMINO, 0.05), {"rank": 3}, 0.45, True),
    "taxi counts, 2%": (partial(scattered, TAXI, 0.02), {}, None, True),
}


def run(report, options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "there is no known cell|the train predicts")
        measure_predictions(report, options)
    compare_time(report, options)
    measure_growth(report, options)


def measure_predictions(report, options):
    report.table(
        f"Relative errors on cells that were not seen, over {SEEDS} seeds:",
        *("case", "median", "worst", "the mean's", "validation error / true error", "median time"),
    )
    problems = PACKAGED | (SHARED if cases.SHARED_DATA.is_dir() else {})
    for name, (make, goal, most, is_real) in list(problems.items())[
        slice(6, 7) if options.quick else slice(None)
    ]:
        rows = []
        for seed in range(1 if options.quick else SEEDS):
            problem = make(seed)
            fit = st.decompose(problem.data, missing=problem.missing, rng=seed, progress=False, **goal)
            error = problem.error(fit.train[problem.cells])
            rows.append((error, problem.error(problem.mean), fit.validation_error / error, fit.seconds))
        errors, means, ratios, seconds = np.transpose(rows)
        honesty = f"{ratios.min():.2f} to {ratios.max():.2f}" if is_real else ""
        figures = (f"{figure:.3g}" for figure in (np.median(errors), errors.max(), np.median(means)))
        report.row(name, *figures, honesty, duration(np.median(seconds)))
        report.target(f"{name}: worst error / the mean's", (errors / means).max(), "at most", 1.05)
        if most:
            report.target(f"{name}: worst error", errors.max(), "at most", most)
        if is_real:
            report.target(
                f"{name}: the estimate is off by", max(ratios.max(), 1 / ratios.min()), "at most", 1.5
            )


def compare_time(report, options):
    """Our whole call, against the time at which teneva first comes near its own final error."""
    report.table(
        "A tenth of Indian Pines at rank 10:",
        *("our error", "our time", "teneva's error", "its time to that", "ratio"),
    )
    make, rank, sweeps = (train, 2, 2) if options.quick else (PINES, 10, TENEVA_SWEEPS)
    problem = scattered(make, 0.1, 0)
    ours = partial(st.decompose, problem.data, rank, missing="unlisted", rng=0, progress=False)
    teneva = partial(teneva_stages, problem.data, rank, sweeps)
    runs = race(report, options, {"ours": ours}, {"teneva": teneva}, budget=20)
    mine = problem.error(runs["ours"].results[0].train[problem.cells])
    theirs = [problem.error(st.TensorTrain(cores)[problem.cells]) for _, cores in runs["teneva"].results[0]]
    sweep = next(i for i, error in enumerate(theirs) if error <= NEAR * theirs[-1])
    soon = runs["teneva"].timed_by(lambda stages: stages[sweep][0])
    report.row(mine, runs["ours"], theirs[-1], soon, soon / runs["ours"])
    report.target("our error / teneva's", mine / theirs[-1], "at most", NEAR)
    report.target("teneva's time / ours", soon / runs["ours"], "at least", 8)


def teneva_stages(entries, rank, sweeps):
    """Return the seconds and the cores after each sweep."""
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
