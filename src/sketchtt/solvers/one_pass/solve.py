"""A train from one fixed sketch."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sketchtt.sketching.chains import Chains
from sketchtt.sketching.scheme import Sizes
from sketchtt.solvers.als.control import Control
from sketchtt.solvers.als.sketched import SketchedSubproblems
from sketchtt.solvers.als.starts import named_start
from sketchtt.solvers.als.sweep import proximal_als
from sketchtt.solvers.one_pass.start import spectral_start
from sketchtt.solvers.settings import Outcome, Settings
from sketchtt.sources.source import Source
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores, core_times, ranks_of, times_core
from sketchtt.train.orthogonal import orthogonalize, shift_right
from sketchtt.train.ranks import feasible_ranks, unknowns
from sketchtt.train.resizing import with_ranks
from sketchtt.train.scaling import frobenius


class OnePass:
    """Reads `source` once. Then fits a core for each group of modes, at high ranks, and rounds the result.

    The noise of a sketched solution is in proportion to the residual, which higher ranks shrink, and
    rounding drops the noise in the extra directions.
    """

    def __init__(self, source: Source, sizes: Sizes, settings: Settings) -> None:
        scheme, (*matrices, probe) = source.sketch_once(sizes, settings.rng, settings.hashes)
        grouping, shape = scheme.grouping, source.shape
        self._source, self._sizes, self._tuning = source, sizes, settings.tuning.one_pass
        # Only now is the length of a stream known.
        self._settings = replace(settings, ranks=feasible_ranks(shape, settings.ranks))
        if None in grouping.shape:
            matrices = list(map(_used_rows, matrices, grouping.indices(shape)))
        self._lengths = [matrix.shape[0] for matrix in matrices]
        chains: dict[Any, Chains] = {
            hashes: Chains(
                grouping.tables(hashes, shape), hashes[0].size, source.is_complex, settings.workers
            )
            for hashes in (scheme.inner, scheme.ends)
        }
        own = [chains[target.hashes] for target in scheme.targets[:-1]]
        self._problems = SketchedSubproblems(matrices, own, settings.tuning.sweeps, settings.workers)
        self.probe = source.as_probe(grouping, scheme.targets[-1], probe)

    def start(self) -> Outcome:
        """Return a train read off the sketch, for other methods to improve."""
        ranks = self._settings.ranks
        merged = spectral_start(self._problems, self._sizes.bond_ranks(ranks), self._settings)
        return Outcome(self._rounded(merged, ranks), np.nan, True, None)

    def solve(self, init: Cores | None) -> Outcome:
        """Fit the sketch as the settings ask, from the user's start, or else from `init` if given."""
        settings = self._settings
        if isinstance(settings.steering.init, TensorTrain):
            init = self._source.adopt(settings.steering.init)
        if settings.tol is not None:
            return self._solve_to_tolerance(settings.tol, init)
        wanted = self._sizes.bond_ranks(settings.ranks)
        bonds = self._widest(wanted, [2 * rank + 4 for rank in wanted], self._tuning.rows_when_widened)
        control = self._sweep(bonds, init)
        return self._outcome(self._rounded(self._denoised(control), settings.ranks), control)

    def _solve_to_tolerance(self, tol: float, init: Cores | None) -> Outcome:
        """Raise the ranks until the fit is well within `tol`, then round as far as the estimate allows."""
        caps, aim = self._settings.ranks, tol / self._tuning.estimate_margin
        lowest = [1] * (len(self._lengths) + 1)
        limits = [2 * cap + 4 for cap in self._sizes.bond_ranks(caps)]
        best, tried, rank = None, None, self._tuning.first_rank
        while best is None or (best.error > aim / 2 and best.stop_reason != "callback"):
            bonds = self._widest(
                lowest, [min(rank, limit) for limit in limits], self._tuning.rows_at_most_rank
            )
            if bonds == tried:
                break
            control = self._sweep(bonds, init)
            best = control if best is None or control.error < best.error else best
            tried, rank = bonds, rank * 3 // 2
        assert best is not None
        train = TensorTrain(self._split(best.cores))
        cores = train.round(caps).cores
        # The fit's noise is part of what rounding drops, so the best tolerance is found by bisection.
        low, high = 0.0, min(1.2 * tol, 0.999)
        for _ in range(7):
            middle = (low + high) / 2
            candidate = train.round(caps, tol=middle).cores
            if self.probe.error(candidate) <= aim:
                low, cores = middle, candidate
            else:
                high = middle
        return self._outcome(cores, best)

    def _widest(self, lowest: Sequence[int], highest: Sequence[int], rows: int) -> Sequence[int]:
        """Return the highest ranks between groups, within the limits, that keep `rows` for each unknown."""
        bonds = tuple(lowest)
        for step in range(1, max(highest)):
            wider = feasible_ranks(
                self._lengths, [min(a + step, b) for a, b in zip(lowest[1:-1], highest[1:-1], strict=True)]
            )
            is_large = max(unknowns(wider)) > self._tuning.most_unknowns
            if is_large or self._sizes.rows_per_unknown(wider) < rows:
                break
            bonds = wider
        return bonds

    def _sweep(self, bonds: Sequence[int], init: Cores | None) -> Control:
        settings = self._settings
        if init is not None:
            start = with_ranks(self._sizes.grouping.merge(init), bonds, settings.rng)
        elif isinstance(name := settings.steering.init, str):
            start = named_start(name, self._lengths, bonds, self._problems.sketches[0].dtype, settings.rng)
        else:
            start = spectral_start(self._problems, bonds, settings)
        control = Control(
            settings,
            self.probe.error,
            lambda cores: self._source.restore(self._rounded(cores, settings.ranks)),
            "fixed",
        )
        control.offer(start)
        if self._is_start_enough(bonds):
            control.stop_reason = "direct"
        proximal_als(start, self._problems, control, settings.workers)
        return control

    def _is_start_enough(self, bonds: Sequence[int]) -> bool:
        if self._settings.steering.given or len(self._lengths) != 3:
            return False
        count = bonds[1] * bonds[2]
        return self._sizes.inner * count * (count + 2 * self._lengths[1]) > self._tuning.most_sweep_flops

    def _denoised(self, control: Control) -> Cores:
        """Shrink each pair of rank indices of the inner cores by the share of it that is the sketch's noise.

        The noise is the same for every pair, but in the singular bases the signal is not.
        """
        size, cores = self._sizes.inner, control.cores
        counts = unknowns(ranks_of(cores))[1:-1]
        if not counts or max(counts) >= size:
            return cores
        cores = orthogonalize(cores, 1)
        residual = (
            control.error**2
            * frobenius(cores[1]) ** 2
            / (1 + sum(count / (size - count) for count in counts))
        )
        for k, count in enumerate(counts, 1):
            cores[k] = _shrunk(cores[k], residual / (size - count))
            shift_right(cores, k)
        return cores

    def _split(self, merged: Cores) -> Cores:
        return self._sizes.grouping.split(merged, self._source.shape)

    def _rounded(self, merged: Cores, ranks: Sequence[int]) -> Cores:
        return with_ranks(self._split(merged), ranks, self._settings.rng)

    def _outcome(self, cores: Cores, control: Control) -> Outcome:
        return Outcome(
            cores,
            self.probe.error(self._source.as_stored(cores)),
            True,
            "one-pass",
            str(control.stop_reason),
            control.history,
        )


def _used_rows(matrix: np.ndarray, indices: np.ndarray) -> np.ndarray:
    return matrix if np.array_equal(indices, np.arange(len(matrix))) else matrix[indices]


def _shrunk(core: np.ndarray, noise: float) -> np.ndarray:
    """Apply a Wiener filter, given the energy of the `noise` in each fibre ``core[a, :, b]``."""
    rows, columns = core.reshape(len(core), -1), core.reshape(-1, core.shape[2])
    left, right = np.linalg.eigh(rows @ rows.conj().T)[1], np.linalg.eigh(columns.conj().T @ columns)[1]
    rotated = core_times(times_core(left.conj().T, core), right)
    energies = np.linalg.norm(rotated, axis=1, keepdims=True) ** 2
    gains = np.maximum(energies - noise, 0) / np.maximum(energies, np.finfo(float).tiny)
    return core_times(times_core(left, rotated * gains), right.conj().T)
