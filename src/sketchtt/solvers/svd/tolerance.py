"""TT-SVD to a tolerance: cut bonds from both ends, and share the error so that few parameters remain.

Every cut is an orthogonal projection of what is left, so in any order their losses add up to the squared
error. The two bonds of the last core are cut generously, and then trimmed to the best pair of ranks.
"""

import math
from collections.abc import Sequence

import numpy as np

from sketchtt import tuning
from sketchtt.linalg.products import sum_of_squares
from sketchtt.linalg.spectrum import Spectrum
from sketchtt.linalg.truncation import CANCELLED_BELOW, Budget, Precision
from sketchtt.solvers.settings import Settings
from sketchtt.solvers.svd.remainder import LEFT, ReadRule, Remainder
from sketchtt.solvers.svd.tt_svd import Truncated
from sketchtt.sources.dense.array import ArraySource
from sketchtt.train.budget import cheapest_ranks
from sketchtt.train.cores import Cores, ranks_of, shape_of


def within_tolerance(
    source: ArraySource, budget: Budget, settings: Settings, rule: ReadRule, total: float | None = None
) -> Truncated:
    """Decompose an array in memory. `budget` is for a tensor of unit energy.

    If the array is the projection of a larger tensor, that one's energy is `total`.
    """
    assert budget.allowance is not None
    precision = Precision.of(budget.allowance, len(budget.caps), source.double, budget.may_use_single)
    budget = budget._replace(allowance=budget.allowance - precision.doubt, resolution=precision.resolution)

    def decompose(precision: Precision) -> Truncated:
        # The first read also measures the energy.
        start = Remainder(source, settings, precision).prepared(rule, budget.share(1.0))
        own = budget.rescaled(source.energy if total is None else total)
        return _cut_bonds(start, own, rule)

    result = decompose(precision)
    if result.budget.excess > tuning.Tolerance.surprise * (result.budget.allowance or 0.0):
        result = decompose(precision._replace(may_sketch=False))
    return Truncated(result.cores, result.budget._replace(excess=0.0))


def _cut_bonds(remainder: Remainder, budget: Budget, rule: ReadRule) -> Truncated:
    """Give each bond an even share of what is left. `excess` receives the losses that sketches overlooked."""
    shape = remainder.modes
    kept: dict[int, np.ndarray] = {}
    while (bonds := len(remainder.modes) - 1) > 0:
        remainder = remainder.prepared(rule)
        bond = remainder.bond
        if remainder.precision.may_sketch and not remainder.is_sketched and kept:
            budget = _corrected(budget, remainder.energy)
        own = budget._replace(caps=(budget.caps[bond],) * bonds)
        spectrum = remainder.spectrum(own, tuning.Tolerance.generous)
        rank = _rank(spectrum, own, remainder) if bonds > 1 else _last_rank(spectrum, own, bond, kept, shape)
        kept[bond] = spectrum.energies[:rank]
        budget = budget._replace(spent=budget.spent + spectrum.tail(rank))
        if remainder.short_side is None:
            budget = budget._replace(resolution=max(budget.resolution or 0.0, 10 * CANCELLED_BELOW))
        remainder = remainder.cut(spectrum.left_basis(rank))
    cores, centre = remainder.cores(), len(remainder.ends[LEFT].cores)
    table = sum_of_squares(cores[centre], remainder.source.workers)
    if remainder.precision.gram == remainder.source.single:
        # Energies are summed in double precision, so their difference is the better measure.
        budget = budget._replace(spent=max(0.0, budget.total - float(table.sum())))
    return _trimmed(cores, centre, table, budget)


def _rank(spectrum: Spectrum, budget: Budget, remainder: Remainder) -> int:
    """Return the rank of any bond but the last. It is generous if the bond will be trimmed."""
    rank = budget.rank(spectrum.energies, spectrum.beyond)
    is_trimmed = len(budget.caps) == 2 and remainder.side(1 - remainder.turn) <= rank * remainder.modes[1]
    return budget.rank(spectrum.energies, spectrum.beyond, tuning.Tolerance.generous) if is_trimmed else rank


def _last_rank(
    spectrum: Spectrum, budget: Budget, bond: int, kept: dict[int, np.ndarray], shape: Sequence[int]
) -> int:
    """Return a rank for the last bond that leaves the others room to give up more of what they `kept`."""
    least = budget.rank(spectrum.energies, spectrum.beyond)
    spectra = [kept.get(k, spectrum.energies) for k in range(len(kept) + 1)]
    caps = [1, *map(len, spectra), 1]
    caps[bond + 1] = min(caps[bond + 1], budget.caps[0])
    ranks = [*caps[: bond + 1], least, *caps[bond + 2 :]]
    plan = cheapest_ranks(spectra, shape, ranks, caps, budget.left - spectrum.beyond) or ranks
    rank = max(least, plan[bond + 1])
    return min(math.ceil(rank * tuning.Tolerance.spare), max(rank, budget.rank(spectrum.energies, 0.0, 0)))


def _trimmed(cores: Cores, centre: int, table: np.ndarray, budget: Budget) -> Truncated:
    """Keep the corner of the `centre` core that meets the budget with the fewest parameters.

    `table` has that core's energy for each pair of rank indices.
    """
    # Sums of what is dropped, not differences, since that may be tiny beside what is kept.
    right_of = _tails(table.T).T
    lost = _tails(table.sum(axis=1))[:, None] + right_of.cumsum(axis=0)
    ranks = [np.array(rank) for rank in ranks_of(cores)]
    ranks[centre], ranks[centre + 1] = np.ogrid[1 : len(table) + 1, 1 : table.shape[1] + 1]
    sizes = sum(n * ranks[k] * ranks[k + 1] for k, n in enumerate(shape_of(cores)))
    is_allowed = lost <= max(0.0, budget.left)
    left, right = np.unravel_index(np.where(is_allowed, sizes, np.inf).argmin(), lost.shape)
    cores = list(cores)
    cores[centre] = cores[centre][: left + 1, :, : right + 1]
    if centre:
        cores[centre - 1] = cores[centre - 1][..., : left + 1]
    if centre + 1 < len(cores):
        cores[centre + 1] = cores[centre + 1][: right + 1]
    return Truncated(cores, budget._replace(spent=budget.spent + float(lost[left, right])))


def _corrected(budget: Budget, kept: float) -> Budget:
    """Return the budget once it is known how much energy the cuts so far have `kept`."""
    spent = max(0.0, budget.total - kept)
    return budget._replace(spent=spent, excess=budget.excess + spent - budget.spent)


def _tails(values: np.ndarray) -> np.ndarray:
    """Return for each row the sum of those below it."""
    tails = np.zeros_like(values)
    np.cumsum(values[:0:-1], axis=0, out=tails[-2::-1] if len(values) > 1 else None)
    return tails
