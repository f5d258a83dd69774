"""The reads of TT-SVD to a tolerance. They depend on ranks found on the way, so a plan gives their rule.

The costs are the flops and bytes of each step, counted for one cell and in a common unit of time.
"""

import math

from sketchtt import tuning
from sketchtt.linalg.truncation import Precision, rank_within
from sketchtt.solvers.svd.remainder import LEFT, RIGHT, Read, Remainder


def cheapest_read(remainder: Remainder, share: float | None) -> Read:
    """Choose the end with the shorter side, and how to read it.

    Given the `share` of the energy that a bond may lose, samples of large data tell instead which end shrinks
    it at less cost.
    """
    end, opposite = sorted((LEFT, RIGHT), key=remainder.side)
    if not _is_short(remainder.side(end), remainder):
        return Read(end, modes=0)
    share = share if remainder.cells >= tuning.Costs.sampled_from else None
    cost, read = _cheapest_from(end, remainder, share)
    if share and len(remainder.modes) > 2 and _is_short(remainder.side(opposite), remainder):
        rival_cost, rival = _cheapest_from(opposite, remainder, share)
        return rival if rival_cost * tuning.Costs.clear_gain < cost else read
    return read


def short_side_cost(side: int, precision: Precision) -> float:
    """Return the cost of the Gram matrix, or of the QR factor, of `side` rows."""
    costs, gram = tuning.Costs, precision.gram
    return costs.read + side * (costs.qr if gram is None else 1 if gram.char in "fF" else costs.double)


def _is_short(side: int, remainder: Remainder) -> bool:
    """Say whether the whole spectrum of a side costs less than iteration for a part of it."""
    iteration = tuning.Costs.iteration + 20 * tuning.Costs.call / remainder.cells
    return side <= tuning.Costs.longest_side and short_side_cost(side, remainder.precision) <= iteration


def _likely_rank(remainder: Remainder, end: int, count: int, share: float | None) -> float:
    """Guess the rank after `count` modes from `end`. With a `share`, nothing has been cut yet."""
    modes, usual = remainder.modes, max(4.0, 1.25 * remainder.ends[end].rank)
    side = math.prod(modes[-count:] if end else modes[:count])
    if not share or side <= usual:
        return usual
    if (energies := remainder.source.sampled_energies(len(modes) - count if end else count)) is None:
        return usual
    # The more of a sample's rows are needed, the more the rank grows with the rows.
    found = rank_within(energies, share)
    return found * (side / len(energies)) ** (found / len(energies))


def _cheapest_from(end: int, remainder: Remainder, share: float | None) -> tuple[float, Read]:
    """Choose how to shrink the data from `end`, and return the cost too.

    More modes cost more flops, but shrink the data further. If later steps are like this one, their costs
    form a geometric series.
    """
    costs, cells, modes = tuning.Costs, remainder.cells, remainder.modes[:: -1 if end else 1]
    side, least, best = remainder.ends[end].rank, math.inf, Read(end, modes=1)
    for count, length in enumerate(modes[:-1], 1):
        side *= length
        # Only a sampled rank may size a sketch, and a later bond must make up for what that misjudges.
        may_sketch = bool(share) and remainder.precision.may_sketch and count + 1 < len(modes)
        exact = short_side_cost(side, remainder.precision) + costs.call / cells
        is_long = side**2 > cells or not _is_short(side, remainder)
        if min(exact, costs.sketch if may_sketch else exact) > least or (count > 1 and is_long):
            break
        rank = _likely_rank(remainder, end, count, share)
        size = math.ceil(costs.sketch_columns * max(rank, side / 12))
        sketched = costs.sketch + (size * side * (side + 4 * costs.write) + 3 * costs.call) / cells
        step, size = (sketched, size) if may_sketch and sketched < exact else (exact, 0)
        projection = costs.read + 2 * rank + costs.write * rank / side
        cost = (step + projection) / (1 - rank / side) if rank < side else math.inf
        if cost <= least:
            least, best = cost, Read(end, count, size)
    return least, best
