"""A large .npy file against plain reads of it."""

import os
import tempfile
from functools import partial
from pathlib import Path

import cases
import numpy as np

from compare.report import mebibytes
from compare.resident import decompose_apart
from compare.timing import race

RANK = 10
NOISE = 0.1
SLICES_AT_A_TIME = 8
READ_BYTES = 16 << 20


def run(report, options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cube.npy"
        write_cube(path, 176 if options.quick else 1024)
        contenders = {"ours": partial(decompose_apart, path, rank=RANK), "read": partial(read_through, path)}
        runs = race(report, options, contenders, budget=25, warm_up=False)
        size = path.stat().st_size
    ours = runs["ours"].timed_by(lambda footprint: footprint.result.seconds)
    fit, peak = ours.results[0].result, max(footprint.peak for footprint in ours.results)
    report.table(
        f"A file of rank {RANK} plus noise, just written, so perhaps in the system's cache:",
        *("size", "method", "passes", "error", "time", "one read by `readinto`", "peak RSS"),
    )
    report.row(mebibytes(size), fit.method, fit.passes, fit.error, ours, runs["read"], mebibytes(peak))
    report.target("passes", fit.passes, "at most", 2)
    report.target("peak RSS in GiB", peak / 2**30, "under", 1)
    report.target("time / as many reads", ours / runs["read"] * (1 / fit.passes), "at most", 2)


def write_cube(path, side):
    rng = np.random.default_rng(0)
    first, middle, last = cases.random_train((side,) * 3, RANK, rng).cores
    rest = (middle @ last[..., 0]).reshape(RANK, -1) / RANK
    # Windows on one pool of noise are far cheaper than fresh draws, and as far from low rank.
    pool = NOISE * rng.standard_normal(2 * side**2)
    offsets = iter(rng.choice(side**2, side, replace=False))
    block = np.empty((SLICES_AT_A_TIME, side**2))
    with path.open("wb") as file:
        header = {"descr": block.dtype.str, "fortran_order": False, "shape": (side,) * 3}
        np.lib.format.write_array_header_1_0(file, header)
        for weights in first.reshape(-1, SLICES_AT_A_TIME, RANK):
            for row in np.matmul(weights, rest, out=block):
                row += pool[next(offsets) :][: side**2]
            file.write(block)
        # Otherwise the system would still be writing during the timed reads.
        file.flush()
        os.fsync(file.fileno())


def read_through(path):
    buffer = bytearray(READ_BYTES)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
