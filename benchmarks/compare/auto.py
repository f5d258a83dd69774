"""Whether "auto" picks well: its time over that of the fastest method that is as accurate."""

import math
from functools import partial

import cases

from compare.timing import race
from compare.workloads import decompose, true_error
from sketchtt.engine.planner import METHODS

# Shape, rank and density. A quick run takes the first and the last.
GRID = [
    ((30, 30, 30), 5, 1),
    ((150, 150, 150), 5, 1),
    ((150, 150, 150), 30, 1),
    ((2000, 50, 40), 10, 1),
    ((40, 50, 2000), 10, 1),
    ((1500, 1500), 20, 1),
    ((10,) * 6, 5, 1),
    ((4,) * 10, 4, 1),
    ((150, 150, 150), 5, 0.1),
    ((150, 150, 150), 5, 0.01),
    ((150, 150, 150), 15, 0.01),
    ((150, 150, 150), 5, 0.001),
    ((40, 40, 40), 3, 0.01),
]
AS_ACCURATE = 1.01
NOISY_METHODS = ("tt-ts", "tt-random", "one-pass")
SWEEPING = ("tt-als", "tt-ts", "tt-random")
# Above this rank the noisy methods take many times as long as the others.
HIGHEST_NOISY_RANK = 10
# Sweeps are cut off, and a method is not timed again, at this multiple of auto's time.
HOPELESS = 3


def run(report, options):
    report.table(
        f"`auto` against the fastest method within {AS_ACCURATE}× of the lower of its and TT-SVD's errors:",
        *("shape", "rank", "density", "auto ran", "time", "error / TT-SVD's", "fastest", "auto / fastest"),
    )
    slowdowns = []
    for shape, rank, density in (GRID[0], GRID[-1]) if options.quick else GRID:
        with report.attempt(f"shape {shape}, rank {rank}, density {density}"):
            slowdowns.append(compare(report, options, shape, rank, density))
    report.target("auto / the fastest accurate method, at worst", max(slowdowns, key=float), "at most", 1.3)


def tensor(shape, rank, density):
    if density < 1:
        return cases.clustered(shape, round(density * math.prod(shape)), 2 * rank)
    # The noise is a tenth of a typical cell.
    return cases.synthetic(0.1 * rank ** ((len(shape) - 1) / 2), shape=shape, rank=rank)


def compare(report, options, shape, rank, density):
    x = tensor(shape, rank, density)
    decompose(x, rank)
    calls = {"auto": partial(decompose, x, rank)}
    fits = {"auto": calls["auto"]()}
    patience = HOPELESS * fits["auto"].seconds
    for method in METHODS:
        if method != "auto" and (method not in NOISY_METHODS or rank <= HIGHEST_NOISY_RANK):
            calls[method] = partial(decompose, x, rank, method=method)
            with report.attempt(f"{method} on shape {shape}"):
                limit = {"callback": lambda sweep: sweep.seconds > patience} if method in SWEEPING else {}
                fits[method] = calls[method](**limit)
    errors = {method: true_error(x, fit) for method, fit in fits.items()}
    allowed = AS_ACCURATE * min(errors["auto"], errors["tt-svd"])
    accurate = [method for method in fits if method != "auto" and errors[method] <= allowed] or ["auto"]
    accurate.sort(key=lambda method: fits[method].seconds)
    promising = [method for method in accurate if fits[method].seconds <= patience] or accurate[:1]
    runs = race(report, options, {method: calls[method] for method in ("auto", *promising)}, budget=1.5)
    fastest = min(promising, key=lambda method: float(runs[method]))
    slowdown = runs["auto"] / runs[fastest]
    excess = errors["auto"] / errors["tt-svd"]
    label = "×".join(map(str, shape))
    report.row(label, rank, density, fits["auto"].method, runs["auto"], f"{excess:.4f}", fastest, slowdown)
    return slowdown
