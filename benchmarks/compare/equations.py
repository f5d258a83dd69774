"""Linear systems beside torchTT's AMEn, and a ground state beside TeNPy's DMRG, all on one thread.

torchTT needs PyTorch, so it is not among the requirements. Without it, only our side of its rows is measured.
"""

import logging
import warnings
from functools import partial
from importlib.util import find_spec
from itertools import pairwise

import numpy as np
from equations import convection, fokker_planck, heisenberg, poisson, poisson_in_digits, second_difference

import sketchtt as st
from compare.report import duration
from compare.timing import race
from sketchtt._support.threads import serial_blas

TOL = 1e-6
# Of the open chain of 30 spins.
GROUND_ENERGY = -13.1113557586
# torchTT's third preconditioner inverts large blocks, and is 30 to 50 times as slow on long modes.
PRECONDITIONERS, FOR_DIGITS = (None, "c"), (None, "c", "r")


def run(report, options):
    with serial_blas():
        for part in (systems, stall, ground_state, local_minima, terms, scaling):
            with report.attempt(part.__name__):
                part(report, options)


def ours(a, b, steps):
    """Return the solution of each step, whose right-hand side and first guess are the last solution."""
    trains = [b]
    for _ in range(steps):
        init = trains[-1] if steps > 1 else None
        trains.append(st.solve(a, trains[-1], tol=TOL, init=init, rng=0, workers=1, progress=False).train)
    return [train.cores for train in trains]


def theirs(a, b, steps, preconditioner):
    import torch
    import torchtt

    torch.set_num_threads(1)
    torch.manual_seed(0)
    matrix, *trains = (torchtt.TT([torch.from_numpy(core) for core in own.cores]) for own in (a, b))
    for _ in range(steps):
        init = trains[-1] if steps > 1 else None
        trains.append(
            torchtt.solvers.amen_solve(matrix, trains[-1], x0=init, eps=TOL, preconditioner=preconditioner)
        )
    return [[core.numpy() for core in train.cores] for train in trains]


def judged(a, runs):
    """Return the largest residual of any step, by the algebra of trains, and the last rank."""
    trains = [st.TensorTrain(cores) for cores in runs.results[0]]
    residuals = [(a @ x - b).norm() / b.norm() for b, x in pairwise(trains)]
    return max(residuals), max(trains[-1].ranks)


def systems(report, options):
    points, digits = (8, 4) if options.quick else (64, 10)
    cases = [
        (f"Poisson, {points}^10", poisson(10, points), 1, 2),
        (f"Poisson, {points}^20", poisson(20, points), 1, 2),
        (f"Poisson, {2**digits}² in binary digits", poisson_in_digits(digits, 2), 1, 1),
        ("the same, with digits that alternate", poisson_in_digits(digits, 2, interleaved=True), 1, 1),
        (f"convection and diffusion, {points}^8", convection(8, points), 1, 1),
        (f"Fokker-Planck, {points * 3 // 4}^6, ten steps", fokker_planck(6, points * 3 // 4), 10, 1),
    ]
    report.table(
        f"Linear systems at tol={TOL:g}. Ours, then torchTT's with its fastest preconditioner:",
        *("problem", "times", "residuals", "ranks", "torchTT's time / ours"),
    )
    for name, (a, b), steps, factor in cases[:: 5 if options.quick else 1]:
        choices = (FOR_DIGITS if max(b.shape) == 2 else PRECONDITIONERS) if find_spec("torchtt") else ()
        peers = {f"torchTT, {choice}": partial(theirs, a, b, steps, choice) for choice in choices}
        runs = race(report, options, {"ours": partial(ours, a, b, steps)}, peers, budget=20)
        sides = [runs.pop("ours"), *sorted(runs.values(), key=float)[:1]]
        residuals, ranks = zip(*(judged(a, side) for side in sides), strict=True)
        report.row(
            *(name, "; ".join(map(str, sides)), "; ".join(f"{residual:.1e}" for residual in residuals)),
            *("; ".join(map(str, ranks)), sides[1] / sides[0] if runs else "not installed"),
        )
        report.target(f"{name}: residual / tol", residuals[0] / TOL, "at most", 1)
        if runs:
            report.target(f"{name}: torchTT's time / ours", sides[1] / sides[0], "at least", factor)
        if runs and factor > 1:
            report.target(f"{name}: our rank / torchTT's", ranks[0] / ranks[1], "at most", 1)


def stall(report, options):
    a, b = poisson_in_digits(20, 1)
    with warnings.catch_warnings(action="ignore", category=st.AccuracyWarning):
        found = [st.solve(a, b, tol=TOL, rng=seed, workers=1) for seed in range(1 if options.quick else 20)]
    worst = max(found, key=lambda solution: solution.residual)
    report.write(f"\nPoisson on 2^20 points, the worst of {len(found)} seeds, in {duration(worst.seconds)}:")
    report.write(f"{worst.stop_reason}. {worst.reason}")
    report.target("Poisson on 2^20 points: residual", worst.residual, "under", 2e-4)
    report.target("Poisson on 2^20 points: sweeps", max(solution.sweeps for solution in found), "at most", 8)


def dmrg(spins, rank, conserve):
    """Return a call that finds the energy. Building the model is left out, as building our matrix is."""
    from tenpy import MPS, SpinChain
    from tenpy.algorithms.dmrg import TwoSiteDMRGEngine

    logging.getLogger("tenpy").setLevel(logging.ERROR)
    model = SpinChain({"L": spins, "Jx": 1, "Jy": 1, "Jz": 1, "bc_MPS": "finite", "conserve": conserve})

    def energy():
        state = MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
        # Its defaults take one more sweep and longer iterations, for the same energy.
        settings = {"max_E_err": 1e-4, "max_S_err": 1, "lanczos_params": {"N_max": 4}, "combine": True}
        limits = {"trunc_params": {"chi_max": rank, "svd_min": 1e-10}, "max_trunc_err": None}
        return TwoSiteDMRGEngine(state, model, settings | limits).run()[0]

    return energy


def ground_state(report, options):
    spins, rank = (8, 8) if options.quick else (30, 64)
    h = heisenberg(spins)
    mine = {"ours": lambda: st.eigsh(h, rank=rank, rng=0, workers=1, progress=False).values[0]}
    peers = {
        name: dmrg(spins, rank, conserve)
        for name, conserve in (("TeNPy", None), ("TeNPy, told that Sz is conserved", "Sz"))
    }
    runs = race(report, options, mine, peers, budget=30)
    report.table(f"The open Heisenberg chain of {spins} spins, at rank {rank}:", "solver", "time", "energy")
    for name, side in runs.items():
        report.row(name, side, f"{side.results[0]:.11f}")
    mine = runs.pop("ours")
    report.target("Heisenberg: error of the energy", abs(mine.results[0] - GROUND_ENERGY), "at most", 1e-8)
    report.target("Heisenberg: TeNPy's time / ours", min(runs.values(), key=float) / mine, "at least", 1)


def local_minima(report, options):
    """The least cell of a random train is an eigenvalue among many others that each have no residual."""
    seeds = range(2 if options.quick else 20)
    report.table("The lowest eigenvalue of random diagonal matrices of rank 3:", "shape", "found")
    for shape in ((6,) * 4, (2,) * 16, (5,) * 7, (20,) * 4):
        found = 0
        for seed in seeds:
            diagonal = st.TensorTrain.random(shape, 3, rng=seed)
            lowest = st.eigsh(st.TrainMatrix.from_diagonal(diagonal), rng=seed, workers=1).values[0]
            found += np.isclose(lowest, diagonal.to_array().min())
        report.row(f"{shape[0]}^{len(shape)}", f"{found} of {len(seeds)}")


def terms(report, options):
    order, points = (4, 8) if options.quick else (20, 64)
    second, eye = second_difference(points), np.eye(points)

    def by_rounding():
        factors = ([second if j == k else eye for j in range(order)] for k in range(order))
        return sum(map(st.TrainMatrix.from_kronecker, factors)).round(tol=1e-12)

    direct = partial(st.TrainMatrix.from_terms, (points,) * order, [{k: second} for k in range(order)])
    runs = race(report, options, {"from_terms": direct, "summing and rounding": by_rounding}, budget=20)
    report.table(f"A Kronecker sum of {order} terms of size {points}:", "way", "time", "rank")
    for name, side in runs.items():
        report.row(name, side, max(side.results[0].ranks))
    report.target(
        "summing and rounding / from_terms", runs["summing and rounding"] / runs["from_terms"], "at least", 50
    )


def scaling(report, options):
    """The solutions need more than the rank allowed, so every bond is held at it."""
    orders, sweeps = (4, 8) if options.quick else (50, 500), 4
    limits = {"tol": 1e-12, "max_sweeps": sweeps, "rng": 0, "workers": 1, "progress": False}

    def system(order):
        return partial(st.solve, *poisson(order, 32), rank=4, **limits)

    def chain(order):
        init = st.TensorTrain.random((2,) * order, 4, rng=0)
        return partial(st.eigsh, heisenberg(order), rank=4, init=init, **limits)

    report.table(
        f"A whole call of {sweeps} sweeps at rank 4:", "solver", *(f"order {d}" for d in orders), "ratio"
    )
    for name, make in (("solve", system), ("eigsh", chain)):
        with warnings.catch_warnings(action="ignore", category=st.AccuracyWarning):
            short, long = race(report, options, {order: make(order) for order in orders}, budget=20).values()
        report.row(name, short, long, long / short)
        report.target(f"{name}: time at ten times the order", long / short, "at most", 12)
