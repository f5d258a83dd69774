"""Two passes: bases from a sketch, a projection on them, and TT-SVD of the small remainder."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._support.memory import require_memory
from ..sketching.fibres import Target
from ..sketching.grouping import Grouping, merge_cores
from ..sketching.hashes import draw_hashes
from ..sketching.probe import Probe, probe_target
from ..sketching.sizes import BASIS_ROWS, rows_for
from ..sources.blockwise import BlockSource
from ..sources.summaries import Frames
from ..sources.unfoldings import OwnSource, unfold
from ..train.cores import Cores
from ..train.orthogonal import core_times, right_orthogonalize, times_core
from .goal import Goal
from .subspace import Spectrum, find_spectrum
from .tt_svd import LEAST_WEIGHT, Truncated, first_cut, leading_cores, tt_svd

# Two half-size sketches side by side. In one, a collision of two heavy fibres would lose a direction.
_COPIES = 2
# The share of the squared error that the noise of the sketch may cost.
_NOISE_ALLOWED = 0.007
# Up to this side, an exact Gram matrix costs no more than a sketch.
_GRAM_SIDE = 48
_USUAL_RANK = 20


@dataclass(frozen=True)
class Plan:
    """The bases cover the modes before `left` and those from `right` on; 0 and d stand for no basis."""

    left: int
    right: int
    sketch_size: int
    # The vectors that a basis is expected to have.
    width: int
    # Whether the sketch is much smaller than the data, and so beats direct truncation in memory.
    pays: bool


def plan_passes(source: BlockSource, goal: Goal, sketch_size: int | None, boost: int = 1) -> Plan | None:
    """Choose the bases, or return ``None`` if there is nothing to truncate."""
    shape, order = source.shape, len(source.shape)
    caps = goal.caps if goal.allowance is None else [min(cap, boost * _USUAL_RANK) for cap in goal.caps]
    bond = first_cut(shape, Goal(tuple(caps), 1.0))
    if bond is None:
        return None
    rows = [math.prod(shape[:k]) for k in range(order + 1)]
    columns = [rows[-1] // count for count in rows]
    widths = [1, *(cap + 4 for cap in caps), 1]
    budget = source.summary_budget / source.double.itemsize

    def size(k: int, side: int) -> int:
        affordable = max(4 * widths[k], int(min(budget / side, 1 << 24)) // 64 * 64)
        return sketch_size or min(rows_for(caps[k - 1], BASIS_ROWS), affordable)

    if rows[bond] > columns[bond]:
        m = size(bond, columns[bond])
        pays = rows[bond] >= 3 * m and columns[bond] > _GRAM_SIDE and goal.allowance is None
        return Plan(0, bond, m, widths[bond], pays)

    # A basis for more modes shrinks the remainder further, as long as the sketch stays small.
    while bond + 1 < order and rows[bond] < 8 * widths[bond]:
        m = rows_for(caps[bond], BASIS_ROWS)
        if columns[bond + 1] < max(3 * m, rows[bond + 1]) or m * rows[bond + 1] > budget:
            break
        bond += 1
    m = size(bond, rows[bond])

    def numbers(right: int) -> int:
        return widths[bond] * rows[right] // rows[bond] * widths[right] + (right < order) * columns[right] * m

    right = order if numbers(order) <= budget else min(range(bond, order + 1), key=numbers)
    if right < order:
        m = min(max(m, size(right, columns[right])), size(bond, rows[bond]))
    return Plan(bond, right, m, widths[bond], columns[bond] >= 3 * m and rows[bond] > _GRAM_SIDE)


def two_pass(
    source: BlockSource, plan: Plan, make_goal: Callable[[], Goal], rng: np.random.Generator, family: str
) -> tuple[Truncated, Probe | None]:
    """Decompose the data in two reads. `make_goal` is called after the first, when the energy is known.

    If the error is too small to be had by subtraction and a third read is dear, the second fills a probe.
    """
    shape, order = source.shape, len(source.shape)
    if plan.left and plan.right == order:
        remainder_bytes = math.prod(shape[plan.left :]) * plan.width * source.single.itemsize
        require_memory(remainder_bytes, "the projection of the data", "try method='one-pass'")
    sketches = _sketch_sides(source, plan, rng, family)
    goal = make_goal()
    is_two_sided = len(sketches) == 2
    head, tail, frames = Truncated([], goal), Truncated([], goal), Frames()
    if plan.right < order:
        right_goal = goal.after(plan.right - 1)
        tail = _right_basis(
            sketches.pop().T, shape[plan.right :], right_goal, is_two_sided, rng, source.workers
        )
        frames = replace(
            frames, right=merge_cores(tail.cores)[..., 0].T.conj().reshape(*shape[plan.right :], -1)
        )
    if plan.left:
        head = _left_basis(sketches.pop(), shape[: plan.left], goal, is_two_sided, rng, source.workers)
        frames = replace(frames, left=merge_cores(head.cores).conj().reshape(*shape[: plan.left], -1))

    predicted = head.goal.spent + tail.goal.spent
    dtype = source.single if goal.hides_single(predicted) else source.double
    probe = None
    if goal.cancels(predicted / 100) and not source.in_memory:
        grouping, target = probe_target(shape, rng)
        projected, sketch = source.project_and_sketch(frames, dtype, grouping, target)
        probe = Probe(grouping, target, sketch, source.is_complex, source.workers)
    else:
        projected = source.project(frames, dtype)

    remainder = OwnSource(
        projected.reshape(projected.shape[not plan.left : None if tail.cores else -1]), source.workers
    )
    lost = predicted if goal.cancels(predicted) else max(0.0, goal.total - remainder.energy())
    caps = goal.caps[max(plan.left - 1, 0) : plan.right]
    cores, goal = tt_svd(
        remainder,
        replace(goal, caps=caps, spent=lost, committed=min(lost, head.goal.committed)),
        rng,
        search=True,
    )
    if head.cores:
        cores = [*head.cores[:-1], core_times(head.cores[-1], cores[0][0]), *cores[1:]]
    if tail.cores:
        cores = [*cores[:-1], times_core(cores[-1][..., 0], tail.cores[0]), *tail.cores[1:]]
    return Truncated(cores, goal), probe


def _sketch_sides(source: BlockSource, plan: Plan, rng: np.random.Generator, family: str) -> list[np.ndarray]:
    """Return the sketch that keeps the leading modes, and that which keeps the trailing ones, as planned."""
    order = len(source.shape)
    edges = sorted({0, *_hashed_edges(source.shape, plan.left, plan.right), order})
    grouping = Grouping(source.shape, tuple(edges))
    sizes = grouping.sizes
    size = -(-plan.sketch_size // _COPIES)
    kept = [0] * bool(plan.left) + [len(sizes) - 1] * (plan.right < order)
    targets = [
        Target(draw_hashes([*sizes[:keep], 1, *sizes[keep + 1 :]], size, rng, family), keep)
        for keep in kept
        for _ in range(_COPIES)
    ]
    copies = source.sketch(grouping, targets)
    return [
        np.concatenate(copies[first : first + _COPIES], axis=1) for first in range(0, len(copies), _COPIES)
    ]


def _hashed_edges(shape: Sequence[int], start: int, stop: int) -> list[int]:
    """Group the modes from `start` to `stop`: lines long enough for vector loops, and few other groups."""
    edges, product = [start, stop], 1
    for k in range(stop - 1, start - 1, -1):
        is_long_line = len(edges) == 2 and product >= 64
        if product > 1 and (is_long_line or product * shape[k] > 1 << 18):
            edges.append(k + 1)
            product = 1
        product *= shape[k]
    return edges


def _left_basis(
    sketch: np.ndarray,
    shape: Sequence[int],
    goal: Goal,
    generous: bool,
    rng: np.random.Generator,
    workers: int,
) -> Truncated:
    """Run TT-SVD over the leading modes of the sketch, and keep spare vectors at the last bond."""
    source = OwnSource(sketch.reshape(*shape, -1), workers)
    goal = goal.rescaled(_COPIES)
    cores: Cores = []
    if (split := first_cut(source.shape, goal) or len(shape)) < len(shape):
        # The last two modes as one, so that the sketch's last bond is left alone.
        merged = OwnSource(sketch.reshape(*shape[:-1], -1), workers)
        (*cores, rest), goal = tt_svd(merged, goal, rng)
        source, split = OwnSource(rest.reshape(-1, sketch.shape[1]), workers), 1
    else:
        goal = goal.after(split - 1)
    matrix = unfold(source, split)
    weight = LEAST_WEIGHT if len(goal.caps) > 1 else 1.0
    spectrum = find_spectrum(matrix, goal, rng, lambda rank: 8 + (rank if generous else rank // 3), weight)
    rank = goal.rank(spectrum.energies, spectrum.beyond, weight)
    width = min(len(spectrum.energies), 2 * rank + 8) if generous else _width(spectrum, rank, goal)
    basis = spectrum.left_basis(width)
    cores = [*cores, basis.reshape(-1, shape[-1], width)] if cores else leading_cores(shape, basis)
    lost = spectrum.tail(width)
    return Truncated(cores, replace(goal.after(0, lost).rescaled(1 / _COPIES), committed=lost / _COPIES))


def _right_basis(
    sketch: np.ndarray,
    shape: Sequence[int],
    goal: Goal,
    generous: bool,
    rng: np.random.Generator,
    workers: int,
) -> Truncated:
    """Return right-orthogonal cores for the trailing modes, from a sketch shaped (m, cells of those modes).

    The inner bonds are cut as TT-SVD would cut them, after the first; that one then gets its spare vectors.
    """
    inner: Cores = []
    if len(shape) > 1:
        source = OwnSource(sketch.reshape(-1, *shape), workers)
        inner = right_orthogonalize(tt_svd(source, goal.rescaled(_COPIES), rng).cores)[0][2:]
        frames = Frames(right=merge_cores(inner)[..., 0].T.conj().reshape(*shape[1:], -1))
        sketch = source.project(frames, source.double).reshape(len(sketch), -1)
        goal = goal.after(0, max(0.0, source.energy() - OwnSource(sketch, workers).energy()) / _COPIES)
    (basis,), goal = _left_basis(sketch.T, [sketch.shape[1]], goal, generous, rng, workers)
    return Truncated([basis[0].T.reshape(basis.shape[2], shape[0], -1), *inner], goal)


def _width(spectrum: Spectrum, rank: int, goal: Goal) -> int:
    """Return how many vectors hold the data's `rank` best, in spite of the sketch's noise.

    To first order the noise tilts vector i towards a later vector j at a cost of
    ``λ_i λ_j / (m (λ_i - λ_j))``. Tilts within the basis are undone by the exact SVD of the projection.
    """
    energies, rows = spectrum.energies, spectrum.matrix.shape[1]
    most = min(len(energies), 2 * rank + 8)
    for width in range((rank + 5) // 4 * 4, most, 4):
        gaps = np.maximum(1 - energies[width] / np.maximum(energies[:rank], 1e-300), 1e-3)
        if spectrum.tail(width) * np.sum(1 / gaps) / rows <= _NOISE_ALLOWED * (
            goal.spent + spectrum.tail(rank)
        ):
            return width
    return most
