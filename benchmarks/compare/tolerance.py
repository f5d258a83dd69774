"""A tolerance against Gram TT-SVD: on real cases, on a grid of others, and as the data grows."""

from functools import partial
from statistics import geometric_mean

import cases
import numpy as np
import peers

from compare.report import mebibytes
from compare.resident import decompose_apart
from compare.timing import race
from compare.workloads import decompose, dense_case, true_error, video_frames

COLUMNS = ("case", "tol", "ours", "Gram TT-SVD", "its time / ours", "error / tol", "parameters / its")
# Shapes, types and the slopes of their spectra, on which the planner's costs can be checked.
GRID = [
    ((200, 150, 120), "float64", 1.2),
    ((64, 300, 200), "float32", 1.5),
    ((2000, 50, 40), "float64", 1.0),
    ((30, 200, 300, 3), "int16", 1.3),
    ((300, 200, 3, 30), "float32", 1.2),
    ((40, 40, 40, 60), "float64", 1.8),
    ((8,) * 7, "float64", 2.6),
]


def run(report, options):
    leads = []
    tables = {
        "To a tolerance:": named_cases,
        "Random fields whose spectra fall as a power, and a smooth function:": grid_cases,
    }
    for title, cases_of in tables.items():
        report.table(title, *COLUMNS)
        for name, x, tolerances in cases_of(options.quick):
            for tol in tolerances:
                with report.attempt(name):
                    lead, size = compare(report, options, name, x, tol)
                    leads.append(float(lead))
                    report.target(f"{name} at {tol:g}: Gram TT-SVD / ours", lead, "at least", 1.2)
                    report.target(f"{name} at {tol:g}: our parameters / its", size, "at most", 1)
    report.target("geometric mean of Gram TT-SVD / ours", geometric_mean(leads), "at least", 3)
    with report.attempt("more_data"):
        more_data(report, options)


def named_cases(quick):
    video = video_frames(quick)
    yield "video30", video, [0.05]
    yield "video30, uint8, frames first", np.moveaxis(video, -1, 0).astype(np.uint8, order="C"), [0.05]
    yield "pines", dense_case("pines", quick)[0], [0.03, 0.01]
    yield "turbulence", cases.turbulence(32 if quick else 256), [1e-2, 1e-4]
    yield "oscillating", dense_case("oscillating", quick)[0], [1e-3]
    yield "oscillating, order 22", cases.oscillating((2,) * (12 if quick else 22)), [1e-6]


def grid_cases(quick):
    for shape, dtype, slope in GRID[: 1 if quick else None]:
        x = cases.power_law(shape, slope)
        yield (
            f"{'×'.join(map(str, shape))}, {dtype}",
            (x * (1e4 / np.abs(x).max())).astype(dtype),
            [0.1, 0.02],
        )
    yield "sinc", dense_case("sinc", quick)[0], [1e-5]


def compare(report, options, name, x, tol):
    """Write one row, and return our lead and the ratio of the parameters."""
    ours, peer = partial(decompose, x, None, tol=tol), partial(peers.gram_svd_within, x, tol)
    runs = race(report, options, {"ours": ours}, {"peer": peer}, budget=8 if x.size > 5e7 else 3)
    fit, lead = runs["ours"].results[0], runs["peer"] / runs["ours"]
    error = true_error(x, fit)
    if error > tol:
        raise ArithmeticError(f"the error is {error:g} at a tolerance of {tol:g}")
    size = fit.train.n_parameters / sum(core.size for core in runs["peer"].results[0])
    report.row(name, f"{tol:g}", runs["ours"], runs["peer"], lead, f"{error / tol:.3f}", f"{size:.3f}")
    report.point(case=name, tol=tol, leads=lead.values)
    return lead, size


def more_data(report, options, tol=0.05):
    """Each row of the small video stands ten times in the large one, so both need the same ranks."""
    video = video_frames(options.quick)
    small = video[::10].copy()
    sizes = {"small": small, "large": np.repeat(small, 10, axis=0)}
    works = {name: partial(decompose, x, None, tol=tol) for name, x in sizes.items()}
    runs = race(report, options, works, budget=5)
    growth, nbytes = runs["large"] / runs["small"], video.nbytes
    extra = decompose_apart(partial(video_frames, options.quick), rank=None, tol=tol).extra
    report.write(
        f"\nTen times the data at the same ranks takes {growth} times as long. "
        f"On video30 at {tol:g}, the extra memory is {mebibytes(extra)} beside its {mebibytes(nbytes)}."
    )
    report.target("ten times the data: time", growth, "at most", 11)
    report.target("video30: extra memory / the input's", extra / nbytes, "under", 0.5)
