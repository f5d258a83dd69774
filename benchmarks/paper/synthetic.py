"""1. A random train of order 6, with noise"""

from itertools import product

import cases
import figures
import numpy as np
import report
from runs import ALS, RANDOM, RANDOMIZED, TS, errors, first_close, fit, is_sooner

import sketchtt as st

RANK = 5
NOISES = (0.1, 0.01)
SIZES = (150, 200)


def tensor(noise, seed, quick):
    return cases.synthetic(noise, seed, shape=(6,) * 4 if quick else (10,) * 6, rank=RANK)


def repeated_fits(noise, method, size, runs, sweeps, options):
    """Yield each run's tensor and fit. The seeds differ, so that the hashes owe nothing to the data."""
    for seed in range(runs):
        data = tensor(noise, seed, options.quick)
        yield (
            data,
            fit(data, RANK, method, size=size, sweeps=sweeps, seed=runs + seed, workers=options.workers),
        )


def mean_errors(noise, method, size, options):
    """Return the mean error after each sweep, and the mean of the exact final errors."""
    runs, sweeps = (2, 4) if options.quick else (10, 10 if method == ALS else 50)
    curves, finals = [], []
    for data, result in repeated_fits(noise, method, size, runs, sweeps, options):
        curves.append(errors(result))
        finals.append(st.relative_error(data, result, workers=options.workers))
    return np.mean(curves, axis=0), np.mean(finals)


def run(options):
    figure, grid = figures.panels(len(NOISES), len(SIZES), sharex=True, sharey="row")
    exact = {noise: mean_errors(noise, ALS, None, options) for noise in NOISES}
    rows, needed, stalls = [], {}, {}
    for axes, (noise, size) in zip(grid.flat, product(NOISES, SIZES), strict=True):
        results = {method: mean_errors(noise, method, size, options) for method in RANDOMIZED}
        results[ALS] = exact[noise]
        for method, (curve, _) in results.items():
            axes.semilogy(np.arange(1, len(curve) + 1), curve, **figures.STYLES[method])
            index = first_close(curve, exact[noise][1])
            needed[noise, size, method] = None if index is None else index + 1
        axes.axhline(exact[noise][1], color="0.8", linewidth=0.8, zorder=0)
        axes.set(title=f"noise {noise}, m = {size}", xlabel="sweep", ylabel="mean relative error")
        sampled, _ = results[RANDOM]
        stalls[noise, size] = sampled[-1] > sampled[0] / 10
        finals = [final for _, final in results.values()]
        rows.append([noise, size, *finals, *(needed[noise, size, method] for method in results)])
    figures.legend_above(figure)
    figures.save(figure, options.out, "synthetic")

    methods = (*RANDOMIZED, ALS)
    report.table(
        ["Noise", "m", *(f"{name} error" for name in methods), *(f"{name} sweeps" for name in methods)], rows
    )
    small = SIZES[0]
    report.verdicts(
        {
            f"TT-TS comes close to TT-ALS at m = {small}": [needed[n, small, TS] is not None for n in NOISES],
            f"TT-Random gains less than a digit at m = {small}": [stalls[n, small] for n in NOISES],
            "TT-TS needs fewer sweeps than TT-Random": [
                is_sooner(needed[n, m, TS], needed[n, m, RANDOM]) for n, m in product(NOISES, SIZES)
            ],
        }
    )
