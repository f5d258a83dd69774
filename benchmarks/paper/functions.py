"""2. Two functions of one variable, folded to order 6"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import cases
import figures
import numpy as np
import report
from runs import ALS, CLOSE, RANDOM, RANDOMIZED, SIGMA, TS, fit

import sketchtt as st

SIGMAS = (0.0, SIGMA)


class Function(NamedTuple):
    name: str
    make: Callable
    interval: tuple[float, float]
    rank: int
    size: int
    runs: int

    def tensor(self, quick):
        return self.make((6,) * 4 if quick else (10,) * 6)


FUNCTIONS = (
    Function("sinc", cases.sinc, (-5, 5), rank=5, size=45, runs=5),
    Function("sin(4/x) cos(x²)", cases.oscillating, (0, 1), rank=20, size=1000, runs=1),
)


def median_run(function, data, method, sigma, options):
    """Return the error and the train of the median run: without σ, one wild run would swamp a mean."""
    runs, sweeps = (1, 3) if options.quick else (1, 20) if method == ALS else (function.runs, 100)
    settings = {"size": function.size, "sigma": sigma, "sweeps": sweeps, "workers": options.workers}
    trains = [fit(data, function.rank, method, seed=seed, **settings).train for seed in range(runs)]
    scored = [(st.relative_error(data, train, workers=options.workers), train) for train in trains]
    return sorted(scored, key=lambda pair: pair[0])[runs // 2]


def draw(axes, function, data, train, method):
    stride = max(1, data.size // 5000)
    truth, fitted = (array.ravel(order="F")[::stride] for array in (data, train.to_array()))
    x = np.linspace(*function.interval, len(truth))
    axes.plot(x, truth, color="0.75", linewidth=2.5)
    axes.plot(x, fitted, color=figures.STYLES[method]["color"], linewidth=0.7)
    axes.set(xlabel="x", ylim=(truth.min() - 0.4, truth.max() + 0.4))


def run(options):
    figure, grid = figures.panels(len(SIGMAS) * len(FUNCTIONS), len(RANDOMIZED), size=(4.6, 2.0))
    panels = iter(grid.flat)
    error, rows = {}, []
    for function in FUNCTIONS:
        name, data = function.name, function.tensor(options.quick)
        error[name, ALS], _ = median_run(function, data, ALS, 0.0, options)
        for sigma in SIGMAS:
            for method in RANDOMIZED:
                error[name, sigma, method], train = median_run(function, data, method, sigma, options)
                axes = next(panels)
                draw(axes, function, data, train, method)
                axes.set_title(
                    f"{name}, {method}, σ = {sigma:g}: error {error[name, sigma, method]:.3g}", size=10
                )
            rows.append([name, sigma, error[name, sigma, TS], error[name, sigma, RANDOM], error[name, ALS]])
    figures.save(figure, options.out, "functions")

    names = [function.name for function in FUNCTIONS]
    report.table(["Function", "σ", *RANDOMIZED, ALS], rows)
    report.verdicts(
        {
            "TT-TS is more accurate than TT-Random": [
                error[name, sigma, TS] < error[name, sigma, RANDOM] for name, sigma in product(names, SIGMAS)
            ],
            "The proximal term improves both": [
                error[name, SIGMA, method] < error[name, 0, method]
                for name, method in product(names, RANDOMIZED)
            ],
            "With it, TT-TS comes close to TT-ALS": [
                error[name, SIGMA, TS] <= CLOSE * error[name, ALS] for name in names
            ],
        }
    )
