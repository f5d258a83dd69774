"""4. The Indian Pines hyperspectral scene"""

from itertools import pairwise, product

import cases
import figures
import numpy as np
import report
from runs import ALS, RANDOM, RANDOMIZED, SIGMA, TS, fit

import sketchtt as st

SIGMAS = (0.0, SIGMA)


def measure(data, rank, method, size, sigma, options):
    """Return the mean errors of the first pixel and of the whole scene, and the first run's spectrum."""
    runs, sweeps = (1, 3) if options.quick else (1 if method == ALS else 2, 15)
    settings = {"size": size, "sigma": sigma, "sweeps": sweeps, "workers": options.workers}
    trains = [fit(data, rank, method, seed=seed, **settings).train for seed in range(runs)]
    spectra = np.array([train[0, 0, :] for train in trains])
    error = {
        "first pixel": np.linalg.norm(spectra - data[0, 0], axis=1).mean() / np.linalg.norm(data[0, 0]),
        "whole scene": np.mean([st.relative_error(data, train, workers=options.workers) for train in trains]),
    }
    return error, spectra[0]


def claims(error, sizes, part):
    return {
        f"TT-TS is more accurate than TT-Random: {part}": [
            error[sigma, size, TS][part] < error[sigma, size, RANDOM][part]
            for sigma, size in product(SIGMAS, sizes)
        ],
        f"Both improve as m grows: {part}": [
            error[sigma, large, method][part] < error[sigma, small, method][part]
            for sigma, method, (small, large) in product(SIGMAS, RANDOMIZED, pairwise(sizes))
        ],
        f"The proximal term improves both: {part}": [
            error[SIGMA, size, method][part] < error[0, size, method][part]
            for size, method in product(sizes, RANDOMIZED)
        ],
    }


def run(options):
    data, rank, sizes = cases.pines(), 20, (500, 1000, 2000)
    if options.quick:
        data, rank, sizes = data[::8, ::8, ::8], 4, (50, 100)
    exact, exact_spectrum = measure(data, rank, ALS, None, 0.0, options)
    figure, grid = figures.panels(len(SIGMAS), len(sizes), size=(3.5, 2.8), sharex=True, sharey=True)
    error, rows = {}, []
    for axes, (sigma, size) in zip(grid.flat, product(SIGMAS, sizes), strict=True):
        axes.plot(data[0, 0], color="0.75", linewidth=3, label="data")
        for method in RANDOMIZED:
            error[sigma, size, method], spectrum = measure(data, rank, method, size, sigma, options)
            axes.plot(spectrum, linewidth=1, **figures.STYLES[method])
        axes.plot(exact_spectrum, linewidth=1, **figures.STYLES[ALS])
        axes.set(title=f"σ = {sigma:g}, m = {size}", xlabel="band", ylabel="value at the first pixel")
        axes.label_outer()
        rows.append(
            [sigma, size, *(error[sigma, size, method][part] for part in exact for method in RANDOMIZED)]
        )
    grid[0, -1].legend()
    figures.save(figure, options.out, "pines")

    rows.append([ALS, "all", *(value for value in exact.values() for _ in RANDOMIZED)])
    report.table(["σ", "m", *(f"{method}, {part}" for part in exact for method in RANDOMIZED)], rows)
    report.verdicts(claims(error, sizes, "first pixel") | claims(error, sizes, "whole scene"))
