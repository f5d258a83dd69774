"""6. The sketch size: the bound, the need and the law"""

import math
from itertools import product

import cases
import figures
import numpy as np
import report
from core_problem import CoreProblem
from runs import SIGMA
from threadpoolctl import threadpool_limits

import sketchtt as st

FAMILIES = {"independent": {"color": "#0072b2"}, "contiguous": {"color": "#009e73", "linestyle": "--"}}
EPSILON = DELTA = 0.1
# The proof needs (SH)ᵀ SH to be this near to I.
DISTORTION = 0.5
GOALS = {
    "1 + ε": lambda draw: draw.excess <= EPSILON,
    "embedding": lambda draw: draw.spectral <= DISTORTION,
}
# Steps of about √2, all with quick Fourier transforms.
CANDIDATES = sorted(base << shift for base in (16, 24) for shift in range(11))
LAW_RANK = 5
# The law counts as true where the mean excess is within this factor of it.
LAW_MARGIN = 1.25


def problem_of(order, rank):
    return CoreProblem(order, rank, np.random.default_rng([order, rank]))


def bound(order, rank):
    return st.sketch_size_bound(order, rank, epsilon=EPSILON, delta=DELTA)


def needed_size(problem, hashes, goal, draws):
    """Return the first candidate at which at most a share δ of the sketches miss the goal, or None."""
    for size in (size for size in CANDIDATES if size > 2 * problem.unknowns):
        misses = 0
        for _ in range(draws):
            misses += not goal(problem.draw(size, hashes))
            if misses > DELTA * draws:
                break
        else:
            return size
    return None


def compare_bound_with_need(by_order, by_rank, draws, grid):
    """Take two lists of (order, rank), and draw each in a panel."""
    settings = list(dict.fromkeys(by_order + by_rank))
    columns = list(product(GOALS, FAMILIES))
    need = {
        (setting, goal, hashes): needed_size(problem_of(*setting), hashes, GOALS[goal], draws)
        for setting, (goal, hashes) in product(settings, columns)
    }
    for varied, (axes, line) in enumerate(zip(grid, (by_order, by_rank), strict=True)):
        names, x = ("order", "rank"), [setting[varied] for setting in line]
        axes.semilogy(x, [float(bound(*setting)) for setting in line], "o-", color="#d55e00", label="bound")
        for hashes, style in FAMILIES.items():
            sizes = [need[setting, "1 + ε", hashes] or math.nan for setting in line]
            axes.semilogy(x, sizes, marker="o", label=f"needed, {hashes}", **style)
        title = f"{names[1 - varied]} {line[0][1 - varied]}, ε = δ = {EPSILON}"
        axes.set(title=title, xlabel=names[varied], ylabel="sketch size m", xticks=x)
    grid[0].legend()
    report.table(
        ["Order", "Rank", "Bound", *(f"{goal}, {hashes}" for goal, hashes in columns)],
        [
            [*setting, f"{bound(*setting):.1e}", *(need[setting, *column] for column in columns)]
            for setting in settings
        ],
    )


def check_guarantees(settings, draws):
    """Sketch at the bound itself, which only the smallest problems allow."""
    rows, embeds, solves = [], [], []
    for (order, rank), hashes in product(settings, FAMILIES):
        problem, size = problem_of(order, rank), bound(order, rank)
        plain, proximal = ([problem.draw(size, hashes, sigma) for _ in range(draws)] for sigma in (0, SIGMA))
        distortions = np.array([draw.frobenius for draw in plain + proximal])
        excesses = np.array([[draw.excess for draw in group] for group in (plain, proximal)])
        embeds.append(np.mean(distortions > DISTORTION) <= DELTA)
        solves.extend(np.mean(excesses > EPSILON, axis=1) <= DELTA)
        rows.append([order, rank, hashes, size, distortions.max(), *excesses.max(axis=1)])
    worst = ["Worst distortion", "Worst excess, σ = 0", f"Worst excess, σ = {SIGMA}"]
    report.table(["Order", "Rank", "Hashes", "m", *worst], rows)
    return {
        "At the bound, S embeds the columns of H": embeds,
        "At the bound, an update is within 1 + ε": solves,
    }


def measure_law(orders, draws, axes):
    """Divide the mean excess by s / (m - s), at the rows for each unknown that the defaults use."""
    columns = list(product((6, 16, 80), FAMILIES))
    ratios = np.empty((len(orders), len(columns)))
    for (row, order), (column, (rows_each, hashes)) in product(enumerate(orders), enumerate(columns)):
        problem = problem_of(order, LAW_RANK)
        excess = np.mean([problem.draw(rows_each * problem.unknowns, hashes).excess for _ in range(draws)])
        ratios[row, column] = excess * (rows_each - 1)
    for line, (rows_each, hashes) in zip(ratios.T, columns, strict=True):
        color = {6: "#cc79a7", 16: "#0072b2", 80: "#e69f00"}[rows_each]
        label = f"m = {rows_each}s" if hashes == "independent" else None
        axes.plot(orders, line, marker=".", label=label, **FAMILIES[hashes] | {"color": color})
    axes.axhline(1, color="0.8", zorder=0)
    axes.set(title=f"rank {LAW_RANK}; dashed: contiguous", xlabel="order", xticks=orders)
    axes.set(ylabel="mean excess over s / (m − s)", ylim=(0, None))
    axes.legend()
    report.table(
        ["Order", *(f"m = {rows_each}s, {hashes}" for rows_each, hashes in columns)],
        [[order, *line] for order, line in zip(orders, ratios, strict=True)],
    )
    return {
        f"The excess is about s / (m − s) at order {order} (our claim)": abs(np.log(line))
        <= np.log(LAW_MARGIN)
        for order, line in zip(orders, ratios, strict=True)
    }


def measure_defaults(shapes, runs, workers):
    """Whole fits with every default, of a rank-4 train under noise of a tenth of its norm."""
    methods, rank, rows = ("one-pass", "two-pass", "tt-ts"), 4, []
    for shape in shapes:
        rng = np.random.default_rng(len(shape))
        data = cases.random_train(shape, rank, rng).to_array()
        data += 0.1 * data.std() * rng.standard_normal(shape)
        best = st.decompose(data, rank, method="tt-svd", workers=workers).error
        rows.append([f"{shape[0]}^{len(shape)}"])
        for method in methods:
            fits = [
                st.decompose(data, rank, method=method, rng=seed, workers=workers) for seed in range(runs)
            ]
            rows[-1].append(max(st.relative_error(data, fit, workers=workers) for fit in fits) / best)
    report.table(["Shape", *(f"{method}: worst error over TT-SVD's" for method in methods)], rows)


def run(options):
    if options.quick:
        orders, ranks, draws, at_bound, shapes = (3, 6), (2, 3), 10, [(3, 1)], [(8,) * 4]
    else:
        orders, ranks, draws, at_bound = (3, 4, 6, 8, 12, 16, 24), (2, 5, 10, 15), 40, [(3, 2), (4, 2)]
        shapes = [(32,) * 4, (10,) * 6, (4,) * 10, (2,) * 20]
    figure, (grid,) = figures.panels(1, 3, size=(3.7, 3.2))
    by_order, by_rank = [(order, LAW_RANK) for order in orders], [(4, rank) for rank in ranks]
    # These matrices are too small for threads to help.
    with threadpool_limits(1):
        compare_bound_with_need(by_order, by_rank, draws, grid[:2])
        claims = check_guarantees(at_bound, draws // 2) | measure_law(orders, 2 * draws, grid[2])
    figures.save(figure, options.out, "sizes")
    measure_defaults(shapes, 1 if options.quick else 3, options.workers)
    report.verdicts(claims)
