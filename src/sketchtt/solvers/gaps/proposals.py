"""The work between two reads: sweeps on a stand-in, and for a tolerance the choice of the ranks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from operator import add
from typing import NamedTuple

from sketchtt import tuning
from sketchtt._support.magnitude import relative
from sketchtt.solvers.als.control import SweepState
from sketchtt.solvers.als.solve import run_sweeps
from sketchtt.solvers.gaps.cutting import smallest_corner
from sketchtt.solvers.gaps.refill import Refilled, tightening_for
from sketchtt.solvers.settings import Outcome, Settings, Steering
from sketchtt.solvers.svd.solve import allowed_error, rounding_error
from sketchtt.sources.gaps.dense import DenseGaps
from sketchtt.sources.gaps.stand_in import Around, StandIn
from sketchtt.train.cores import Cores, ranks_of
from sketchtt.train.orthogonal import move_center, shift_right
from sketchtt.train.ranks import NO_CAP, count_parameters, feasible_ranks
from sketchtt.train.resizing import with_ranks


class Widths(NamedTuple):
    """The wide trains of this `shape` should have `most_numbers`. They begin at the ranks `first`."""

    shape: tuple[int, ...]
    most_numbers: int
    first: tuple[int, ...] = ()

    def beyond(self, ranks: Sequence[int], factor: float) -> tuple[int, ...]:
        """Return `factor` times the `ranks` and a few more, or nearer to them if that is too large."""
        for share in tuning.Refill.narrowing:
            more = [math.ceil(share * ((factor - 1) * rank + tuning.Refill.spare)) for rank in ranks]
            widths = feasible_ranks(self.shape, list(map(add, ranks, more))[1:-1])
            if count_parameters(self.shape, widths) <= self.most_numbers:
                break
        return widths


class Proposer(ABC):
    """Proposes the `cores` for the next read, with the `error` to expect, and a `wide` train around them."""

    def __init__(self, source: DenseGaps, cores: Cores, wide: Cores, settings: Settings) -> None:
        self._source, self._settings = source, settings
        self.cores, self.wide, self.error = cores, wide, 1.0
        self.is_spent = False

    @abstractmethod
    def improve(self, stand_in: StandIn) -> None:
        """Go as far as the stand-in can be trusted."""

    @abstractmethod
    def promises_more(self, best: Outcome, is_late: bool) -> bool:
        """Say whether the proposal is worth a read. A late one must promise more."""

    @abstractmethod
    def widen(self, stand_in: StandIn) -> None:
        """Bring the wide train up to date."""

    def _sweep(self, subproblems: "_OnStandIn", start_error: float, steering: Steering) -> int:
        settings, restore = self._settings._replace(steering=steering), self._source.units.restore
        swept = run_sweeps(self.cores, subproblems, subproblems.error, restore, settings, start_error)
        self.cores, self.error = swept.cores, swept.error
        subproblems.release()
        return len(swept.history)

    def _fit_wide(self, around: Around) -> None:
        """Make one sweep with the wide train."""
        wide, workers = self.wide, self._settings.workers
        move_center(wide, len(wide) - 1, 0, workers)
        for k in range(len(wide)):
            wide[k] = around(wide, k)
            if k < len(wide) - 1:
                shift_right(wide, k, workers)


class AtRanks(Proposer):
    """One run of sweeps with momentum, which the reads interrupt less and less often."""

    def __init__(self, source: DenseGaps, wide: Cores, settings: Settings) -> None:
        super().__init__(source, with_ranks(wide, settings.ranks, settings.rng), wide, settings)
        self._subproblems = _OnStandIn(source, settings)
        self._allowed: float = tuning.Refill.first_sweeps
        self._left = tuning.Refill.most_sweeps

    def improve(self, stand_in: StandIn) -> None:
        error = self._subproblems.resume(stand_in, self.cores)
        steering = Steering(max_sweeps=max(1, min(int(self._allowed), self._left)))
        self.is_spent = self._left <= 0
        self._left -= self._sweep(self._subproblems, error, steering)
        self._allowed *= tuning.Refill.more_sweeps

    def promises_more(self, best: Outcome, is_late: bool) -> bool:
        return not self.is_spent and self.error < (1 - tuning.Refill.least_gain[is_late]) * best.error

    def widen(self, stand_in: StandIn) -> None:
        self._fit_wide(stand_in.widely_filled(self.cores).around)


class ToTolerance(Proposer):
    """Approaches the tolerance from above, by cuts of the wide train. Then it seeks smaller trains."""

    def __init__(self, source: DenseGaps, wide: Cores, settings: Settings, widths: Widths) -> None:
        super().__init__(source, source.constant(), wide, settings)
        self._widths, self._tol = widths, settings.tol_for(source) or 0.0
        self._aim = max(tuning.Refill.margin * allowed_error(source, self._tol), rounding_error(source))
        self._tightening = tightening_for(source, tuning.Refill.stored_step)

    def improve(self, stand_in: StandIn) -> None:
        if self._needs_only_sweeps(stand_in):
            return
        trusted, is_bold = None, True
        for _ in range(tuning.Refill.most_rounds):
            before = self.cores
            error, floor = self._cut(stand_in, is_bold)
            self._settle(stand_in)
            trusted = trusted or tuning.Refill.trusted_share * floor
            if error <= self._aim and (self.error > self._aim or _size(self.cores) > _size(before)):
                self.cores, self.error = before, error
                if is_bold:
                    is_bold = False
                    continue
            if self.error < trusted or ranks_of(self.cores) == ranks_of(before):
                return
            if self.error > self._aim:
                if self._is_cramped():
                    return
            elif _size(self.cores) > (1 - tuning.Refill.worth_a_read[True]) * _size(before):
                return

    def promises_more(self, best: Outcome, is_late: bool) -> bool:
        size, gain = _size(self.cores) / best.n_parameters, 1 - self.error / (best.error or 1.0)
        if best.error > max(self._tol, self._aim):
            return self.error <= self._tol or size > 1 or gain > tuning.Refill.least_gain[is_late]
        # Gaps that have not settled show in the error, which matters while that is near the tolerance.
        is_unsettled = size <= 1 and gain * best.error > tuning.Refill.unsettled[is_late] * self._tol
        return self.error <= self._tol and (size < 1 - tuning.Refill.worth_a_read[is_late] or is_unsettled)

    def widen(self, stand_in: StandIn) -> None:
        if self.error <= self._aim:
            widths = self._widths.beyond(ranks_of(self.cores), tuning.Refill.last_width)
        else:
            widths = self._widths.beyond(ranks_of(self.cores), tuning.Refill.growing_width)
            widths = tuple(map(max, widths, self._widths.first))
        has_new = any(new > old for new, old in zip(widths, ranks_of(self.wide), strict=True))
        self.wide = with_ranks(self.wide, widths, self._settings.rng)
        if has_new:
            self._fit_wide(stand_in.widely_filled(self.cores).around)

    def _needs_only_sweeps(self, stand_in: StandIn) -> bool:
        """Sweep, and say whether that gained a whole step. More ranks would only fit the unsettled gaps."""
        error = relative(stand_in.lost, self._source.energy)
        if error <= self._aim or max(ranks_of(self.cores)) == 1:
            return False
        self._settle(stand_in)
        return self.error < self._tightening * error

    def _cut(self, stand_in: StandIn, is_bold: bool) -> tuple[float, float]:
        """Cut new cores out of a new wide fit. Return the errors of the old cores and of that fit.

        A bold cut counts on the sweeps after it, and so may end above the tolerance.
        """
        filled, energy = stand_in.widely_filled(self.cores), self._source.energy
        self._fit_wide(filled.around)
        lost, floor, aim = (
            filled.lost,
            filled.distance_from(self.wide, self._settings.workers),
            self._aim**2 * energy,
        )
        del filled
        level = max(aim, lost * self._tightening**2, floor + tuning.Refill.left_over * (lost - floor))
        allowed = level - floor + tuning.Refill.won_back * is_bold * max(0.0, aim - lost)
        self.cores = smallest_corner(self.wide, self._settings.ranks, allowed, self._settings.workers)
        return relative(lost, energy), relative(floor, energy)

    def _settle(self, stand_in: StandIn) -> None:
        """Sweep until the error falls only slowly, or for longer if no rank can grow."""

        def is_done(state: SweepState) -> bool:
            errors.append(state.error)
            return errors[-1] >= tuning.Refill.quick_headway * errors[-2]

        subproblems = _OnStandIn(self._source, self._settings)
        errors = [subproblems.resume(stand_in, self.cores)]
        is_capped = errors[0] > self._aim and ranks_of(self.cores) == self._settings.ranks
        steering = (
            Steering(max_sweeps=tuning.Refill.capped_sweeps)
            if is_capped
            else Steering(stop="never", callback=is_done)
        )
        self._sweep(subproblems, errors[0], steering)

    def _is_cramped(self) -> bool:
        """Say whether a rank has nearly used up a width that could be larger."""
        bonds = ranks_of(self.cores), ranks_of(self.wide), feasible_ranks(self._source.shape, NO_CAP)
        share = tuning.Refill.cramped_share
        return any(share * width < rank and width < most for rank, width, most in zip(*bonds, strict=True))


class _OnStandIn(Refilled):
    """The subproblems of refilling, for which a stand-in takes the place of the data."""

    _stand_in: StandIn

    def resume(self, stand_in: StandIn, cores: Cores) -> float:
        """Return the error of `cores`. A rise over what the last stand-in said does not end the momentum."""
        self._stand_in, self._error = stand_in, math.inf
        return self.error(cores)

    def release(self) -> None:
        del self._stand_in, self._around

    def _fill(self, cores: Cores) -> tuple[Around, Callable[[], float]]:
        around, lost = self._stand_in.filled(cores)
        return around, lambda: lost


def _size(cores: Cores) -> int:
    return sum(core.size for core in cores)
