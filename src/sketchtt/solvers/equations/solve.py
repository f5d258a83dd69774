"""A whole run on an equation: its scale, its start, and its result in the user's units."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt._support.progress import Progress
from sketchtt._support.threads import serial_blas
from sketchtt.solvers.als.sweep import proximal_als
from sketchtt.solvers.equations.control import EquationControl
from sketchtt.solvers.equations.eigen import EigenSubproblems
from sketchtt.solvers.equations.enriched import EnrichedSubproblems
from sketchtt.solvers.equations.linear import LinearSubproblems
from sketchtt.solvers.equations.projection import Projection
from sketchtt.solvers.equations.scaled import ScaledMatrix
from sketchtt.train.arithmetic import add
from sketchtt.train.cores import (
    Cores,
    as_double,
    in_type,
    random_cores,
    ranks_of,
    shape_of,
    times_core,
)
from sketchtt.train.orthogonal import move_center, right_orthogonalize
from sketchtt.train.ranks import feasible_ranks
from sketchtt.train.resizing import with_ranks
from sketchtt.train.rounding import round_cores
from sketchtt.train.scaling import scale_by_power_of_two


class Request(NamedTuple):
    """Checked arguments. A `tol` of 0 asks for the best that the d + 1 `caps` allow."""

    tol: float
    caps: tuple[int, ...]
    init: Sequence[Cores]
    max_sweeps: int
    rng: np.random.Generator
    workers: int
    progress: Progress


def solve_system(
    matrix: Cores, target: Cores, exponent: int, request: Request
) -> tuple[Cores, EquationControl]:
    """Return the solution and the record of the sweeps. `target` and `exponent` are b, orthogonalised."""
    with serial_blas():
        scaled = ScaledMatrix(matrix)
        exponent -= scaled.exponent
        guess, own = right_orthogonalize(as_double(request.init[0])) if request.init else (target, None)
        # Without a guess of a possible size, the sweeps begin from zero.
        weight = 0.0 if own is None or abs(own - exponent) > 60 else 2.0 ** (own - exponent)
        problem, control = _sweep_system(scaled, target, guess, weight, request)
        rules = tuning.Convergence
        if control.stop_reason in ("precision", "progress") and problem.least_gain < rules.suspect:
            if control.best_error > rules.useless:
                problem.refuse_singular(rules.nearly_singular)
            # A step of inverse iteration, which raises an error if it finds a null vector.
            rough = round_cores(right_orthogonalize(problem.most_shrunk)[0], request.caps, rules.probe_tol)
            _sweep_system(scaled, rough, rough, 0.0, request._replace(max_sweeps=rules.probe_sweeps))
    return scale_by_power_of_two(control.best.trains[0], exponent), control


def lowest_states(matrix: Cores, count: int, request: Request) -> tuple[int, EquationControl]:
    """Return the power of two that eigenvalues and residuals lack, and the record of the sweeps."""
    with serial_blas():
        scaled, shape = ScaledMatrix(matrix), shape_of(matrix)
        if not scaled.is_hermitian:
            raise ValueError(
                f"the matrix is not Hermitian: it differs from its conjugate transpose by "
                f"{scaled.asymmetry:.2g} of its norm; (h + h.H) / 2 is its Hermitian part"
            )
        dtype = np.result_type(scaled.cores[0], *(cores[0] for cores in request.init))
        ranks = feasible_ranks(shape, -(-tuning.Enrichment.first_rank // count))
        missing = [random_cores(shape, ranks, dtype, request.rng) for _ in range(count - len(request.init))]
        guesses = [right_orthogonalize(as_double(cores))[0] for cores in (*request.init, *missing)]
        projection = Projection(scaled.cores, None, True, request.rng, request.workers)
        problem = EigenSubproblems(projection, request.caps, count)
        control = _run(_start(guesses, dtype, request, max(count, tuning.Enrichment.least)), problem, request)
    if control.stop_reason == "precision" and problem.unit <= tuning.Convergence.roundings * problem.floor:
        control.stop_reason = "zero"
    return scaled.exponent, control


def _sweep_system(
    matrix: ScaledMatrix, target: Cores, guess: Cores, weight: float, request: Request
) -> tuple[LinearSubproblems, EquationControl]:
    start = _start([guess], np.result_type(matrix.cores[0], target[0], guess[0]), request)
    projection = Projection(matrix.cores, target, matrix.is_hermitian, request.rng, request.workers)
    problem = LinearSubproblems(projection, target, request.caps)
    return problem, _run([weight * start[0], *start[1:]], problem, request)


def _start(guesses: Sequence[Cores], dtype: np.dtype, request: Request, spare: int = 0) -> Cores:
    """Return right-orthogonal cores that hold all `guesses`, and `spare` random directions at each bond."""
    picks = np.eye(len(guesses), dtype=dtype)[:, None, :, None]
    cores = reduce(add, ([pick, *in_type(guess, dtype)] for pick, guess in zip(picks, guesses, strict=True)))
    cores = round_cores(cores, (1, len(guesses), *request.caps[1:]), request.tol / 1000 or None)
    wider = feasible_ranks(shape_of(cores), [rank + spare for rank in ranks_of(cores)[1:-1]])
    cores = with_ranks(cores, wider, request.rng)
    move_center(cores, len(cores) - 1, 1)
    return [times_core(cores[0][0], cores[1]), *cores[2:]]


def _run(start: Cores, problem: EnrichedSubproblems, request: Request) -> EquationControl:
    control = EquationControl(problem, request.tol, request.caps, request.max_sweeps, request.progress)
    with request.progress:
        request.progress.stage("sweeps", None)
        try:
            with np.errstate(over="raise", invalid="raise"):
                proximal_als(start, problem, control, request.workers)
        except FloatingPointError:
            raise OverflowError(
                "the terms of the matrix differ in norm by more than the range of a float"
            ) from None
    return control
