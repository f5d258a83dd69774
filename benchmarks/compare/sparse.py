"""Sparse tensors: a knowledge graph, counts, memory, growth with the entries, and the sketch kernel."""

from functools import partial

import cases
import numpy as np
import peers

import sketchtt as st
from compare.report import duration, mebibytes
from compare.resident import decompose_apart
from compare.timing import race
from compare.workloads import decompose, true_error
from sketchtt.train.ranks import feasible_ranks

RANK = 10
GRAPH_ERRORS = {"default": 0.93, "tt-ts": 0.935}


def run(report, options):
    on_files = (knowledge_graph, huge_shape)
    if not cases.SHARED_DATA.is_dir():
        report.write("\nFB15k-237 and med5 are skipped: the public sample files (../shared/data) are absent.")
        on_files = ()
    for part in (*on_files, counts, growth, kernel):
        with report.attempt(part.__name__):
            part(report, options)


def knowledge_graph(report, options):
    x = st.read(cases.SHARED_DATA / "real" / "fb15k237.tns.gz")
    if options.quick:
        corner = (x.coords < 300).all(axis=0)
        x = st.SparseTensor(x.coords[:, corner], x.values[corner])
    ranks = feasible_ranks(x.shape, RANK)
    ours = {"default": partial(decompose, x, ranks), "tt-ts": partial(decompose, x, ranks, method="tt-ts")}
    runs = race(report, options, ours, {"tt-sketch": partial(peers.tt_sketch, x, ranks)}, budget=5)
    report.table(f"FB15k-237 at rank {RANK}:", "method", "time", "error", "time / the default's")
    for name, own in runs.items():
        error = true_error(x, own.results[0])
        report.row(name, own, error, own / runs["default"])
        if name in GRAPH_ERRORS:
            report.target(f"FB15k-237, {name}: error", error, "at most", GRAPH_ERRORS[name])
    report.target("FB15k-237: tt-sketch's time / ours", runs["tt-sketch"] / runs["default"], "at least", 30)


def huge_shape(report, options):
    path = cases.SHARED_DATA / "formats" / "splatt_med5.tns.gz"
    fit, peak, _ = decompose_apart(path, rank=RANK, max_sweeps=1 if options.quick else None)
    report.write(
        f"\nmed5 at rank {RANK} takes {duration(fit.seconds)}, with a peak RSS of {mebibytes(peak)}."
    )
    report.target("med5: peak RSS in GiB", peak / 2**30, "under", 1)


def topics(shape, events, count, concentration=0.2):
    """Counts of events from topics of equal weight, each with a random distribution over each mode."""
    rng = np.random.default_rng(0)
    chances = [rng.dirichlet([concentration] * length, count) for length in shape]
    coords = [np.concatenate([rng.choice(len(p), events // count, p=p) for p in mode]) for mode in chances]
    return st.SparseTensor(coords, np.ones(len(coords[0])), shape)


def counts(report, options):
    shape, events, rank = (
        ((50, 8, 40, 40), 5000, 4) if options.quick else ((500, 24, 200, 200), 6 * 10**6, 24)
    )
    x = topics(shape, events, rank)
    calls = {
        "one worker": partial(decompose, x, rank, workers=1),
        "two workers": partial(decompose, x, rank, workers=2),
        "sweeps": partial(decompose, x, rank, workers=2, init="random", stop="never", max_sweeps=4),
    }
    runs = race(report, options, calls, budget=10)
    one, two = runs["one worker"], runs["two workers"]
    sweep = runs["sweeps"].timed_by(lambda fit: np.diff([own.seconds for own in fit.history]).mean())
    report.write(
        f"\n{events:,} counts from {rank} topics, shape {shape}, at rank {rank} take {two} on two workers "
        f"and {one} on one, at an error of {two.results[0].error:.4f}. An exact sweep takes {sweep}."
    )
    report.target("counts: the whole call / an exact sweep", two / sweep, "at most", 4.5)
    report.target("counts: one worker's time / two workers'", one / two, "at least", 1.5)


def growth(report, options):
    few, shape = (10**4, (1000,) * 3) if options.quick else (10**6, (10_000,) * 3)
    one_sweep = partial(decompose_apart, rank=RANK, max_sweeps=1, stop="never")
    sizes = {count: partial(one_sweep, partial(cases.scattered, shape, count)) for count in (few, 10 * few)}
    runs = race(report, options, sizes, budget=20, warm_up=False)
    times = {count: runs[count].timed_by(lambda footprint: footprint.result.seconds) for count in sizes}
    extra = {count: max(footprint.extra for footprint in runs[count].results) for count in sizes}
    report.table(f"The default's start and one sweep, shape {shape}:", "entries", "time", "rise in RSS")
    for count in sizes:
        report.row(f"{count:,}", times[count], mebibytes(extra[count]))
    report.target("ten times the entries: time", times[10 * few] / times[few], "at most", 12)
    report.target("ten times the entries: memory", extra[10 * few] / max(extra[few], 1), "at most", 12)


def sketch_by_bincount(x, tables, size):
    """The hash of all modes is formed once, and each mode's own part is taken out of it."""
    coords = x.coords
    hashed = [(buckets[index], signs[index]) for (buckets, signs), index in zip(tables, coords, strict=True)]
    total, signed = sum(buckets for buckets, _ in hashed), x.values.copy()
    for _, signs in hashed:
        signed *= signs
    return [
        np.bincount(index * size + (total - buckets) % size, signed * signs, length * size)
        .reshape(-1, size)
        .T
        for (buckets, signs), index, length in zip(hashed, coords, x.shape, strict=True)
    ]


def kernel(report, options):
    length, entries, size = (50, 10**4, 64) if options.quick else (1000, 5 * 10**6, 1024)
    x = cases.scattered((length,) * 3, entries)
    operator = st.TensorSketch(x.shape, size, rng=0)
    tables = [(factor.buckets, factor.signs) for factor in operator.factors]
    ways = {
        "ours": partial(operator.apply_fibres, x),
        "bincount": partial(sketch_by_bincount, x, tables, size),
    }
    runs = race(report, options, ways, budget=5)
    ours, plain = runs["ours"], runs["bincount"]
    np.testing.assert_allclose(ours.results[0], plain.results[0], atol=1e-9)
    report.write(
        f"\nSketching all modes of {entries:,} entries, shape {x.shape}, at m = {size} takes {ours}, "
        f"and {plain} by `numpy.bincount`."
    )
    report.target("sparse sketch: `numpy.bincount` / ours", plain / ours, "at least", 5)
