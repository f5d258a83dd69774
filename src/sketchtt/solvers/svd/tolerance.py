"""TT-SVD to a tolerance: cut bonds from both ends, and share the error so that few parameters remain.

Every cut is an orthogonal projection of what is left, so in any order their losses add up to the squared
error. The two bonds of the last core are cut generously, and then trimmed to the best pair of ranks.
"""

import math

import numpy as np

from sketchtt import tuning
from sketchtt.linalg.products import sum_of_squares
from sketchtt.linalg.spectrum import Spectrum
from sketchtt.linalg.truncation import CANCELLED_BELOW, SINGLE_RESOLUTION, Budget, Precision
from sketchtt.solvers.settings import Settings
from sketchtt.solvers.svd.remainder import LEFT, RIGHT, ReadRule, Remainder
from sketchtt.solvers.svd.trimming import realigned, trimmed
from sketchtt.solvers.svd.tt_svd import Truncated
from sketchtt.sources.dense.array import ArraySource
from sketchtt.train.budget import cheapest_ranks


def within_tolerance(
    source: ArraySource, budget: Budget, settings: Settings, rule: ReadRule, total: float | None = None
) -> Truncated:
    """Decompose an array in memory. `budget` is for a tensor of unit energy.

    If the array is the projection of a larger tensor, that one's energy is `total`.
    """
    assert budget.allowance is not None
    precision = Precision.of(budget.allowance, len(budget.caps), source.double, budget.may_use_single)
    budget = budget._replace(allowance=budget.allowance - precision.doubt, resolution=precision.resolution)
    # A sample tells shares of the array's energy, which must be those of the budget.
    precision = precision if total is None else precision._replace(may_sample=False)
    cuts = _Cuts(Remainder(source, settings, precision), budget, rule)
    if not cuts.begin(total):
        cuts = _Cuts(Remainder(source, settings, precision._replace(may_sample=False)), budget, rule)
        cuts.begin(total)
    return cuts.finish()


class _Cuts:
    """Gives each bond an even share of what is left of the budget."""

    def __init__(self, remainder: Remainder, budget: Budget, rule: ReadRule) -> None:
        self._remainder, self._budget, self._rule = remainder, budget, rule
        self._whole, self._caps = remainder.source, budget.caps
        # The energies that each bond has kept.
        self._kept: dict[int, np.ndarray] = {}
        # For the latest cut at each end: whether the budget could pay for dropping one more of its vectors,
        # and whether they come from a sample.
        self._has_slack, self._is_sampled = [False, False], [False, False]

    def begin(self, total: float | None) -> bool:
        """Go on until the data has been read, which measures its energy. Say whether any sample was true."""
        remainder = self._remainder
        remainder.prepare(self._rule, self._budget.share(1.0))
        while remainder.is_sampled:
            self._cut()
            # Later cuts will lose more, and so hide the rounding of a projection in single precision.
            is_large = self._budget.spent > SINGLE_RESOLUTION / 10
            remainder.is_rough = is_large and remainder.precision.gram == self._whole.single
            remainder.prepare(self._rule)
        energy = self._whole.energy if total is None else total
        self._budget = foretold = self._budget.rescaled(energy)
        if self._kept:
            self._kept = {bond: energy * shares for bond, shares in self._kept.items()}
            self._correct(remainder.energy)
        return abs(self._budget.spent - foretold.spent) <= tuning.Tolerance.surprise * (
            foretold.allowance or 0
        )

    def finish(self) -> Truncated:
        """Cut the other bonds, and trim the last two."""
        remainder, workers = self._remainder, self._whole.workers
        self._cut()
        while len(remainder.modes) > 1:
            remainder.prepare(self._rule)
            if remainder.is_rough:
                self._correct(remainder.energy)
            self._cut()
        cores, centre = remainder.cores(), len(remainder.ends[LEFT].cores)
        if not (remainder.is_rough or any(self._has_slack)):
            return Truncated(cores, self._budget)
        for end in (LEFT, RIGHT):
            cost = 3 * remainder.ends[end].rank * cores[centre].size / remainder.whole_cells
            if self._has_slack[end] and self._is_sampled[end] and cost <= tuning.Tolerance.realigning:
                cores = realigned(cores, centre, end == RIGHT, workers)
        table = sum_of_squares(cores[centre], workers)
        if remainder.is_rough:
            # Energies are summed in double precision, so their difference is the better measure.
            self._correct(float(table.sum()))
            self._budget = self._budget._replace(resolution=SINGLE_RESOLUTION)
        if any(self._has_slack):
            return trimmed(cores, centre, table, self._budget)
        return Truncated(cores, self._budget)

    def _cut(self) -> None:
        remainder = self._remainder
        bond, turn, bonds = remainder.bond, remainder.turn, len(remainder.modes) - 1
        budget = self._budget._replace(caps=(self._caps[bond],) * bonds)
        spectrum = remainder.spectrum(budget, tuning.Tolerance.generous)
        rank = budget.rank(spectrum.energies, spectrum.beyond)
        is_doubtful = remainder.is_rough and budget.hides_single_solver(remainder.side(turn))
        if bonds == 1 and (self._has_slack[1 - turn] or is_doubtful):
            rank = self._last_rank(spectrum, budget, rank)
        elif bonds == 2 and remainder.side(1 - turn) <= rank * remainder.modes[1]:
            # The last cut will be at the other end, so this bond will be trimmed.
            rank = budget.rank(spectrum.energies, spectrum.beyond, tuning.Tolerance.generous)
        self._kept[bond] = spectrum.energies[:rank]
        self._budget = budget = budget._replace(spent=budget.spent + spectrum.tail(rank))
        if remainder.short_side is None:
            self._budget = budget._replace(resolution=max(budget.resolution or 0.0, 10 * CANCELLED_BELOW))
        self._has_slack[turn] = rank > 1 and spectrum.energies[rank - 1] <= budget.left
        self._is_sampled[turn] = remainder.is_sampled
        # Where nothing is dropped, now or by trimming, any basis will do.
        is_whole = rank == remainder.side(turn) and not self._has_slack[turn]
        remainder.cut(None if is_whole else spectrum.left_basis(rank))

    def _last_rank(self, spectrum: Spectrum, budget: Budget, least: int) -> int:
        """Return a rank for the last bond that leaves the others room to give up more of what they kept."""
        bond, shape = self._remainder.bond, self._whole.shape
        spectra = [self._kept.get(k, spectrum.energies) for k in range(len(shape) - 1)]
        caps = [1, *map(len, spectra), 1]
        caps[bond + 1] = min(caps[bond + 1], budget.caps[0])
        ranks = [*caps[: bond + 1], least, *caps[bond + 2 :]]
        plan = cheapest_ranks(spectra, shape, ranks, caps, budget.left - spectrum.beyond) or ranks
        rank = max(least, plan[bond + 1])
        return min(
            math.ceil(rank * tuning.Tolerance.spare), max(rank, budget.rank(spectrum.energies, 0.0, 0))
        )

    def _correct(self, kept: float) -> None:
        """Note how much energy the cuts so far have really `kept`."""
        self._budget = self._budget._replace(spent=max(0.0, self._budget.total - kept))
