"""The bytes of `compress` at a relative error, against SZ3, SPERR, ZFP, tthresh and an earlier release."""

import math
from statistics import geometric_mean

import cases
import compressors
import numpy as np
from compressors import relative_error

import sketchtt as st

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
# The bytes that commit 8473c05 wrote for those cases in turn, on one thread.
BYTES_OF_8473C05 = dict(zip(TTHRESH, (4_173, 4_911, 24_394, 157_289, 21_274, 137_631), strict=True))
PACKAGED = ("A1B", "hybrid height", "Indian Pines")
SHARED = ("vorticity", "wmag", "CAM rain", "CAM temperature", "ERA wind")


def ours(x, **goal):
    return st.compress(x, **goal, rng=0, workers=1, progress=False).to_bytes()


def decoded(data):
    return st.Compressed(data).to_array(workers=1)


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


def run(report, options):
    report.table(
        "Bytes at the same relative error:",
        *("data", "tol", *compressors.FILTERS, "tthresh", "8473c05", "ours", "the best peer / ours"),
    )
    ratios, growths = [], []
    for (name, tol), tthresh in list(TTHRESH.items())[: 1 if options.quick else None]:
        x, steps = cases.STORED[name](), 2 if options.quick else 14
        sizes = [*(peer_at_tolerance(peer, x, tol, steps)[0] for peer in compressors.FILTERS), tthresh]
        mine = checked(x, ours(x, tol=tol), relative_error, tol)
        earlier = BYTES_OF_8473C05[name, tol]
        ratios.append(min(sizes) / mine)
        growths.append(mine / earlier)
        report.point(data=name, value=tol, ours=mine, peer=min(sizes))
        report.row(name, tol, *(f"{size:,}" for size in (*sizes, earlier, mine)), f"{ratios[-1]:.2f}")
    report.target("`tol`: the peer's bytes / ours, at worst", min(ratios), "at least", 1)
    report.target("`tol`: the peer's bytes / ours, geometric mean", geometric_mean(ratios), "at least", 1.5)
    report.target("`tol`: our bytes / 8473c05's, at worst", max(growths), "at most", 1.15)
