"""A hunt for errors of a train that cover too few cells for a random check to meet them."""

import math
from typing import NamedTuple

import numpy as np

from sketchtt.train.cores import Cores
from sketchtt.train.cross.interpolation import VANISHING
from sketchtt.train.cross.neighbours import carries_from, steps_from
from sketchtt.train.cross.oracle import Oracle
from sketchtt.train.cross.sample import Sample, sample_for, uniform_cells, values_at
from sketchtt.train.cross.uphill import climb

# The cells of each kind in a first round are this share of the fit's calls, within the limits.
_SHARE, _FEWEST, _MOST = 1 / 48, 128, 1024
_MOST_ROUNDS = 6
# An error this many times what it seemed to be is a surprise, and earns every later hunt more rounds.
_SURPRISE, _EARNED_ROUNDS = 1e6, 3
# The calls for climbing in a round, the steps that a climb tends to take, and the fewest climbs.
_CLIMBING, _USUAL_STEPS, _FEWEST_CLIMBS = 1536, 3, 2
# An error is news if it is this many times that of the check, which is only an estimate.
_NEWS = 3
# Beside a jump, wrong cells lie along a slanting ridge, of which fibres show almost nothing. So if the check
# was exact, within this share of the goal, a single cell may be off by only so many goals of the peak.
_EXACT_SHARE, _LONE_ERROR = 0.03, 20
_MOST_KEPT = 64
# Checked cells of this many times the function's size lie on a peak, and map it better than its few pivots.
_HIGH = 8


class Check(NamedTuple):
    """A train, the fresh cells on which it was judged, its relative error, and the function's size."""

    error: float
    cores: Cores
    sample: Sample
    size: float


class Hunt:
    """`found` has the wrong cells so far. A squared weight is the share of all cells that one stands for."""

    def __init__(self, oracle: Oracle, rng: np.random.Generator) -> None:
        self._oracle, self._rng = oracle, rng
        self.found = Sample(np.empty((len(oracle.shape), 0), np.intp), np.empty(0), np.empty(0))
        self._earned_rounds, self._own_calls = 1, 0

    def learn(self, seemed: float, error: float) -> None:
        """Note an `error` that `seemed` to be another. A function that has hidden one may hide more."""
        if error > _SURPRISE * seemed:
            self._earned_rounds += _EARNED_ROUNDS

    def run(self, check: Check, landmarks: np.ndarray, goal: float) -> float:
        """Return an error that is above the `goal` and that the `check` has missed, or 0 if none is found.

        A round tries random cells and the neighbours of the `landmarks`, and climbs from the worst of them.
        Each has twice the cells of the last.
        """
        oracle, rng, shape, began = self._oracle, self._rng, self._oracle.shape, self._oracle.calls
        high = check.sample.cells[:, np.abs(check.sample.values) > _HIGH * check.size]
        landmarks = np.hstack([landmarks, high[:, : landmarks.shape[1]], self.found.cells])
        first = int(min(max(_SHARE * (began - self._own_calls), _FEWEST), _MOST))
        # A function that has one narrow peak may have another.
        narrowness = int(math.log(max(oracle.peak / check.size, 1), 4))
        is_exact = check.error <= max(_EXACT_SHARE * goal, oracle.noise)
        weight = max(oracle.cell_weight, is_exact * check.size / oracle.peak / _LONE_ERROR)
        for number in range(min(max(self._earned_rounds, narrowness), _MOST_ROUNDS)):
            count = (first if number < self._earned_rounds else _FEWEST) << number
            anywhere = uniform_cells(shape, _FEWEST << number, rng)
            extremes = sample_for(check.cores, oracle, count, rng).cells if number else check.sample.cells
            near = steps_from(landmarks, shape, count, rng), carries_from(landmarks, shape, rng)
            tried = self._wrong_cells(check.cores, anywhere, np.hstack([extremes, *near]), weight)
            errors = tried.errors_of(check.cores, check.size)
            worst = np.argsort(errors)[-_MOST_KEPT:]
            if len(news := worst[errors[worst] > max(goal, _NEWS * check.error, oracle.noise)]):
                self.found = self.found.joined(tried.part(news))
                self._own_calls += oracle.calls - began
                self.learn(check.error, errors[news[-1]])
                return float(errors[news[-1]])
        return 0.0

    def _wrong_cells(self, cores: Cores, uniform: np.ndarray, others: np.ndarray, weight: float) -> Sample:
        """Return the cells whose error is more than noise, and the summits of the error above the worst."""
        oracle, cells = self._oracle, np.ascontiguousarray(np.hstack([uniform, others]))
        values, predicted = oracle(cells), values_at(cores, cells)
        errors, magnitudes = np.abs(predicted - values), np.abs(values)
        median = np.sort(magnitudes[: uniform.shape[1]])[uniform.shape[1] // 2]
        usual = max(median, VANISHING * oracle.peak / oracle.precision)
        wrong = np.flatnonzero(errors > oracle.noise * np.maximum(magnitudes, usual))
        tried = Sample(cells, values, np.full(len(values), weight)).part(wrong)
        if not len(wrong):
            return tried
        count = max(_CLIMBING // (_USUAL_STEPS * sum(oracle.shape)), _FEWEST_CLIMBS)
        # The far tail of a missing peak has a tiny error, but one that dwarfs the train's value.
        with np.errstate(divide="ignore", over="ignore"):
            rankings = np.argsort([-errors[wrong] / np.abs(predicted[wrong]), -errors[wrong]])
        starts = tried.cells[:, list(dict.fromkeys(rankings[:, :count].T.ravel().tolist()))[:count]]
        summits, shares = climb(
            lambda at: np.abs(values_at(cores, at) - oracle(at)), starts, oracle.shape, _USUAL_STEPS * count
        )
        return tried.joined(Sample(summits, oracle(summits), np.maximum(np.sqrt(shares), weight)))
