"""A train from one fixed sketch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..sketching.chains import Chains
from ..sketching.probe import Probe
from ..sketching.scheme import Scheme
from ..sketching.sizes import unknowns
from ..sources.source import as_stored
from ..train import TensorTrain
from ..train.cores import Cores, ranks_of
from ..train.orthogonal import core_times, orthogonalize, shift_right, times_core
from ..train.ranks import feasible_ranks
from ..train.scaling import frobenius
from .control import Control
from .settings import Outcome, Settings
from .sketched import FixedSketches
from .starts import named_start, spectral_start, with_ranks
from .sweep import proximal_als

# Ranks are raised for the fit while every sketch keeps this many rows for each unknown.
_ROWS_WHEN_WIDENED = 9
# For a tolerance they may be raised further, up to this many unknowns a slice.
_ROWS_AT_MOST_RANK = 3
_MOST_UNKNOWNS = 4096
# With three groups the start already solves each least-squares problem once, and a sweep gains about 0.2%.
# By default it is skipped if it costs more flops than this.
_DEAR_SWEEP = 2e9
# The estimate must be this far below a tolerance, since it may be a few percent low.
_ESTIMATE_MARGIN = 1.06


@dataclass(frozen=True)
class Sketched:
    """The sketches of a `scheme`, for data of shape `extent` and type `dtype`. Its `energy` may be known."""

    scheme: Scheme
    matrices: Sequence[Any]
    extent: tuple[int, ...]
    dtype: np.dtype
    energy: float | None = None


class SketchSolver:
    """Fits one core for each group of modes, at ranks above those wanted, and rounds the result.

    The noise of a sketched solution is in proportion to the residual, which higher ranks shrink, and
    rounding drops the noise in the extra directions.
    """

    def __init__(
        self, sketched: Sketched, settings: Settings, restore: Callable[[Cores], TensorTrain]
    ) -> None:
        scheme, extent = sketched.scheme, sketched.extent
        self._sketched = sketched
        self._settings = settings
        self._restore = restore
        grouping = scheme.grouping
        *matrices, probe = sketched.matrices
        is_complex = probe.dtype.kind == "c"
        if None in grouping.shape:
            matrices = list(map(_used_rows, matrices, grouping.indices(extent)))
        self._lengths = [matrix.shape[0] for matrix in matrices]
        chains: dict[Any, Chains] = {
            hashes: Chains(grouping.tables(hashes, extent), hashes[0].size, is_complex, settings.workers)
            for hashes in (scheme.inner, scheme.ends)
        }
        self._problems = FixedSketches(
            matrices, [chains[t.hashes] for t in scheme.targets[:-1]], settings.workers
        )
        self.probe = Probe(grouping, scheme.targets[-1], probe, is_complex, settings.workers, extent)

    def estimate(self, cores: Cores) -> float:
        """Estimate the relative error of `cores`."""
        return self.probe.error(cores, self._sketched.energy)

    def start(self, ranks: Sequence[int]) -> Cores:
        """Return a train of `ranks` read off the sketch, for other methods to improve."""
        bonds = self._sketched.scheme.bond_ranks(ranks)
        return self._rounded(
            spectral_start(self._problems, bonds, self._settings.rng, self._settings.workers), ranks
        )

    def solve(self, init: Cores | None) -> Outcome:
        """Fit the sketch as the settings ask, from `init` if given."""
        settings, scheme = self._settings, self._sketched.scheme
        if settings.tol is not None:
            return self._solve_to_tolerance(settings.tol, init)
        scheme.require_support(settings.ranks)
        wanted = scheme.bond_ranks(settings.ranks)
        bonds = self._widest(wanted, [2 * rank + 4 for rank in wanted], _ROWS_WHEN_WIDENED)
        control = self._sweep(bonds, init)
        return self._outcome(self._rounded(self._denoised(control), settings.ranks), control)

    def _solve_to_tolerance(self, tol: float, init: Cores | None) -> Outcome:
        """Raise the ranks until the fit is well within `tol`, then round as far as the estimate allows."""
        caps, aim = self._settings.ranks, tol / _ESTIMATE_MARGIN
        lowest = [1] * (len(self._lengths) + 1)
        limits = [2 * cap + 4 for cap in self._sketched.scheme.bond_ranks(caps)]
        best, tried, rank = None, None, 8
        while best is None or (best.error > aim / 2 and best.stop_reason != "callback"):
            bonds = self._widest(lowest, [min(rank, limit) for limit in limits], _ROWS_AT_MOST_RANK)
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
            if self.estimate(candidate) <= aim:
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
            is_large = max(unknowns(wider)) > _MOST_UNKNOWNS
            if is_large or self._sketched.scheme.rows_per_unknown(wider) < rows:
                break
            bonds = wider
        return bonds

    def _sweep(self, bonds: Sequence[int], init: Cores | None) -> Control:
        settings = self._settings
        if init is not None:
            start = with_ranks(self._sketched.scheme.grouping.merge(init), bonds, settings.rng)
        elif isinstance(settings.init, str):
            start = named_start(
                settings.init, self._lengths, bonds, self._problems.sketches[0].dtype, settings.rng
            )
        else:
            start = spectral_start(self._problems, bonds, settings.rng, settings.workers)
        control = Control(
            settings,
            self.estimate,
            lambda cores: self._restore(self._rounded(cores, settings.ranks)),
            "fixed",
        )
        control.offer(start)
        if self._is_start_enough(bonds):
            control.stop_reason = "direct"
        proximal_als(start, self._problems, control, settings.workers)
        return control

    def _is_start_enough(self, bonds: Sequence[int]) -> bool:
        settings = self._settings
        is_steered = any(value is not None for value in (settings.init, settings.max_sweeps, settings.sigma))
        if is_steered or len(self._lengths) != 3:
            return False
        count = bonds[1] * bonds[2]
        return self._sketched.scheme.sketch_size * count * (count + 2 * self._lengths[1]) > _DEAR_SWEEP

    def _denoised(self, control: Control) -> Cores:
        """Shrink each pair of rank indices of the inner cores by the share of it that is the sketch's noise.

        The noise is the same for every pair, but in the singular bases the signal is not.
        """
        size, cores = self._sketched.scheme.sketch_size, control.cores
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
        return self._sketched.scheme.grouping.split(merged, self._sketched.extent)

    def _rounded(self, merged: Cores, ranks: Sequence[int]) -> Cores:
        return with_ranks(self._split(merged), ranks, self._settings.rng)

    def _outcome(self, cores: Cores, control: Control) -> Outcome:
        return Outcome(
            cores,
            self.estimate(as_stored(cores, self._sketched.dtype)),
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
