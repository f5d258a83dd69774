"""The default method against every peer on dense data."""

from functools import partial

import cases
import numpy as np
import peers

from compare.timing import race
from compare.workloads import decompose, dense_case, true_error, tt_svd_error
from sketchtt.train.ranks import feasible_ranks

OURS = "sketchtt"
RANDOMIZED = "TensorLy randomized_svd"
GRAMS = ("Gram TT-SVD, full eigh", "Gram TT-SVD, partial eigh")
PEERS = {
    "TensorLy TT-SVD": peers.tensorly_svd,
    RANDOMIZED: peers.tensorly_randomized,
    "teneva": peers.teneva_svd,
    "tt-sketch": peers.tt_sketch,
    GRAMS[0]: peers.gram_svd,
    GRAMS[1]: partial(peers.gram_svd, partial=True),
}
SLOW_ON_VIDEO = ("TensorLy TT-SVD", "teneva")
VIDEO_FORMS = {
    "float32": lambda x: x.astype(np.float32),
    "uint8": lambda x: x.astype(np.uint8),
    "Fortran order": np.asfortranarray,
}
AS_ACCURATE = 1.01
LEAD_OVER_FASTEST = {"synthetic": 2, "sinc": 2, "oscillating": 2, "photo": 2, "pines": 3}
LEAD_OVER_RANDOMIZED = {"video30": 8, "video30, uint8": 8}
LEAD_OVER_GRAM = {"video30": 4}


def run(report, options):
    report.table(
        "The default method and its peers:", "case", "library", "time", "error / TT-SVD's", "time / ours"
    )
    outcomes = {}

    def compare(label, x, ranks, optimum, left_out=()):
        with report.attempt(label):
            outcomes[label] = measure(report, options, label, x, ranks, optimum, left_out)

    for name in cases.DENSE:
        with report.attempt(name):
            x, ranks = dense_case(name, options.quick)
            optimum = tt_svd_error(x, ranks)
            is_video = name == "video30"
            compare(name, x, ranks, optimum, SLOW_ON_VIDEO if is_video and not options.slow else ())
            for form, convert in VIDEO_FORMS.items() if is_video else ():
                compare(f"{name}, {form}", convert(x), ranks, optimum, (*SLOW_ON_VIDEO, "tt-sketch"))
    with report.attempt("high order"):
        x = cases.oscillating((2,) * (12 if options.quick else 24))
        ranks = feasible_ranks(x.shape, 4)
        compare(f"oscillating, order {x.ndim}", x, ranks, tt_svd_error(x, ranks))

    report.table(
        f"Against the fastest peer within {AS_ACCURATE}× of TT-SVD's error:",
        *("case", "our time", "our error / TT-SVD's", "peer", "its time", "its time / ours"),
    )
    for label, (runs, errors) in outcomes.items():
        with report.attempt(label):
            judge(report, label, runs, errors)


def measure(report, options, label, x, ranks, optimum, left_out):
    """Return each library's runs, and its error over TT-SVD's."""
    rivals = {name: partial(peer, x, ranks) for name, peer in PEERS.items() if name not in left_out}
    budget = 12 if x.size > 10**7 else 4
    runs = race(report, options, {OURS: partial(decompose, x, ranks)}, rivals, budget=budget)
    errors = {}
    for name, own in runs.items():
        with report.attempt(f"{label}, {name}"):
            errors[name] = true_error(x, own.results[0]) / optimum
            report.row(label, name, own, f"{errors[name]:.4f}", "" if name == OURS else own / runs[OURS])
            report.point(case=label, library=name, seconds=float(own), error=errors[name])
    return runs, errors


def judge(report, label, runs, errors):
    ours = runs[OURS]
    report.target(f"{label}: our error / TT-SVD's", errors[OURS], "at most", AS_ACCURATE)
    if label in LEAD_OVER_RANDOMIZED:
        lead = runs[RANDOMIZED] / ours
        report.target(f"{label}: {RANDOMIZED} / ours", lead, "at least", LEAD_OVER_RANDOMIZED[label])
    if label in LEAD_OVER_GRAM:
        lead = min((runs[name] for name in GRAMS), key=float) / ours
        report.target(f"{label}: the faster Gram TT-SVD / ours", lead, "at least", LEAD_OVER_GRAM[label])
    accurate = [name for name, error in errors.items() if name != OURS and error <= AS_ACCURATE]
    if not accurate:
        report.row(label, ours, f"{errors[OURS]:.4f}", "none", "", "")
        return
    fastest = min(accurate, key=lambda name: float(runs[name]))
    lead = runs[fastest] / ours
    report.row(label, ours, f"{errors[OURS]:.4f}", fastest, runs[fastest], lead)
    if label in LEAD_OVER_FASTEST:
        report.target(f"{label}: fastest accurate peer / ours", lead, "at least", LEAD_OVER_FASTEST[label])
