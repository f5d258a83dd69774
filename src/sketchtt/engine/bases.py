"""Which modes the bases of two passes cover, and how large their sketches are."""

import math
from collections.abc import Sequence

import numpy as np

from sketchtt import tuning
from sketchtt.engine.reads import short_side_cost
from sketchtt.linalg.truncation import Precision
from sketchtt.sketching.sizes import rows_for
from sketchtt.solvers.svd.two_pass import Bases
from sketchtt.sources.dense.contractions import numbers_in_halves
from sketchtt.sources.facts import Traits
from sketchtt.train.ranks import first_cut


def plan_bases(traits: Traits, caps: Sequence[int], sketch_size: int | None) -> Bases | None:
    """Choose the bases for the d − 1 ranks `caps`, or return ``None`` if there is nothing to truncate."""
    shape, order = traits.shape, len(traits.shape)
    bond = first_cut(shape, caps)
    if bond is None:
        return None
    rows = [math.prod(shape[:k]) for k in range(order + 1)]
    columns = [rows[-1] // count for count in rows]
    widths = [1, *(cap + 4 for cap in caps), 1]
    budget = summary_budget(traits)
    # In memory, a third read is cheaper than a probe.
    may_probe = traits.memory is not None

    def size(k: int, side: int) -> int:
        affordable = max(4 * widths[k], int(min(budget / side, 1 << 24)) // 64 * 64)
        return sketch_size or min(rows_for(caps[k - 1], tuning.Rows.basis_rows), affordable)

    if rows[bond] > columns[bond]:
        return Bases(0, bond, size(bond, columns[bond]), widths[bond], may_probe)

    # A basis for more modes shrinks the remainder further, as long as the sketch stays small.
    while bond + 1 < order and rows[bond] < tuning.TwoPasses.basis_shrinkage * widths[bond]:
        m = rows_for(caps[bond], tuning.Rows.basis_rows)
        if (
            columns[bond + 1] < max(tuning.TwoPasses.least_shrinkage * m, rows[bond + 1])
            or m * rows[bond + 1] > budget
        ):
            break
        bond += 1
    m = size(bond, rows[bond])

    def numbers(right: int) -> int:
        return widths[bond] * rows[right] // rows[bond] * widths[right] + (right < order) * columns[right] * m

    right = order if numbers(order) <= budget else min(range(bond, order + 1), key=numbers)
    if right < order:
        m = min(max(m, size(right, columns[right])), size(bond, rows[bond]))
    return Bases(bond, right, m, widths[bond], may_probe)


def saves_time(bases: Bases, traits: Traits, has_tol: bool) -> bool:
    """Say whether, in memory, two passes with these bases beat TT-SVD of the data itself."""
    shape = traits.shape
    kept = math.prod(shape[: bases.left] if bases.left else shape[bases.right :])
    if math.prod(shape) // kept < tuning.TwoPasses.least_shrinkage * bases.sketch_size:
        return False
    return has_tol or kept > tuning.TwoPasses.gram_side


def has_short_end(traits: Traits, tol: float) -> bool:
    """Say whether TT-SVD, which a tolerance lets begin at either end, begins for less than a sketch costs."""
    shape = traits.shape
    precision = Precision.of(tol**2, len(shape) - 1, np.dtype(float), may_use_single=True)
    return short_side_cost(min(shape[0], shape[-1]), precision) <= tuning.TwoPasses.sketch_cost


def sweep_fits(traits: Traits, ranks: Sequence[int]) -> bool:
    """Say whether the two halves of an exact sweep stay within the budget."""
    return traits.memory is None or numbers_in_halves(traits.shape, ranks) <= summary_budget(traits)


def summary_budget(traits: Traits) -> float:
    """Return the numbers in a sketch or a projection: a quarter of the budget, to leave room for work."""
    if traits.memory is None:
        return math.inf
    budget = max(tuning.Memory.small_bytes, traits.memory // 4)
    budget = min(budget, tuning.Memory.largest_dask_summary) if traits.is_remote else budget
    return budget / (16 if traits.dtype.kind == "c" else 8)
