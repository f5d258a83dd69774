"""The choice of the start, the ranks and the ridge, by the error on held cells."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from sketchtt import tuning
from sketchtt.solvers.gaps.folds import Fold
from sketchtt.solvers.gaps.trials import Pace, Trial, refit, settle, tighten, unswept
from sketchtt.train.cores import Cores, ranks_of
from sketchtt.train.ranks import count_parameters, degrees_of_freedom
from sketchtt.train.resizing import with_ranks
from sketchtt.train.rounding import round_cores

_BRIEF = Pace()
_WIDENING = Pace(eased=tuning.Completion.eased, until=tuning.Selection.leap**2)
_AFRESH = _WIDENING._replace(eased=tuning.Completion.eased_afresh)
_THOROUGH = Pace(tuning.Completion.thorough, until=tuning.Selection.leap**4)
_PLAIN = Pace(tuning.Completion.thorough)


class Search:
    """Trials on `folds`, all of which are parts of `whole`. No fit need be better than an `aim`."""

    def __init__(self, folds: Sequence[Fold], whole: Fold, aim: float | None) -> None:
        self._folds, self._whole = folds, whole
        self._source, self._settings = whole.source, whole.settings
        ridge = tuning.Selection.first_ridge if self._settings.ridge is None else self._settings.ridge
        self.mean = Trial([unswept(fold, fold.constant(), ridge) for fold in folds])
        # Nothing is gained below this error.
        self._enough = max(aim or 0.0, whole.exact_error)

    def best(self, init: Cores | None) -> Trial:
        """Return the trial that predicts best. It grows from the mean, unless the user gives `init`."""
        if self.mean.error <= self._enough:
            best = self.mean
        elif init is not None:
            best = self._tuned(self._settled(self.mean, [init] * len(self._folds)))
        elif (best := self._grown()) is not self.mean:
            best = self._polished(self._tuned(self._caught_up(best)))
        return self._exact(best) or best

    def within(self, loose: Trial, aim: float) -> Trial:
        """Meet the aim on the fitted cells, with a weaker ridge and at the ranks that then predict best."""

        def tightened(ranks: tuple[int, ...]) -> Trial:
            runs = [
                tighten(fold, fold.widened(run.cores, ranks), min(run.ridge, usual), run.held_error, aim)
                for fold, run in zip(self._folds, loose.runs, strict=True)
            ]
            return Trial(runs)

        usual = tuning.Selection.ridge_step * tuning.Selection.first_ridge
        best = tightened(loose.ranks)
        for ranks in self._whole.rungs(2 * max(loose.ranks)):
            if ranks == best.ranks or best.known_error <= self._whole.exact_error:
                break
            trial = tightened(ranks)
            # While the fit does harm, every gain counts.
            gain = 0.0 if self.mean.beats(best) else tuning.Selection.growth_gain
            if best.known_error <= aim and not trial.beats(best, gain):
                break
            best = trial
        return best

    def _grown(self) -> Trial:
        """Double the ranks while that pays, so that heavy components settle before light ones."""
        best, last, misses = self.mean, self.mean, 0
        for ranks in self._whole.rungs(1):
            if best.error <= self._enough or misses >= self._patience(best, last):
                break
            last, misses = self._widened(last, ranks, best), misses + 1
            if max(last.leader.held_error, last.leader.known_error) < tuning.Selection.leap * best.error:
                last = self._polished(self._caught_up(last))
            elif max(ranks) >= tuning.Selection.dear_rank and self._is_significant(last):
                last = self._pruned(last)
                if max(last.ranks) <= tuning.Selection.used_share * max(ranks):
                    return last if last.beats(best) else best
            elif not last.beats(best) and max(ranks) > 1:
                tuned = self._tuned(last)
                # A ridge that only brings the fit back to the mean would smother the next rung.
                last = tuned if self._is_significant(tuned) else last
            if last.beats(best) and self._is_significant(last):
                if self._is_early(last) or last.beats(best, tuning.Selection.growth_gain):
                    misses = 0
                best = last
        return best

    def _patience(self, best: Trial, last: Trial) -> int:
        """Return how many rungs in a row may gain too little. The less is explained, the more."""
        if best is not self.mean:
            return 1 + self._is_poor(best)
        return tuning.Selection.blind_rungs if self._freedom(last.ranks) < 1 else 2

    def _widened(self, last: Trial, ranks: tuple[int, ...], best: Trial) -> Trial:
        """Go on from `last` with more ranks. Try other starts where they suit, or if that stalls."""
        afresh = Trial([mean._replace(ridge=last.runs[0].ridge) for mean in self.mean.runs])
        trials = []
        if all(starts := [fold.separable_start(ranks) for fold in self._folds]):
            trials.append(self._settled(afresh, starts, _AFRESH))
            if trials[0].error <= max(self._enough, tuning.Selection.leap**2 * best.error):
                return trials[0]
        starts = [fold.widened(run.cores, ranks) for fold, run in zip(self._folds, last.runs, strict=True)]
        trial = reduce(Trial.or_better, trials, self._settled(last, starts, _WIDENING))
        is_stalled = self._is_poor(trial) and not trial.beats(best, tuning.Selection.headway)
        is_worth_it = max(ranks) < tuning.Selection.dear_rank or self._is_early(best)
        if is_stalled and is_worth_it and all(starts := [fold.spectral_start(ranks) for fold in self._folds]):
            return trial.or_better(self._settled(afresh, starts, _AFRESH))
        return trial

    def _caught_up(self, trial: Trial) -> Trial:
        """Start each fold that is stuck from the one that fits its own cells best."""
        leader, runs = min(trial.runs, key=lambda run: run.known_error), list(trial.runs)
        noise = float(np.median([run.held_error for run in runs]))
        for i, (fold, run) in enumerate(zip(self._folds, trial.runs, strict=True)):
            if run.held_error > max(tuning.Selection.lagging * leader.held_error, self._enough):
                again = refit(fold, leader.cores, run.ridge, noise)
                runs[i] = again if again.known_error < run.known_error else run
        return Trial(runs)

    def _tuned(self, best: Trial) -> Trial:
        """Move the ridge up, or else down, for as long as that pays."""
        is_ample = self._freedom(best.ranks) < tuning.Selection.ample_below
        is_moot = is_ample and best.known_error > tuning.Selection.no_overfit * best.error
        if is_moot or self._settings.ridge is not None:
            return best
        first = best
        for factor in (tuning.Selection.ridge_step, 1 / tuning.Selection.ridge_step):
            has_gained = best is first
            while has_gained and best.error > self._enough:
                trial = self._settled(Trial([run._replace(ridge=factor * run.ridge) for run in best.runs]))
                has_gained, best = trial.beats(best), best.or_better(trial)
        return best

    def _polished(self, best: Trial) -> Trial:
        """Drop the components whose loss the held cells do not notice, and let the others converge."""
        while True:
            before = best = self._pruned(best)
            if best.error > self._enough:
                best = best.or_better(self._settled(best, pace=_THOROUGH))
            if not best.beats(before, tuning.Selection.headway):
                return best

    def _pruned(self, best: Trial) -> Trial:
        """Return the lowest of a few roundings that loses next to nothing for what it saves."""
        shape, cores = self._source.shape, best.leader.cores
        tols = (min(share * max(best.error, self._enough), 0.5) for share in tuning.Selection.pruning)
        for ranks in dict.fromkeys(ranks_of(round_cores(cores, best.ranks, tol)) for tol in tols):
            if ranks == best.ranks:
                break
            halvings = math.log2(count_parameters(shape, best.ranks) / count_parameters(shape, ranks))
            allowed = max(self._enough, (1 + tuning.Selection.loss_for_half * (1 + halvings)) * best.error)
            rounded = [with_ranks(run.cores, ranks, self._settings.rng) for run in best.runs]
            least = min(fold.held_error(each) for fold, each in zip(self._folds, rounded, strict=True))
            if least > tuning.Selection.hopeless * allowed:
                continue
            if (trial := self._settled(best, rounded)).error <= allowed:
                return trial
        return best

    def _exact(self, best: Trial) -> Trial | None:
        """Where cells are so few that the held ones may be missed, see if a plain fit to all is exact.

        To match clearly more cells than it has degrees of freedom, a train must be the right one.
        """
        ranks = next(filter(self._whole.is_determined, (self._settings.ranks, best.ranks)), None)
        exact = max(tuning.Selection.exact_below * self.mean.error, self._whole.exact_error)
        if len(self._folds) < 2 or ranks is None or best.error <= max(exact, self._enough):
            return None
        nearest = best.leader.cores
        for start in filter(None, [self._whole.spectral_start(ranks), self._whole.widened(nearest, ranks)]):
            run = settle(self._whole, start, 0.0, 0.0, _PLAIN)
            if run.known_error <= exact:
                return self._polished(self._settled(best, [run.cores] * len(self._folds)))
        return None

    def _settled(self, before: Trial, starts: Iterable[Cores] | None = None, pace: Pace = _BRIEF) -> Trial:
        """Sweep with the ridge of `before`, from its cores unless there are other `starts`."""
        each = zip(self._folds, starts or [run.cores for run in before.runs], before.runs, strict=True)
        runs = [
            settle(fold, start, run.ridge, min(run.held_error, before.error), pace)
            for fold, start, run in each
        ]
        return Trial(runs)

    def _freedom(self, ranks: tuple[int, ...]) -> float:
        """Return the degrees of freedom for each known cell."""
        return degrees_of_freedom(self._source.shape, ranks) / self._source.gaps.known

    def _is_early(self, trial: Trial) -> bool:
        """Say whether a trial is still near the mean. Among many equal components, the first gain little."""
        return not trial.beats(self.mean, tuning.Selection.clear_gain)

    def _is_poor(self, trial: Trial) -> bool:
        return trial.error**2 > tuning.Selection.unexplained * self.mean.error**2

    def _is_significant(self, trial: Trial) -> bool:
        """Say whether a trial is better than the mean by more than luck and the choice among trials allow."""
        if not self._is_early(trial) or self._folds[0].held is None:
            return trial.beats(self.mean)
        each = zip(self._folds, self.mean.runs, trial.runs, strict=True)
        gains = np.concatenate(
            [f.held_losses(mean.cores) - f.held_losses(run.cores) for f, mean, run in each]
        )
        return bool(gains.mean() * math.sqrt(len(gains)) > tuning.Selection.standard_errors * gains.std())
