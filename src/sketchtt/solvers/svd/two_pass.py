"""Two passes: bases from a sketch, a projection on them, and TT-SVD of the small remainder."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sketchtt import tuning
from sketchtt._support.magnitude import squared_norm
from sketchtt._support.memory import require_memory
from sketchtt.linalg.spectrum import Spectrum
from sketchtt.linalg.subspace import find_spectrum
from sketchtt.linalg.truncation import SINGLE_PROJECTION_FROM, Budget
from sketchtt.sketching.probe import Probe
from sketchtt.solvers.settings import Settings
from sketchtt.solvers.svd.excess import later_excess, noise_of_sketch
from sketchtt.solvers.svd.remainder import ReadRule
from sketchtt.solvers.svd.sides import COPIES, sketch_sides
from sketchtt.solvers.svd.tolerance import within_tolerance
from sketchtt.solvers.svd.tt_svd import Truncated, first_split, leading_cores, tt_svd
from sketchtt.sources.dense.array import Intermediate
from sketchtt.sources.dense.source import DenseSource
from sketchtt.sources.dense.summaries import Frames
from sketchtt.train.cores import Cores, core_times, merge_cores, shape_of, times_core
from sketchtt.train.orthogonal import right_orthogonalize


@dataclass(frozen=True)
class Bases:
    """The bases cover the modes before `left` and those from `right` on; 0 and d stand for no basis."""

    left: int
    right: int
    sketch_size: int
    # The vectors that a basis is expected to have.
    width: int
    # Whether the second read fills a probe, should the error be too small to be had by subtraction.
    may_probe: bool


def sketch_for(
    source: DenseSource, bases: Bases, settings: Settings, may_use_single: bool = False
) -> list[np.ndarray]:
    """Make the first pass, but refuse before it if the second would not fit in memory."""
    if bases.left and bases.right == len(source.shape):
        remainder_bytes = math.prod(source.shape[bases.left :]) * bases.width * source.single.itemsize
        require_memory(remainder_bytes, "the projection of the data", "try method='one-pass'")
    return sketch_sides(source, bases.left, bases.right, bases.sketch_size, settings, may_use_single)


def first_sketch(source: DenseSource, bases: Bases, settings: Settings) -> list[np.ndarray]:
    """Make the first pass ahead of `two_pass`, in the precision that it would choose."""
    is_large = math.prod(source.shape) >= tuning.Subspace.single_from_cells
    may_use_single = is_large and source.reading.memory is None
    tol = settings.tol_for(source) if may_use_single else None
    budget = Budget(settings.ranks[1:-1], allowance=tol and tol**2, may_use_single=may_use_single)
    return sketch_for(source, bases, settings, _is_rough(source, bases, budget))


def two_pass(
    source: DenseSource, bases: Bases, budget: Budget, settings: Settings, rule: ReadRule
) -> tuple[Truncated, Probe | None]:
    """Decompose the data in two reads. `budget` is for a tensor of unit energy."""
    sketches, head, tail = _first_pass(source, bases, budget, settings)
    budget, predicted = budget.rescaled(source.energy), head.budget.spent + tail.budget.spent
    frames = Frames(
        merge_cores(head.cores).conj().reshape(*source.shape[: bases.left], -1) if head.cores else None,
        _right_frame(tail.cores) if tail.cores else None,
    )
    dtype = source.single if budget.hides_single(predicted) else source.double
    sides = (frames.left, bases.left, sketches[0]), (frames.right, bases.right, sketches[-1])
    cells = math.prod(source.shape)
    noise = [
        (frame, noise_of_sketch(sketch, cells, frame, budget.caps[bond - 1], dtype, settings))
        for frame, bond, sketch in sides
        if frame is not None and budget.estimates_excess
    ]
    # The projection takes over their share of the memory.
    del sketches, sides
    if bases.may_probe and budget.cancels(predicted / 100):
        projected, probe = source.project_and_probe(frames, dtype, settings.rng)
    else:
        projected, probe = source.project(frames, dtype), None

    remainder = Intermediate(projected, source.workers)
    lost = predicted if budget.cancels(predicted) else max(0.0, budget.total - remainder.energy)
    caps = budget.caps[max(bases.left - 1, 0) : bases.right]
    budget = budget._replace(caps=caps, spent=lost)
    cores, budget = _decompose_projection(remainder, budget, settings, rule)
    for frame, (own, stakes) in noise:
        slices = projected if frame is frames.left else np.moveaxis(frame, -1, 0)
        excess = (own + later_excess(stakes, slices, budget.spent)) / COPIES
        budget = budget._replace(excess=budget.excess + excess)
    return Truncated(_joined(head.cores, cores, tail.cores), budget), probe


def _first_pass(
    source: DenseSource, bases: Bases, budget: Budget, settings: Settings
) -> tuple[list[np.ndarray], Truncated, Truncated]:
    """Return the sketches and the two bases. If the read has been made, `settings` has the sketches."""
    taken = settings.first_sketch
    sketches = taken.pop() if taken else sketch_for(source, bases, settings, _is_rough(source, bases, budget))
    in_single = sketches[0].dtype == source.single
    head, tail = find_bases(source, sketches, bases, budget, settings)
    predicted = head.budget.spent + tail.budget.spent
    if in_single and budget.allowance is None and predicted < SINGLE_PROJECTION_FROM / 10 * source.energy:
        # The sample has misled, and the rounding of the sketch would show.
        return _first_pass(source, bases, budget._replace(may_use_single=False), settings)
    return sketches, head, tail


def _decompose_projection(
    remainder: Intermediate, budget: Budget, settings: Settings, rule: ReadRule
) -> Truncated:
    if budget.allowance is None or len(remainder.shape) == 1 or not budget.total:
        return tt_svd(remainder, budget, settings)
    unit = budget.rescaled(1 / budget.total)
    cores, budget = within_tolerance(remainder, unit, settings, rule, budget.total)
    return Truncated(cores, budget._replace(resolution=None) if budget.cancels(0.0) else budget)


def _joined(head: Cores, cores: Cores, tail: Cores) -> Cores:
    """Put the bases in place of the outer modes of the projection's train."""
    if head:
        cores = [*head[:-1], core_times(head[-1], cores[0][0]), *cores[1:]]
    if tail:
        cores = [*cores[:-1], times_core(cores[-1][..., 0], tail[0]), *tail[1:]]
    return cores


def _is_rough(source: DenseSource, bases: Bases, budget: Budget) -> bool:
    """Say whether the loss is expected to hide the rounding of a sketch in single precision."""
    if not budget.may_use_single or source.reading.memory is not None:
        return False
    if budget.allowance is not None:
        return budget.allowance > SINGLE_PROJECTION_FROM
    energies = source.sampled_energies(bases.left or bases.right)
    kept = min(bases.width, 3 * tuning.Costs.sampled_side // 4)
    return energies is not None and energies[kept:].sum() > SINGLE_PROJECTION_FROM


def find_bases(
    source: DenseSource, sketches: Sequence[np.ndarray], bases: Bases, budget: Budget, settings: Settings
) -> tuple[Truncated, Truncated]:
    """Return the cores of the leading and of the trailing basis."""
    shape = source.shape
    budget, is_two_sided = budget.rescaled(source.energy), len(sketches) == 2
    head = tail = Truncated([], budget)
    if bases.right < len(shape):
        right_budget = budget.after(bases.right - 1)
        tail = _right_basis(sketches[-1].T, shape[bases.right :], right_budget, is_two_sided, settings)
    if bases.left:
        head = _left_basis(sketches[0], shape[: bases.left], budget, is_two_sided, settings)
    return head, tail


def _left_basis(
    sketch: np.ndarray, shape: Sequence[int], budget: Budget, generous: bool, settings: Settings
) -> Truncated:
    """Run TT-SVD over the leading modes of the sketch, and keep spare vectors at the last bond."""
    budget = budget.rescaled(COPIES)
    cores: Cores = []
    if (first_split((*shape, sketch.shape[1]), budget) or len(shape)) < len(shape):
        # The last two modes as one, so that the sketch's last bond is left alone.
        merged = Intermediate(sketch.reshape(*shape[:-1], -1), settings.workers)
        (*cores, rest), budget = tt_svd(merged, budget, settings)
        sketch = rest.reshape(-1, sketch.shape[1])
    else:
        budget = budget.after(len(shape) - 1)
    weight = tuning.Svd.least_weight if len(budget.caps) > 1 else 1.0
    spectrum = find_spectrum(
        Intermediate(sketch, settings.workers).unfolding(1),
        budget,
        settings.rng,
        weight,
        lambda rank: tuning.Svd.spare + (rank if generous else rank // 3),
    )
    rank = budget.rank(spectrum.energies, spectrum.beyond, weight)
    width = min(len(spectrum.energies), 2 * rank + tuning.Svd.spare)
    if not generous:
        allowed = tuning.Svd.noise_allowed * (budget.spent + spectrum.tail(rank))
        width = _least_width(spectrum, rank, width, allowed * sketch.shape[1])
    if budget.cancels(spectrum.tail(width)) and width > tuning.Svd.nearly_whole * len(sketch):
        width = len(spectrum.energies)
    basis = spectrum.left_basis(width)
    cores = [*cores, basis.reshape(-1, shape[-1], width)] if cores else leading_cores(shape, basis)
    return Truncated(cores, budget.after(0, spectrum.tail(width)).rescaled(1 / COPIES))


def _right_basis(
    sketch: np.ndarray, shape: Sequence[int], budget: Budget, generous: bool, settings: Settings
) -> Truncated:
    """Return right-orthogonal cores for the trailing modes, from a sketch shaped (m, cells of those modes).

    The inner bonds are cut as TT-SVD would cut them, after the first; that one then gets its spare vectors.
    """
    inner: Cores = []
    if len(shape) > 1:
        source = Intermediate(sketch.reshape(-1, *shape), settings.workers)
        inner = right_orthogonalize(tt_svd(source, budget.rescaled(COPIES), settings).cores)[0][2:]
        sketch = source.project(Frames(right=_right_frame(inner)), source.double).reshape(len(sketch), -1)
        budget = budget.after(0, max(0.0, source.energy - squared_norm(sketch)) / COPIES)
    (basis,), budget = _left_basis(sketch.T, [sketch.shape[1]], budget, generous, settings)
    return Truncated([basis[0].T.reshape(basis.shape[2], shape[0], -1), *inner], budget)


def _right_frame(cores: Cores) -> np.ndarray:
    return merge_cores(cores)[..., 0].T.conj().reshape(*shape_of(cores), -1)


def _least_width(spectrum: Spectrum, rank: int, most: int, allowed: float) -> int:
    """Return how many vectors hold the data's `rank` best, if the noise of m columns may cost `allowed` / m.

    To first order the noise tilts vector i towards a later vector j at a cost of
    ``λ_i λ_j / (m (λ_i - λ_j))``. Tilts within the basis are undone by the exact SVD of the projection.
    """
    energies = spectrum.energies
    for width in range((rank + 5) // 4 * 4, most, 4):
        gaps = np.maximum(1 - energies[width] / np.maximum(energies[:rank], 1e-300), 1e-3)
        if spectrum.tail(width) * np.sum(1 / gaps) <= allowed:
            return width
    return most
