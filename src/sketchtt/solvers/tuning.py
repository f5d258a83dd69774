"""The constants that the solvers are handed. `planning.tuning` gives their values and reasons."""

from typing import NamedTuple

from sketchtt.linalg.subspace import SubspaceTuning
from sketchtt.solvers.costs import Costs


class SvdTuning(NamedTuple):
    least_weight: float
    attempts: int
    probe_margin: float
    noise_allowed: float
    spare: int
    nearly_whole: float
    tie: float
    least_gap: float
    negligible: float
    structure: float


class ToleranceTuning(NamedTuple):
    generous: float
    most_weight: float
    spare: float
    surprise: float
    least_gain: float
    kept_cells: int
    kept_share: float


class SweepTuning(NamedTuple):
    max_sweeps: int
    converged: float
    refined: float
    core_change: float
    averaged: float
    headway: float
    stalled: float
    plateau: int
    least_sigma: float
    single_from_flops: float
    single_from_error: float


class SparseStartTuning(NamedTuple):
    steps: int
    most_numbers: int
    no_choice: float
    random_starts: int
    sweeps_each: int
    stop_tol: float


class OnePassTuning(NamedTuple):
    rows_when_widened: int
    rows_at_most_rank: int
    most_unknowns: int
    hopeless: float
    quick_unknowns: int
    first_rank: int
    most_sweep_flops: float
    least_filter: float
    estimate_margin: float


class HeavyCellTuning(NamedTuple):
    prominence: float
    steps: int
    rounds: int
    least_share: float
    near_best: float
    exact_below: float


class RefillTuning(NamedTuple):
    step: float
    stored_step: float
    least_share: float
    headway: float
    momentum: float
    least_saving: float
    most_rounds: int
    basis_share: float
    projected_stop_tol: float


class CompletionTuning(NamedTuple):
    reduction: float
    most_steps: int
    sweeps_each: int
    stop_tol: float
    growth: float
    unexplained: float
    spare: int
    krylov_steps: int


class Tuning(NamedTuple):
    subspace: SubspaceTuning
    svd: SvdTuning
    tolerance: ToleranceTuning
    costs: Costs
    sweeps: SweepTuning
    sparse_start: SparseStartTuning
    one_pass: OnePassTuning
    heavy_cells: HeavyCellTuning
    refill: RefillTuning
    completion: CompletionTuning
