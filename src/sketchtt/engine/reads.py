"""The reads of TT-SVD to a tolerance. They depend on ranks found on the way, so a plan gives their rule.

The costs are the flops and bytes of each step, counted for one cell and in a common unit of time.
"""

import math

from sketchtt import tuning
from sketchtt.linalg.truncation import Precision, rank_within
from sketchtt.solvers.svd.remainder import LEFT, RIGHT, Read, Remainder

_USUAL_RANK = 4.0


def cheapest_read(remainder: Remainder, share: float | None) -> Read:
    """Choose the end with the shorter side, and how to read it.

    The first read is told the `share` of the energy that a bond may lose. Samples of large data then tell
    instead which end shrinks it at less cost.
    """
    end, opposite = (LEFT, RIGHT) if remainder.side(LEFT) <= remainder.side(RIGHT) else (RIGHT, LEFT)
    if not _is_short(remainder.side(end), remainder):
        return Read(end, modes=0)
    costs, may_sample = tuning.Costs, share is not None and remainder.precision.may_sample
    if remainder.cells < costs.sampled_from or remainder.side(opposite) <= costs.free_side:
        share = None
    cost, read = _cheapest_from(end, remainder, share, may_sample)
    may_gain = share and cost > costs.good_enough and len(remainder.modes) > 2
    if may_gain and _is_short(remainder.side(opposite), remainder):
        rival_cost, rival = _cheapest_from(opposite, remainder, share, may_sample)
        return rival if rival_cost * costs.clear_gain < cost else read
    return read


def short_side_cost(side: int, precision: Precision) -> float:
    """Return the cost of the Gram matrix, or of the QR factor, of `side` rows."""
    costs, gram = tuning.Costs, precision.gram
    return costs.read + side * (costs.qr if gram is None else 1 if gram.char in "fF" else costs.double)


def _is_short(side: int, remainder: Remainder) -> bool:
    """Say whether the whole spectrum of a side costs less than iteration for a part of it."""
    iteration = tuning.Costs.iteration + 20 * tuning.Costs.call / remainder.cells
    return side <= tuning.Costs.longest_side and short_side_cost(side, remainder.precision) <= iteration


def _is_worth_double(side: int, remainder: Remainder) -> bool:
    """Say whether a Gram matrix in double precision is cheap beside the read that measures a small error."""
    is_cheap = side * remainder.cells <= tuning.Costs.free_side * remainder.whole_cells
    return is_cheap and not remainder.is_rough and remainder.precision.gram is not None


def _likely_rank(remainder: Remainder, end: int, count: int, share: float | None) -> float:
    """Guess the rank after `count` modes from `end`. With a `share`, nothing has been cut yet."""
    modes, usual = remainder.modes, max(_USUAL_RANK, 1.25 * remainder.ends[end].rank)
    side = math.prod(modes[-count:] if end else modes[:count])
    if not share or side <= usual:
        return usual
    if (energies := remainder.source.sampled_energies(len(modes) - count if end else count)) is None:
        return usual
    # The more of a sample's rows are needed, the more the rank grows with the rows.
    found = rank_within(energies, share)
    return found * (side / len(energies)) ** (found / len(energies))


def _cheapest_from(
    end: int, remainder: Remainder, share: float | None, may_sample: bool
) -> tuple[float, Read]:
    """Choose how to shrink the data from `end`, and return the cost too.

    More modes cost more flops, but shrink the data further. If later steps are like this one, their costs
    form a geometric series.
    """
    costs, cells, modes = tuning.Costs, remainder.cells, remainder.modes[:: -1 if end else 1]
    side, least, best = remainder.ends[end].rank, math.inf, Read(end, modes=1)
    for count, length in enumerate(modes[:-1], 1):
        side *= length
        # A later bond must make up for what a sample misjudges.
        may_sample &= count + 1 < len(modes)
        step, size = short_side_cost(side, remainder.precision) + costs.call / cells, 0
        is_long = side**2 > cells or not _is_short(side, remainder)
        if least <= costs.good_enough or (step > least and not may_sample) or (count > 1 and is_long):
            break
        rank = _likely_rank(remainder, end, count, share)
        if may_sample:
            step, size = min((step, size), _by_sample(remainder, side, rank))
        projection = costs.read + 2 * rank + costs.write * rank / side
        cost = (step + projection) / (1 - rank / side) if rank < side else math.inf
        if cost <= least:
            least, best = cost, Read(end, count, size, not size and _is_worth_double(side, remainder))
    return least, best


def _by_sample(remainder: Remainder, side: int, rank: float) -> tuple[float, int]:
    """Return the cost of finding `rank` vectors of a `side` from a sample, and the fibres that it needs."""
    costs, cells = tuning.Costs, remainder.cells
    # On a longer side, a high rank is an extrapolation, and mostly too high.
    size = math.ceil(costs.samples_per_vector * max(_USUAL_RANK, min(rank, side / 3)))
    if side <= costs.cheap_side and costs.least_shrinkage * rank > side:
        size *= costs.more_samples
    fibre = side * (short_side_cost(side, remainder.precision) + costs.gather)
    size = max(size, int(costs.sample_share * (costs.read + 2 * rank) * cells / fibre))
    cost = (size * fibre + costs.call) / cells
    # The loss is found by subtraction, so the projection needs the precision of a Gram matrix.
    return cost + 2 * rank * (remainder.precision.gram != remainder.source.single), size
