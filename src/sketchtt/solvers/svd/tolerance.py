"""TT-SVD to a tolerance: cut bonds from both ends, and share the error so that few parameters remain.

Every cut is an orthogonal projection of what is left, so in any order their losses add up to the squared
error. The two bonds of the last core are cut generously, and then trimmed to the best pair of ranks. If the
train then shows that other bonds have kept too much, they are cut once more.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.linalg.products import sum_of_squares
from sketchtt.linalg.short_side import Pairs
from sketchtt.linalg.truncation import CANCELLED_BELOW, Budget, Precision
from sketchtt.solvers.settings import Settings
from sketchtt.solvers.svd.remainder import LEFT, RIGHT, Remainder
from sketchtt.solvers.svd.tt_svd import Truncated
from sketchtt.sources.dense.array import ArraySource
from sketchtt.train.budget import cheapest_ranks
from sketchtt.train.cores import Cores, ranks_of
from sketchtt.train.ranks import count_parameters, feasible_ranks


class _Cut(NamedTuple):
    bond: int
    # The energies that were kept, and the budget before the cut.
    kept: np.ndarray
    budget: Budget
    # What is needed to cut again, unless it would hold on to much memory.
    before: tuple[Remainder, Pairs] | None


class _Sweep(NamedTuple):
    """A train before it is trimmed. `table` has the energy of its `centre` core for each pair of indices."""

    cuts: list[_Cut]
    cores: Cores
    centre: int
    table: np.ndarray
    budget: Budget


def within_tolerance(
    source: ArraySource,
    budget: Budget,
    settings: Settings,
    total: float | None = None,
    lengths: Sequence[int] = (),
) -> Truncated:
    """Decompose an array in memory. `budget` is for a tensor of unit energy.

    If the array is the projection of a larger tensor, that one's energy is `total`, and the modes count as
    `lengths` towards the size of the train.
    """
    assert budget.allowance is not None
    precision = Precision.of(budget.allowance, len(budget.caps), source.double, budget.may_use_single)
    budget = budget._replace(allowance=budget.allowance - precision.doubt, resolution=precision.resolution)
    result = _decompose(source, budget, settings, precision, total, lengths)
    if result.budget.excess > tuning.Tolerance.surprise * (result.budget.allowance or 0.0):
        result = _decompose(source, budget, settings, precision._replace(may_sketch=False), total, lengths)
    return Truncated(result.cores, result.budget._replace(excess=0.0))


def _decompose(
    source: ArraySource,
    budget: Budget,
    settings: Settings,
    precision: Precision,
    total: float | None,
    lengths: Sequence[int],
) -> Truncated:
    """The budget's `excess` receives what was lost beyond the forecast of sketches."""
    # The first read also measures the energy.
    start = Remainder(source, settings, precision).prepared(budget.share(1.0))
    budget = budget.rescaled(source.energy if total is None else total)
    search = _Search(start, lengths or source.shape)
    first = search.sweep(start, None, budget, [], None)
    result = search.trimmed(first)
    if (again := search.second_sweep(first, result)) is not None:
        result = min(result, search.trimmed(again), key=search.cost)
    return result


class _Search:
    def __init__(self, start: Remainder, lengths: Sequence[int]) -> None:
        self._start = start
        self._lengths = lengths
        self._most_kept = max(
            tuning.Tolerance.kept_cells, math.prod(start.modes) * tuning.Tolerance.kept_share
        )

    def sweep(
        self,
        remainder: Remainder,
        pairs: Pairs | None,
        budget: Budget,
        cuts: list[_Cut],
        plan: Sequence[int] | None,
    ) -> _Sweep:
        """Cut the bonds that are left after `cuts`, to the d + 1 ranks of a `plan` if there is one."""
        while len(remainder.modes) > 1:
            remainder = remainder if pairs else remainder.prepared()
            bond, bonds = remainder.bond, len(remainder.modes) - 1
            if remainder.precision.may_sketch and not remainder.is_sketched and cuts:
                budget = _corrected(budget, remainder.energy)
            own = budget._replace(
                caps=(budget.caps[bond],) * bonds, committed=0.0 if bond else budget.committed
            )
            pairs = pairs or remainder.spectrum(own, tuning.Tolerance.generous)
            if bonds == 1:
                rank = self._last_rank(pairs, own, bond, cuts)
            else:
                rank = self._rank(remainder, pairs, own, plan)
            before = (remainder, pairs) if self._is_light(remainder.source) else None
            cuts = [*cuts, _Cut(bond, pairs.energies[:rank], budget, before)]
            budget = budget._replace(spent=budget.spent + pairs.beyond + float(pairs.energies[rank:].sum()))
            if remainder.short_side is None:
                budget = budget._replace(resolution=max(budget.resolution or 0.0, 10 * CANCELLED_BELOW))
            remainder, pairs = remainder.cut(pairs.leading(rank)), None
        cores, centre = remainder.cores(), len(remainder.ends[LEFT].cores)
        table = sum_of_squares(cores[centre], remainder.source.workers)
        if remainder.precision.gram == remainder.source.single:
            # Energies are summed in double precision, so their difference is the better measure.
            budget = budget._replace(spent=max(0.0, budget.total - float(table.sum())))
        return _Sweep(cuts, cores, centre, table, budget)

    def trimmed(self, sweep: _Sweep) -> Truncated:
        """Keep the corner of the centre core that meets the budget with the fewest parameters."""
        cores, centre, table, budget = list(sweep.cores), sweep.centre, sweep.table, sweep.budget
        # Sums of what is dropped, not differences, since that may be tiny beside what is kept.
        right_of = _tails(table.T).T
        lost = _tails(table.sum(axis=1))[:, None] + right_of.cumsum(axis=0)
        ranks = [np.array(rank) for rank in ranks_of(cores)]
        ranks[centre], ranks[centre + 1] = np.ogrid[1 : len(table) + 1, 1 : table.shape[1] + 1]
        sizes = sum(n * ranks[k] * ranks[k + 1] for k, n in enumerate(self._lengths))
        is_allowed = lost <= max(0.0, budget.left)
        left, right = np.unravel_index(np.where(is_allowed, sizes, np.inf).argmin(), lost.shape)
        cores[centre] = cores[centre][: left + 1, :, : right + 1]
        if centre:
            cores[centre - 1] = cores[centre - 1][..., : left + 1]
        if centre + 1 < len(cores):
            cores[centre + 1] = cores[centre + 1][: right + 1]
        return Truncated(cores, budget._replace(spent=budget.spent + float(lost[left, right])))

    def second_sweep(self, first: _Sweep, result: Truncated) -> _Sweep | None:
        """Cut again from the first bond where that is worth it, if the train can be made much smaller."""
        ranks, size = ranks_of(first.cores), self.cost(result)[1]
        outer = [cut for cut in first.cuts if cut.bond not in (first.centre - 1, first.centre)]
        plan = outer and cheapest_ranks(_bond_energies(first), self._lengths, ranks, ranks, first.budget.left)
        if not plan or count_parameters(self._lengths, plan) > (1 - tuning.Tolerance.least_gain) * size:
            return None
        number = 0
        for number, cut in enumerate(first.cuts):  # noqa: B007
            unchanged = (*plan[: cut.bond + 1], ranks[cut.bond + 1], *plan[cut.bond + 2 :])
            more = count_parameters(self._lengths, unchanged) - count_parameters(self._lengths, plan)
            if more > tuning.Tolerance.least_gain * size / 4:
                break
            plan = unchanged
        while (before := first.cuts[number].before) is None:
            number -= 1
        return self.sweep(*before, first.cuts[number].budget, first.cuts[:number], plan)

    def cost(self, result: Truncated) -> tuple[float, int]:
        return max(0.0, -result.budget.left), count_parameters(self._lengths, ranks_of(result.cores))

    def _is_light(self, source: ArraySource) -> bool:
        return source is self._start.source or math.prod(source.shape) <= self._most_kept

    def _rank(self, remainder: Remainder, pairs: Pairs, budget: Budget, plan: Sequence[int] | None) -> int:
        """Return the rank of any bond but the last."""
        bonds = len(budget.caps)
        if plan is None:
            rank = budget.rank(pairs.energies, pairs.beyond)
        else:
            least = budget.rank(pairs.energies, pairs.beyond, bonds)
            rank = max(least, min(plan[remainder.bond + 1], budget.rank(pairs.energies, pairs.beyond, 0)))
        is_trimmed = bonds == 2 and remainder.side(1 - remainder.turn) <= rank * remainder.modes[1]
        if plan is not None:
            return self._with_spare(rank, pairs, budget) if is_trimmed else rank
        weight = self._weight(remainder, rank) * (tuning.Tolerance.generous if is_trimmed else 1)
        return budget.rank(pairs.energies, pairs.beyond, weight)

    def _weight(self, remainder: Remainder, rank: int) -> float:
        """Return the next bond's share in even shares, if no bond still to be cut needs more than `rank`.

        Where spectra are alike, the best share is in proportion to the sizes of the two cores at the bond.
        """
        left, right = remainder.ends[LEFT], remainder.ends[RIGHT]
        modes = remainder.modes
        ranks = feasible_ranks(
            [left.rank, *modes, right.rank], [left.rank, *[rank] * (len(modes) - 1), right.rank]
        )
        lengths = self._lengths[len(left.cores) :]
        sizes = [ranks[k + 1] * lengths[k] * ranks[k + 2] for k in range(len(modes))]
        prices = [first + second for first, second in pairwise(sizes)]
        return min(prices[-remainder.turn] * len(prices) / sum(prices), tuning.Tolerance.most_weight)

    def _last_rank(self, pairs: Pairs, budget: Budget, bond: int, cuts: Sequence[_Cut]) -> int:
        """Return a rank for the last bond that leaves the earlier ones room to give up more."""
        least = budget.rank(pairs.energies, pairs.beyond)
        known = {cut.bond: cut.kept for cut in cuts} | {bond: pairs.energies}
        spectra = [known[k] for k in range(len(known))]
        caps = [1, *map(len, spectra), 1]
        caps[bond + 1] = min(caps[bond + 1], budget.caps[0])
        ranks = [*caps[: bond + 1], least, *caps[bond + 2 :]]
        plan = cheapest_ranks(spectra, self._lengths, ranks, caps, budget.left - pairs.beyond) or ranks
        return self._with_spare(max(least, plan[bond + 1]), pairs, budget)

    def _with_spare(self, rank: int, pairs: Pairs, budget: Budget) -> int:
        return min(math.ceil(rank * tuning.Tolerance.spare), max(rank, budget.rank(pairs.energies, 0.0, 0)))


def _corrected(budget: Budget, kept: float) -> Budget:
    """Return the budget once it is known how much energy the cuts so far have `kept`."""
    spent = max(0.0, budget.total - kept)
    return budget._replace(spent=spent, excess=budget.excess + spent - budget.spent)


def _tails(values: np.ndarray) -> np.ndarray:
    """Return for each row the sum of those below it."""
    tails = np.zeros_like(values)
    np.cumsum(values[:0:-1], axis=0, out=tails[-2::-1] if len(values) > 1 else None)
    return tails


def _bond_energies(sweep: _Sweep) -> list[np.ndarray]:
    """Estimate the train's own spectra, as if the cuts had left its bases singular vectors.

    They lack what later cuts have removed, so noise that an early bond had to keep now looks small.
    """
    left, right = [sweep.table.sum(axis=1)], [sweep.table.sum(axis=0)]
    for core in reversed(sweep.cores[: sweep.centre]):
        left.append(np.square(np.abs(core)).sum(axis=1) @ left[-1])
    for core in sweep.cores[sweep.centre + 1 :]:
        right.append(right[-1] @ np.square(np.abs(core)).sum(axis=1))
    return [np.sort(energies)[::-1] for energies in (*left[-2::-1], *right[:-1])]
