"""Time, for experiments 1, 2 and 5

Everything that reads a clock is here, so that it can run alone on an idle machine.
"""

import os
import platform
import timeit

import figures
import numpy as np
import report
import synthetic
import video
from functions import FUNCTIONS
from runs import ALS, CLOSE, KEPT, RANDOM, RANDOMIZED, TS, errors, first_close, fit, is_sooner, seconds

import sketchtt as st

METHODS = (*RANDOMIZED, ALS, KEPT)


def mean_curve(fits):
    """Return the mean time and the mean error after each sweep."""
    return np.mean([(seconds(result), errors(result)) for result in fits], axis=0)


def synthetic_curves(options):
    def curve(noise, method, size):
        runs, sweeps = (1, 3) if options.quick else (3, 40 if method in RANDOMIZED else 10)
        pairs = synthetic.repeated_fits(noise, method, size, runs, sweeps, options)
        return mean_curve(result for _, result in pairs)

    for noise in synthetic.NOISES:
        unsized = {method: curve(noise, method, None) for method in (ALS, KEPT)}
        for size in synthetic.SIZES:
            yield (
                f"noise {noise}, m = {size}",
                {name: curve(noise, name, size) for name in RANDOMIZED} | unsized,
            )


def function_curves(options):
    for function in FUNCTIONS:
        data = function.tensor(options.quick)
        settings = {"size": function.size, "sweeps": 3 if options.quick else 30, "workers": options.workers}
        curves = {method: mean_curve([fit(data, function.rank, method, **settings)]) for method in METHODS}
        yield f"{function.name}, m = {function.size}", curves


def race(curves_by_case, name, folder):
    """Draw error against time, and return when each method came close to TT-ALS's final error."""
    figure, grid = figures.panels(len(curves_by_case) // 2, 2)
    arrivals = {}
    for axes, (case, curves) in zip(grid.flat, curves_by_case.items(), strict=True):
        arrivals[case] = {}
        for method, (times, curve) in curves.items():
            axes.loglog(times, curve, marker=".", markersize=4, **figures.STYLES[method])
            index = first_close(curve, curves[ALS][1, -1])
            arrivals[case][method] = None if index is None else times[index]
        axes.set(title=case, xlabel="seconds", ylabel="relative error")
        axes.minorticks_off()
    figures.legend_above(figure)
    figures.save(figure, folder, name)
    return arrivals


def sweep_seconds(data, rank, method, size, workers):
    """Differences leave out the first sweep, whose time includes the set-up."""
    return np.median(np.diff(seconds(fit(data, rank, method, size=size, sweeps=4, workers=workers))))


def sketch_seconds(data, size, workers):
    sketch = st.TensorSketch(data.shape, size, rng=0, hashes="independent")
    return np.median(timeit.repeat(lambda: sketch.apply_fibres(data, workers=workers), number=1, repeat=3))


def video_sweeps(options):
    rank, sizes = (4, (100, 200)) if options.quick else (20, (1000, 2000))
    times = {}
    for frames in (10, 30):
        data = video.clip(frames, options.quick)
        exact = sweep_seconds(data, rank, ALS, None, options.workers)
        for size in sizes:
            times[frames, size] = {
                **{method: sweep_seconds(data, rank, method, size, options.workers) for method in RANDOMIZED},
                ALS: exact,
                "Data sketch alone": sketch_seconds(data, size, options.workers),
            }
    return times


def is_first(arrival):
    return all(is_sooner(arrival[TS], arrival[other]) for other in (RANDOM, ALS))


def run(options):
    # The first calls include imports and the start of threads.
    for method in METHODS:
        fit(synthetic.tensor(0.1, 0, options.quick), 5, method, size=150, sweeps=1, workers=options.workers)
    trains = race(dict(synthetic_curves(options)), "synthetic-time", options.out)
    functions = race(dict(function_curves(options)), "functions-time", options.out)
    sweeps = video_sweeps(options)

    machine = f"{platform.machine()}, {st.instruction_set()} kernels, {os.cpu_count()} cores"
    print(f"Measured on {machine}, workers: {options.workers or 'one for each core'}.\n")
    print(f"Seconds to come within {CLOSE} times TT-ALS's final error:\n")
    report.table(["Case", *METHODS], [[case, *row.values()] for case, row in (trains | functions).items()])
    print("Seconds for a sweep on the video. TT-TS's time includes its data sketch:\n")
    columns = (ALS, RANDOM, TS, "Data sketch alone")
    report.table(["Frames", "m", *columns], [[*key, *map(row.get, columns)] for key, row in sweeps.items()])
    rows, sizes = sweeps.values(), sorted({size for _, size in sweeps})
    report.verdicts(
        {
            "Random train: TT-TS is the first to come close": list(map(is_first, trains.values())),
            "Functions: TT-TS is the first to come close": list(map(is_first, functions.values())),
            "Video: a TT-TS sweep is quicker than a TT-ALS sweep": [row[TS] < row[ALS] for row in rows],
            "Video: a TT-Random sweep is quicker than a TT-ALS sweep": [
                row[RANDOM] < row[ALS] for row in rows
            ],
            "Video: a TT-TS sweep is quicker than a TT-Random sweep": [row[TS] < row[RANDOM] for row in rows],
            "Video: three times the frames take TT-TS less than 1.5 times as long": [
                sweeps[30, size][TS] < 1.5 * sweeps[10, size][TS] for size in sizes
            ],
        }
    )
