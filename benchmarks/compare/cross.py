"""Cross approximation beside teneva's, at the error that teneva reaches."""

from functools import partial
from statistics import median
from typing import NamedTuple

import numpy as np
import teneva
from functions import FUNCTIONS

import sketchtt as st
from compare.report import duration
from compare.timing import race
from sketchtt._support.threads import serial_blas

SEEDS = range(3)
FRESH_CELLS = 50_000
# teneva's first rank, and the ranks that it adds in each half of a sweep. Its defaults come first.
SETTINGS = [(1, 1), (2, 1), (1, 2)]
# Smaller errors are rounding, which no tolerance can ask for.
TIGHTEST = 1e-12


class Work(NamedTuple):
    calls: int
    sweeps: int
    error: float


def run(report, options):
    report.table(
        f"Medians over {len(SEEDS)} seeds, with errors on {FRESH_CELLS:,} fresh cells. Ours, then teneva's:",
        *("function", "shape", "errors", "calls", "times", "teneva's time / ours"),
    )
    for name, function in list(FUNCTIONS.items())[: 1 if options.quick else None]:
        with report.attempt(name):
            compare(report, options, name, function._replace(size=4) if options.quick else function)


def theirs(f, shape, seed, setting, sweeps, **arguments):
    start, added = teneva.rand(shape, setting[0], seed=seed), setting[1]
    return teneva.cross(lambda cells: f(cells.T), start, nswp=sweeps, dr_min=added, dr_max=added, **arguments)


def least_work(f, shape, seed, setting, error_of, tol):
    """Stop teneva as soon as it meets `tol`, at no cost to it. Its cache is on, which saves calls."""
    info = {}
    watching = {"info": info, "cb": lambda cores, *_: bool(error_of(cores) <= tol)}
    with serial_blas():
        cores = theirs(f, shape, seed, setting, 100, cache={}, m_cache_scale=np.inf, **watching)
    return Work(info["m"], info["nswp"], error_of(cores))


def repeated(f, shape, setting, work, tol):
    """Repeat that work at its fastest, with no cache and one BLAS thread. Round the result, as we do."""
    with serial_blas():
        return [teneva.truncate(theirs(f, shape, seed, setting, work[seed].sweeps), tol) for seed in work]


def compare(report, options, name, function):
    f, shape, seeds = function.on_grid(), function.shape, SEEDS[: 1 if options.quick else None]
    cells = np.random.default_rng(2**32).integers(function.size, size=(function.order, FRESH_CELLS))
    values = f(cells)

    def error_of(cores):
        return float(np.linalg.norm(st.TensorTrain(cores)[tuple(cells)] - values) / np.linalg.norm(values))

    work = {
        setting: {seed: least_work(f, shape, seed, setting, error_of, function.tol) for seed in seeds}
        for setting in SETTINGS
    }
    best = min(Work(*map(median, zip(*found.values(), strict=True))) for found in work.values())
    tol = max(best.error, TIGHTEST)
    ours = {"ours": lambda: [st.cross(f, shape, tol=tol, rng=seed, progress=False) for seed in seeds]}
    peers = {setting: partial(repeated, f, shape, setting, work[setting], tol) for setting in SETTINGS}
    runs = race(report, options, ours, peers, budget=5)
    mine, fastest = runs.pop("ours"), min(runs.values(), key=float)
    errors = [error_of(fit.train) for fit in mine.results[0]]
    calls = median(fit.calls for fit in mine.results[0])
    report.row(
        *(name, f"{function.size}^{function.order}", f"{median(errors):.1e}; {best.error:.1e}"),
        f"{calls:,}; {best.calls:,}",
        "; ".join(duration(float(side) / len(seeds)) for side in (mine, fastest)),
        fastest / mine,
    )
    report.target(f"{name}: the worst error / tol", max(errors) / tol, "at most", 3)
    report.target(f"{name}: our calls / teneva's", calls / best.calls, "at most", 1)
    report.target(f"{name}: teneva's time / ours", fastest / mine, "at least", 2)
