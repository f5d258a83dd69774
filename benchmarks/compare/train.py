"""Random entries and rounding beside teneva, and sketched products beside exact ones."""

import operator
from functools import partial

import cases
import numpy as np
import teneva

import sketchtt as st
from compare.timing import race

# Order, mode size and rank.
TRAINS = [(6, 10, 5), (4, 200, 20), (10, 20, 30), (24, 2, 16)]
# teneva gathers a matrix for every entry, so it is fed batches, which keeps it in cache and in memory.
TENEVA_BATCH = 4096


def run(report, options):
    trains, count = (TRAINS[:1], 10**4) if options.quick else (TRAINS, 10**6)
    rng = np.random.default_rng(0)
    report.table(f"{count:,} random entries:", "train", "ours", "teneva", "teneva / ours")
    for sizes in trains:
        with report.attempt(f"entries of {sizes}"):
            compare_entries(report, options, decaying_train(*sizes, rng), count, rng)
    report.table(
        "Rounding. Errors and parameters are ours, then teneva's:",
        *("train", "tol", "ours", "teneva", "teneva / ours", "errors", "parameters"),
    )
    for order, size, rank in trains:
        with report.attempt(f"rounding at order {order}"):
            train = decaying_train(order, size, rank, rng)
            compare_rounding(report, options, "a + a", train + train, 1e-6)
            train = decaying_train(order, size, 2 * rank, rng, decay=1e-6 ** (1 / (2 * rank)))
            compare_rounding(report, options, "decaying", train, 1e-3)
    report.table(
        "Products of trains with decaying spectra. Sketched, then multiplied and rounded:",
        *("product", "goal", "sketched", "multiplied and rounded", "its time / ours", "errors", "parameters"),
    )
    with report.attempt("products"):
        compare_products(report, options, *((6, 4, 6) if options.quick else (10, 20, 30)), rng)


def decaying_train(order, size, rank, rng, decay=1.0):
    cores = [
        core * decay ** np.arange(core.shape[2])
        for core in cases.random_train([size] * order, rank, rng).cores
    ]
    return st.TensorTrain([core * np.sqrt(core.shape[2]) / np.linalg.norm(core) for core in cores])


def describe(train):
    return f"d = {train.ndim}, n = {train.shape[0]}, r = {max(train.ranks)}"


def teneva_entries(cores, table):
    starts = range(0, len(table), TENEVA_BATCH)
    return np.concatenate([teneva.get_many(cores, table[start : start + TENEVA_BATCH]) for start in starts])


def against_teneva(report, options, ours, theirs, **timing):
    runs = race(report, options, {"ours": ours}, {"teneva": theirs}, **timing)
    return runs["ours"], runs["teneva"]


def compare_entries(report, options, train, count, rng):
    table = rng.integers(train.shape[0], size=(count, train.ndim))
    calls = partial(train.__getitem__, tuple(table.T)), partial(teneva_entries, train.cores, table)
    # This check is also the warm-up, which on all the entries would take teneva too long.
    batch = table[:TENEVA_BATCH]
    expected = teneva_entries(train.cores, batch)
    np.testing.assert_allclose(train[tuple(batch.T)], expected, atol=1e-12 * np.abs(expected).max())
    ours, theirs = against_teneva(report, options, *calls, budget=6, warm_up=False)
    report.row(describe(train), ours, theirs, theirs / ours)
    report.target(f"entries, {describe(train)}: teneva / ours", theirs / ours, "at least", 3)


def compare_rounding(report, options, name, train, tol):
    calls = partial(train.round, tol=tol), partial(teneva.truncate, train.cores, tol)
    ours, theirs = against_teneva(report, options, *calls, budget=0.8)
    results = ours.results[0], st.TensorTrain(theirs.results[0])
    errors = "; ".join(f"{(result - train).norm() / train.norm():.1e}" for result in results)
    parameters = "; ".join(f"{result.n_parameters:,}" for result in results)
    label = f"{name}, {describe(train)}"
    report.row(label, tol, ours, theirs, theirs / ours, errors, parameters)
    report.target(f"rounding {label}: teneva / ours", theirs / ours, "at least", 1)


def compare_products(report, options, order, size, rank, rng):
    for decay, goals in ((0.3, [{"tol": 1e-6}]), (0.6, [{"rank": rank}, {"tol": 1e-2}, {"tol": 1e-4}])):
        a, b = (decaying_train(order, size, rank, rng, decay) for _ in range(2))
        for goal in goals:
            compare_product(report, options, f"a * b, decay {decay}", a.multiply, operator.mul, a, b, goal)
    cores = decaying_train(order, size**2, rank // 2, rng, decay=0.6).cores
    matrix = st.TrainMatrix([core.reshape(len(core), size, size, -1) for core in cores])
    label = f"m @ a, m of rank {rank // 2}"
    compare_product(report, options, label, matrix.matmul, operator.matmul, matrix, a, {"rank": rank})


def compare_product(report, options, label, sketched, exact, first, second, goal):
    calls = (
        {"ours": partial(sketched, second, **goal, rng=0)},
        {"plain": lambda: exact(first, second).round(**goal)},
    )
    ours, plain = race(report, options, *calls, budget=20).values()
    whole, results = exact(first, second), (ours.results[0], plain.results[0])
    energy = whole.dot(whole)
    errors = [(1 + (result.dot(result) - 2 * result.dot(whole)) / energy) ** 0.5 for result in results]
    ((name, value),) = goal.items()
    report.row(
        *(
            label,
            f"{name} {value:g}",
            ours,
            plain,
            plain / ours,
            "; ".join(f"{error:.3e}" for error in errors),
        ),
        "; ".join(f"{result.n_parameters:,}" for result in results),
    )
    report.target(f"{label}, {name} {value:g}: the time of rounding / ours", plain / ours, "at least", 10)
    report.target(
        f"{label}, {name} {value:g}: our error / that of rounding", errors[0] / errors[1], "at most", 1.1
    )
