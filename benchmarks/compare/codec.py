"""The bytes and the speed of `compress` at a bound on every cell, beside SZ3 and SPERR, on one thread."""

from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

import cases
import compressors
import numpy as np
from compressors import largest_error

from compare.small_files import SHARED, bound_for, checked, decoded, ours
from compare.timing import race, timed
from sketchtt._kernels.dispatch import instruction_set

SHARES_OF_RANGE = (1e-2, 1e-3, 1e-4)
# The fields, and the bytes that commit 8473c05 wrote for them at those bounds, on one thread.
BYTES_OF_8473C05 = {
    "vorticity": (71_813, 273_694, 508_373),
    "wmag": (123_753, 386_951, 687_655),
    "CAM temperature": (36_129, 343_403, 1_802_450),
    "CAM rain": (142_963, 659_721, 1_334_663),
    "ERA wind": (8_050, 46_506, 228_376),
    "Indian Pines": (322_063, 1_381_467, 3_019_551),
    "CAM chunk": (2_854, 21_560, 111_741),
    "CAM map": (4_181, 17_088, 31_927),
    "spheres": (151_639, 399_314, 579_611),
    "blast": (123_176, 177_322, 269_502),
    "series": (53_034, 215_373, 952_432),
}
SHORT_AXES_OF_8473C05 = (5_199, 14_151, 31_000)
MAP = "CAM map"
FROM_SHARED = (*SHARED, "CAM chunk", MAP)
# We keep zeros, which costs bytes, and the peers do not.
MANY_ZEROS = ("CAM rain",)
EFFORTS, SHARE_FOR_EFFORTS = ("fast", "default", "best"), 1e-3
WORKS = ("encode", "decode")
# The least speeds over SZ3's, for each of the works.
SPEED_TARGETS = {"avx512": (1.5, 1.3), "avx2": (1.1, 1)}
ROUNDS_SECONDS = 0.5
# One timing may be off by this factor.
NEAR = 3


class Result(NamedTuple):
    """One field at one bound: bytes over ours, and for each work our speed over SZ3's."""

    name: str
    peer: float
    earlier: float
    speeds: dict


def run(report, options):
    names = [name for name in BYTES_OF_8473C05 if cases.SHARED_DATA.is_dir() or name not in FROM_SHARED]
    fields = {name: load(name, options) for name in (names[-1:] if options.quick else names)}
    report.table(
        "At the same `max_error`, on one thread. Speeds are in MB/s, ours and then SZ3's:",
        *("data", "bound / range", "SZ3", "SPERR", "8473c05", "ours", "the better peer / ours"),
        *("error / bound", "encode", "over SZ3", "decode", "over SZ3"),
    )
    results = [
        compare(report, options, name, x, share, earlier)
        for name, x in fields.items()
        for share, earlier in zip(SHARES_OF_RANGE, BYTES_OF_8473C05[name], strict=True)
    ]
    judge(report, results)
    compare_short_axes(report, load("eight short axes", options))
    compare_efforts(report, options, fields.values())


def load(name, options):
    x = cases.STORED[name]().astype(np.float32)
    return x.ravel()[: 2**14].copy() if options.quick else x


def compare(report, options, name, x, share, earlier):
    """A peer is simply given the bound. It is not penalised if rounding takes it slightly beyond."""
    bound = bound_for(x, share)
    data = ours(x, max_error=bound)
    mine = checked(x, data, largest_error, bound)
    sz3, calls = best_of_sz3(x, bound)
    sperr = min(
        compressors.encode(view, compressors.FILTERS["SPERR"](bound)).nbytes
        for view in compressors.views(compressors.folded(x))
    )
    own = {"encode": partial(ours, x, max_error=bound), "decode": partial(decoded, data)}
    speeds, cells = {}, []
    for work in WORKS:
        # Both have run already. SZ3 has no threads to wait for, so it is not entered as a peer.
        runs = race(
            report, options, {"ours": own[work], "SZ3": calls[work]}, budget=ROUNDS_SECONDS, warm_up=False
        )
        speeds[work] = float(runs["SZ3"] / runs["ours"])
        cells += [" / ".join(f"{x.nbytes / float(side) / 1e6:.0f}" for side in runs.values())]
        cells += [f"{speeds[work]:.2f}"]
    peer, error = min(sz3, sperr), largest_error(x, decoded(data)) / bound
    report.point(data=name, value=share, ours=mine, peer=peer, **speeds)
    sizes = (f"{size:,}" for size in (sz3, sperr, earlier, mine))
    report.row(name, share, *sizes, f"{peer / mine:.2f}", f"{error:.3f}", *cells)
    return Result(name, peer / mine, earlier / mine, speeds)


def best_of_sz3(x, bound):
    """Return SZ3's fewest bytes on any view of `x`, and its quickest call on any for each work.

    It is five times slower on some views, as when an axis has 42 cells or fewer, which must not flatter us.
    """
    sizes, encodings, decodings = [], [], []
    for view in compressors.all_views(x):
        encode = partial(compressors.encode, view, compressors.FILTERS["SZ3"](bound))
        seconds, stored = timed(encode)
        decode = partial(compressors.decode, stored)
        sizes.append(stored.nbytes)
        encodings.append((seconds, encode))
        decodings.append((timed(decode)[0], decode))
    return min(sizes), {"encode": quickest(encodings), "decode": quickest(decodings)}


def quickest(timings):
    """Return the quickest of some calls that were timed once. Those that came near are timed again."""
    least = min(seconds for seconds, _ in timings)
    near = [call for seconds, call in timings if seconds <= NEAR * least]
    return min(near, key=least_seconds) if len(near) > 1 else near[0]


def least_seconds(call):
    return min(timed(call)[0] for _ in range(2))


def judge(report, results):
    build = instruction_set()
    for work, least in zip(WORKS, SPEED_TARGETS.get(build, SPEED_TARGETS["avx2"]), strict=True):
        speeds = [result.speeds[work] for result in results]
        report.target(
            f"{work} with {build}: speed / SZ3's, geometric mean", geometric_mean(speeds), "at least", least
        )
    if speeds := [result.speeds["encode"] for result in results if result.name == MAP]:
        report.target("encode one map: speed / SZ3's, at worst", min(speeds), "at least", 1)
    leads = geometric_mean(result.peer for result in results)
    report.target("the better peer's bytes / ours, geometric mean", leads, "at least", 1.5)
    for has_zeros, least, most in ((False, 1.05, 1.15), (True, 0.9, 1.35)):
        if group := [result for result in results if (result.name in MANY_ZEROS) == has_zeros]:
            worst = "at worst" + " with many zeros" * has_zeros
            lead, growth = min(each.peer for each in group), 1 / min(each.earlier for each in group)
            report.target(f"the better peer's bytes / ours, {worst}", lead, "at least", least)
            report.target(f"our bytes / 8473c05's, {worst}", growth, "at most", most)


def compare_short_axes(report, x):
    report.table("Bytes for eight short axes:", "bound / range", "8473c05", "ours")
    growths = []
    for share, earlier in zip(SHARES_OF_RANGE, SHORT_AXES_OF_8473C05, strict=True):
        bound = bound_for(x, share)
        mine = checked(x, ours(x, max_error=bound), largest_error, bound)
        growths.append(mine / earlier)
        report.row(share, f"{earlier:,}", f"{mine:,}")
    report.target("eight short axes: our bytes / 8473c05's, at worst", max(growths), "at most", 1.15)


def compare_efforts(report, options, fields):
    report.table(
        f"The efforts at a bound of {SHARE_FOR_EFFORTS:g} of the range, as geometric means over the fields:",
        *("effort", "bytes / the default's", "at worst", "encode, MB/s", "decode, MB/s"),
    )
    rows = {effort: [] for effort in EFFORTS}
    for x in fields:
        bound = bound_for(x, SHARE_FOR_EFFORTS)
        calls = {effort: partial(ours, x, max_error=bound, effort=effort) for effort in EFFORTS}
        encoding = race(report, options, calls, budget=ROUNDS_SECONDS, warm_up=False)
        files = {effort: runs.results[0] for effort, runs in encoding.items()}
        for effort, data in files.items():
            size = checked(x, data, largest_error, bound) / len(files["default"])
            seconds = float(encoding[effort]), least_seconds(partial(decoded, data))
            rows[effort].append((size, *(x.nbytes / 1e6 / each for each in seconds)))
    for effort, measured in rows.items():
        sizes, *speeds = zip(*measured, strict=True)
        means = (f"{geometric_mean(each):.0f}" for each in speeds)
        report.row(effort, f"{geometric_mean(sizes):.2f}", f"{max(sizes):.2f}", *means)
