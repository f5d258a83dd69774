"""Cross approximation beside teneva's."""

from functools import partial
from statistics import median

import numpy as np
import teneva
from functions import FUNCTIONS

import sketchtt as st
from compare.timing import race
from sketchtt._support.threads import serial_blas

SEEDS = range(5)
FRESH_CELLS = 100_000
# teneva's first rank, and the ranks that it adds in each half of a sweep. Its defaults come first.
SETTINGS = [(1, 1), (2, 1), (1, 2)]


def run(report, options):
    report.table(
        f"Medians over {len(SEEDS)} seeds, with errors on {FRESH_CELLS:,} fresh cells. Ours, then teneva's:",
        *("function", "shape", "tol", "errors", "calls", "times", "teneva's time / ours"),
    )
    for name, function in list(FUNCTIONS.items())[: 1 if options.quick else None]:
        with report.attempt(name):
            compare(report, options, name, function._replace(size=4) if options.quick else function)


def theirs(f, shape, seed, setting, sweeps, **arguments):
    first, added = setting
    start = teneva.rand(shape, first, seed=seed)
    # On matrices this small, BLAS's threads only slow it down.
    with serial_blas():
        return teneva.cross(
            lambda cells: f(cells.T), start, nswp=sweeps, dr_min=added, dr_max=added, **arguments
        )


def least_work(f, shape, seed, setting, error_of, tol):
    """Return the calls, the sweeps and the error with which teneva first meets `tol`, as an oracle finds them.

    Its cache is on, which saves calls. It is off when teneva is timed, which saves time.
    """
    info = {}
    cores = theirs(
        f,
        shape,
        seed,
        setting,
        100,
        info=info,
        cache={},
        m_cache_scale=np.inf,
        cb=lambda cores, *_: bool(error_of(cores) <= tol),
    )
    return info["m"], info["nswp"], error_of(cores)


def compare(report, options, name, function):
    f, shape, tol, seeds = (
        function.on_grid(),
        function.shape,
        function.tol,
        SEEDS[: 1 if options.quick else None],
    )
    cells = np.random.default_rng(2**32).integers(function.size, size=(function.order, FRESH_CELLS))
    values = f(cells)

    def error_of(cores):
        return np.linalg.norm(st.TensorTrain(cores)[tuple(cells)] - values) / np.linalg.norm(values)

    def ours():
        return [st.cross(f, shape, tol=tol, rng=seed, progress=False) for seed in seeds]

    def all_seeds(setting):
        """Like ours, its results are rounded, as its manual advises."""
        with serial_blas():
            sweeps = zip(seeds, (found[1] for found in work[setting]), strict=True)
            return [teneva.truncate(theirs(f, shape, seed, setting, count), tol) for seed, count in sweeps]

    work = {
        setting: [least_work(f, shape, seed, setting, error_of, tol) for seed in seeds]
        for setting in SETTINGS
    }
    runs = race(report, options, {"ours": ours}, {s: partial(all_seeds, s) for s in SETTINGS}, budget=4)
    mine, fastest = runs.pop("ours"), min(runs.values(), key=float)
    their_calls, _, their_error = min(tuple(map(median, zip(*found, strict=True))) for found in work.values())
    fits = mine.results[0]
    errors, calls = [error_of(fit.train) for fit in fits], median(fit.calls for fit in fits)
    times = "; ".join(f"{1e3 * float(side) / len(seeds):.3g} ms" for side in (mine, fastest))
    report.row(
        *(name, f"{function.size}^{function.order}", tol, f"{median(errors):.1e}; {their_error:.1e}"),
        *(f"{calls:,}; {their_calls:,}", times, fastest / mine),
    )
    report.target(f"{name}: the worst error / tol", max(errors) / tol, "at most", 3)
    report.target(f"{name}: our calls / teneva's", calls / their_calls, "at most", 1)
    report.target(f"{name}: teneva's time / ours", fastest / mine, "at least", 2)
