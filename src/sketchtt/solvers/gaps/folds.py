"""The known cells less some that are held out, and the subproblems that they pose under a ridge."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from sketchtt import tuning
from sketchtt._support.magnitude import relative
from sketchtt._support.memory import available_memory
from sketchtt.linalg.ridge import Ridge, learn_ridge
from sketchtt.solvers.als.history import ROUNDING
from sketchtt.solvers.als.sweep import Problem, Subproblems
from sketchtt.solvers.gaps import starts
from sketchtt.solvers.gaps.refill import Refilled, Svd, filled_svd
from sketchtt.solvers.settings import Settings, Steering
from sketchtt.solvers.svd.solve import rounding_error
from sketchtt.sources.gaps.entries import KnownEntries
from sketchtt.sources.gaps.holdout import HeldCells, Hidden
from sketchtt.sources.gaps.loaded import LoadedGaps
from sketchtt.sources.source import Incomplete
from sketchtt.sources.sparse.prefix_tree import PrefixTree
from sketchtt.train import TensorTrain
from sketchtt.train.arithmetic import subtract
from sketchtt.train.cores import Cores, constant_cores, ranks_of
from sketchtt.train.orthogonal import norm
from sketchtt.train.ranks import count_parameters, degrees_of_freedom, feasible_ranks, unknowns
from sketchtt.train.resizing import with_ranks


class Fold(Subproblems, ABC):
    """Subproblems on the cells of `source` that are not `held`, with a `ridge` for a relative `noise`.

    Its cores are those of the source divided by `scales`.
    """

    scales: Sequence[float]
    # The sweeps over which a gain is judged.
    patience = 1

    def __init__(self, source: Incomplete, held: HeldCells | None, settings: Settings) -> None:
        self.source, self.held, self.settings = source, held, settings._replace(steering=Steering())
        self.ridge, self.noise = 0.0, 0.0
        # An error below this is only rounding.
        self.exact_error = max(4 * rounding_error(source), 10 * ROUNDING)

    def to_source(self, cores: Cores) -> Cores:
        return [core * scale for core, scale in zip(cores, self.scales, strict=True)]

    def from_source(self, cores: Cores) -> Cores:
        return [core / scale for core, scale in zip(cores, self.scales, strict=True)]

    def constant(self) -> Cores:
        """Return the train of the mean."""
        return self.from_source(self.source.constant())

    def rungs(self, rank: int) -> Iterator[tuple[int, ...]]:
        """Yield ranks that double from `rank` up to the caps, for as long as they are of use and fit."""
        shape, caps, known = self.source.shape, self.settings.ranks, self.source.gaps.known
        most_numbers = max(available_memory() // 2, tuning.Memory.small_bytes) // self.source.double.itemsize
        while True:
            ranks = feasible_ranks(shape, [min(rank, cap) for cap in caps])
            # Sweeps hold about a dozen trains, and the products along each entry.
            numbers = 12 * count_parameters(shape, ranks) + (self.source.traits.entries or 0) * sum(ranks)
            if rank > 1 and numbers > most_numbers:
                return
            # A rung just below the caps would only cost time.
            if ranks == caps or rank <= 2 or 3 * rank <= 2 * max(caps):
                yield ranks
            if ranks == caps or degrees_of_freedom(shape, ranks) > tuning.Selection.most_freedom * known:
                return
            rank *= 2

    def begin(self, cores: Cores, ridge: float, noise: float) -> None:
        """Prepare for sweeps from `cores`."""
        self.ridge, self.noise = ridge, noise

    def advance(self, cores: Cores) -> None:
        """Take the result of a sweep. This must come before the next one."""

    def measure_sweep(self, cores: Cores) -> float:
        """Take the result of a sweep, and return its error on the fitted cells."""
        self.advance(cores)
        return self.known_error(cores)

    def as_train(self, cores: Cores) -> TensorTrain:
        return self.source.units.restore(self.to_source(cores))

    def held_losses(self, cores: Cores) -> np.ndarray:
        """Return the weighted squared error of each held box."""
        assert self.held is not None
        return self.held.losses(self.to_source(cores))

    def held_error(self, cores: Cores) -> float:
        """Return the error of a held cell over the size of a known one."""
        if self.held is None:
            return self.known_error(cores)
        lost = float(self.held_losses(cores).sum() / self.held.weights.sum())
        error = relative(lost, self.source.energy / self.source.gaps.known)
        return math.hypot(error, self.spikes(cores, error))

    def spikes(self, cores: Cores, error: float) -> float:
        """Return, as an error, what a train with this held `error` has in the gaps beyond all reason.

        A fit to an outlier has spikes in so few cells that none of them need be held.
        """
        return 0.0

    @abstractmethod
    def known_error(self, cores: Cores) -> float:
        """Return the relative error on the cells that are fitted."""

    @abstractmethod
    def widened(self, cores: Cores, ranks: tuple[int, ...]) -> Cores:
        """Return a start with higher `ranks`."""

    def is_determined(self, ranks: tuple[int, ...]) -> bool:
        """Say whether there are surely more cells than unknowns, in all and in each slice."""
        return False

    def separable_start(self, ranks: tuple[int, ...]) -> Cores:
        """Return a product or a sum of one function of each index; no cores if that does not suit."""
        return []

    def spectral_start(self, ranks: tuple[int, ...]) -> Cores:
        """Return a start that owes nothing to the fit so far; no cores if there is none."""
        return []

    def _learn(self, core: np.ndarray, k: int, cell_scale: float) -> tuple[Ridge, float]:
        """Return the ridge for `core`, whose numbers are `cell_scale` times a cell, and a slice's cells."""
        gaps = self.source.gaps
        count = gaps.known / (core.shape[1] - len(gaps.empty_slices[k]))
        variance = (self.noise * cell_scale) ** 2 * self.source.energy / gaps.known / count
        return learn_ridge(core, gaps.empty_slices[k], variance, self.ridge * count), count


class ListedFold(Fold):
    """Each slice is fitted to its own entries, by conjugate gradients.

    Its cores give the tensor over the root of its number of cells, so that no order makes them overflow.
    """

    source: KnownEntries

    def __init__(self, source: KnownEntries, hidden: Hidden | None, settings: Settings) -> None:
        held, weights = None, source.weights
        self._weights = np.ones(len(source.values)) if weights is None else weights.copy()
        if hidden is not None:
            entries, boxes = hidden
            tree = PrefixTree([index[entries] for index in source.coords], source.shape, source.workers)
            held = HeldCells(tree, source.values[entries], self._weights[entries], boxes)
            # With a weight of zero, the entries need not be sorted again.
            self._weights[entries], weights = 0, self._weights
        super().__init__(source, held, settings)
        self._factors = source.factors(weights)
        # Gaps that lie together may well differ from the known cells.
        self._usual = _usual_variance(source) if held and held.boxes.max() + 1 == len(held.boxes) else None
        self.scales = [math.sqrt(length) for length in source.shape]

    def constant(self) -> Cores:
        mean = np.average(self.source.values, weights=self._weights)
        return self.from_source(constant_cores(self.source.shape, mean, self.source.double))

    def spikes(self, cores: Cores, error: float) -> float:
        source = self.source
        if self._usual is None or error < tuning.Holdout.trusted_below * source.survey.spread:
            return 0.0
        deviation = subtract(cores, self.from_source(source.constant()))
        if (excess := norm(deviation) ** 2 - self._usual) <= 0:
            return 0.0
        at_entries = source.values_of(self.to_source(deviation))
        excess -= source.known_share * float(np.mean(np.abs(at_entries) ** 2))
        return relative(excess, source.energy / source.gaps.known)

    def known_error(self, cores: Cores) -> float:
        lost = self.source.weighted_error(self.to_source(cores), self._weights) / self._weights.mean()
        return relative(lost, self.source.energy)

    def widened(self, cores: Cores, ranks: tuple[int, ...]) -> Cores:
        return with_ranks(cores, ranks, self.settings.rng)

    def is_determined(self, ranks: tuple[int, ...]) -> bool:
        source = self.source
        each = zip(source.coords, unknowns(ranks), strict=True)
        is_enough = tuning.Selection.surplus * degrees_of_freedom(source.shape, ranks) <= source.gaps.known
        return is_enough and all(np.bincount(index).min() >= count for index, count in each)

    def separable_start(self, ranks: tuple[int, ...]) -> Cores:
        if len(self.scales) < tuning.Completion.long_train or max(ranks) > 2:
            return []
        cores = (starts.product_start if max(ranks) == 1 else starts.sum_start)(self.source, self._weights)
        return self.widened(self.from_source(cores), ranks) if cores else []

    def spectral_start(self, ranks: tuple[int, ...]) -> Cores:
        if self.source.known_share < tuning.Completion.spectral_from:
            return []
        return self.from_source(starts.spectral_start(self.source, self._weights, ranks, self.settings.rng))

    def begin_sweep(self, error: float) -> None:
        self._problems = self.source.entry_problems(self._factors)

    def pose(self, cores: Cores, k: int) -> Problem:
        def solve(sigma: float) -> np.ndarray:
            ridge, count = self._learn(cores[k] * self.scales[k], k, 1.0)
            limits = tuning.Completion.reduction, tuning.Completion.most_steps
            slices = self._problems.improve(cores, k, ridge.with_proximal_term(sigma * count), *limits)
            return ridge.as_core(slices / self.scales[k])

        return solve


def _usual_variance(source: KnownEntries) -> float:
    """Return the most that the gaps can be expected to vary, if the known cells are a fair sample."""
    squares = np.sort(np.abs(source.values - source.gaps.mean) ** 2)
    return tuning.Holdout.most_variance * float(
        squares[: max(1, len(squares) - tuning.Holdout.trimmed_cells)].mean()
    )


class FilledFold(Fold):
    """The gaps and the held cells are refilled from the train before each sweep."""

    source: LoadedGaps
    patience = tuning.Completion.refill_patience

    def __init__(self, source: LoadedGaps, held: HeldCells | None, svd: Svd, settings: Settings) -> None:
        super().__init__(source, held, settings)
        self._svd, self.scales = svd, [1.0] * len(source.shape)

    def begin(self, cores: Cores, ridge: float, noise: float) -> None:
        super().begin(cores, ridge, noise)
        self._refilled = Refilled(self.source, self.settings)
        self.advance(cores)

    def advance(self, cores: Cores) -> None:
        self._last = cores, self._refilled.error(cores)

    def known_error(self, cores: Cores) -> float:
        return self._last[1] if cores is self._last[0] else self.source.error(cores)

    def widened(self, cores: Cores, ranks: tuple[int, ...]) -> Cores:
        if ranks == ranks_of(cores):
            return cores
        return filled_svd(self.source, cores, self.settings.aiming_at(None, ranks), self._svd).cores

    def begin_sweep(self, error: float) -> None:
        """The last measurement has begun it."""

    def pose(self, cores: Cores, k: int) -> Problem:
        def solve(sigma: float) -> np.ndarray:
            cells = math.prod(self.source.shape) / cores[k].shape[1]
            ridge, count = self._learn(cores[k], k, math.sqrt(cells))
            ridge, target = ridge.with_proximal_term(sigma * count), self._refilled.pose(cores, k).target
            target = ridge.left.conj().T @ target.transpose(1, 0, 2) @ ridge.right
            return ridge.as_core(
                (cells * target + ridge.penalties * ridge.centres) / (cells + ridge.penalties)
            )

        return solve

    def finish(self, cores: Cores) -> Cores:
        return self._refilled.finish(cores)
