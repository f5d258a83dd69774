"""Known cells as a list of entries, and the least-squares problems that they pose for each core."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt._kernels.sorting import sort_entries
from sketchtt._support.axes import cells_key
from sketchtt._support.magnitude import weighted_energy
from sketchtt._support.threads import run_parallel, threads_for
from sketchtt.linalg.ridge import Ridge
from sketchtt.sources.facts import Gaps, Traits
from sketchtt.sources.gaps.loaded import LoadedGaps
from sketchtt.sources.gaps.unfolding import SampledUnfolding
from sketchtt.sources.source import Filled, Incomplete, Reading
from sketchtt.sources.sparse.prefix_tree import PrefixTree
from sketchtt.sources.sparse.source import SparseSource
from sketchtt.sources.units import Units
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train.cores import Cores
from sketchtt.train.environments import Environments
from sketchtt.train.gaps.gap_map import GapMap
from sketchtt.train.gaps.places import listed


class _Slices(NamedTuple):
    """The entries in the `order` of one mode's slices, and their rows in the products on its two sides.

    Within a slice, entries that share a `near` row follow one another. That is the side with fewer rows.
    """

    order: np.ndarray
    starts: np.ndarray
    near: np.ndarray
    far: np.ndarray
    values: np.ndarray
    is_mirrored: bool


class KnownEntries(Incomplete):
    """A `SparseTensor` whose cells without an entry are gaps. It may stand for data in other `units`.

    With positive `weights`, its energy, its mean and all errors are weighted.
    """

    def __init__(
        self,
        tensor: SparseTensor,
        reading: Reading,
        units: Units | None = None,
        weights: np.ndarray | None = None,
    ) -> None:
        entries = SparseSource.of(tensor, Reading(reading.workers), units)
        self._entries, self.coords, self.values = entries, entries.coords, entries.values
        self._given = tensor.values
        self.weights = weights / weights.mean() if weights is not None and tensor.nnz else None
        counts = [np.bincount(index, minlength=n) for index, n in zip(self.coords, tensor.shape, strict=True)]
        self._starts = [np.concatenate([[0], np.cumsum(count)], dtype=np.int64) for count in counts]
        mean = np.average(self.values, weights=self.weights).item() if tensor.nnz else 0.0
        where = GapMap(tensor.shape, listed(tensor.coords, are_known=True))
        gaps = Gaps(tensor.nnz, mean, [np.flatnonzero(count == 0) for count in counts], where)
        survey = entries.survey._replace(energy=weighted_energy(self.values, self.weights), gaps=gaps)
        super().__init__(tensor.shape, entries.dtype, reading, survey, units)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(entries=len(self.values))

    def known_entries(self) -> "KnownEntries":
        return self

    @property
    def known_share(self) -> float:
        return max(self.gaps.share, 1e-300)

    def without_empty_slices(self) -> "KnownEntries":
        """Return the same entries in a shape that has only their slices, which its `units` name."""
        if not any(map(len, self.gaps.empty_slices)):
            return self
        slices, coords = zip(*(np.unique(index, return_inverse=True) for index in self.coords), strict=True)
        tensor = SparseTensor(coords, self._given)
        return KnownEntries(tensor, self.reading, self.units._replace(slices=slices), self.weights)

    def peak(self) -> float | None:
        return self._entries.peak()

    def load(self) -> LoadedGaps:
        self.reading.passes += 1
        cells, gaps = self._entries.load().cells(), np.ones(self.shape, bool)
        gaps[cells_key(self.coords, self.shape)] = False
        return LoadedGaps(cells, gaps, self, self.constant(), self.energy)

    def filled(self, cores: Cores) -> Filled:
        return self.load().filled(cores)

    def squared_error(self, cores: Cores) -> float:
        return self.weighted_error(cores, self.weights)

    def weighted_error(self, cores: Cores, weights: np.ndarray | None) -> float:
        """Return the squared distance from `cores` under other weights."""
        return weighted_energy(self.values - self.values_of(cores), weights)

    def values_of(self, cores: Cores) -> np.ndarray:
        """Return a train's value at each entry."""
        self.reading.passes += 1
        return self._entries.tree.evaluate(cores)

    def factors(self, weights: np.ndarray | None) -> list[np.ndarray | None]:
        """Arrange a weight for each entry as `entry_problems` takes them."""
        roots = None if weights is None else np.sqrt(weights)
        return [None if roots is None else roots[mode.order] for mode in self._layout[1]]

    def entry_problems(self, factors: Sequence[np.ndarray | None]) -> "EntryProblems":
        """Return the least-squares problems of one sweep."""
        self.reading.passes += 1
        return EntryProblems(self._entries.tree, *self._layout, factors, self.workers)

    def sampled_unfolding(self, values: np.ndarray) -> SampledUnfolding:
        """Return the first unfolding of other `values` at the entries, as a sample of all of it."""
        self.reading.passes += 1
        mirrored, by_suffix = self._mirrored
        coords = mirrored[::-1].copy()
        return SampledUnfolding(coords, values[by_suffix, None], self.shape, self.known_share, self.workers)

    @cached_property
    def _mirrored(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries of the mirror image, and the entry that each came from."""
        coords, by_suffix = self._sorted(self.coords[::-1], self.shape[::-1])
        return coords.astype(np.int32), by_suffix

    @cached_property
    def _layout(self) -> tuple[PrefixTree, list[_Slices]]:
        """The tree of suffixes, and the entries arranged for each mode."""
        mirrored, by_suffix = self._mirrored
        tree = PrefixTree(list(mirrored), self.shape[::-1], self.workers)
        modes = []
        prefixes = self._entries.tree.parents()
        for k, (left, suffixes) in enumerate(zip(prefixes, tree.parents()[::-1], strict=True)):
            right = np.empty_like(suffixes)
            right[by_suffix] = suffixes
            is_mirrored = bool(suffixes[-1] < left[-1])
            index = mirrored[-1 - k] if is_mirrored else self.coords[k]
            order = self._sorted([index], [self.shape[k]])[1]
            order, near, far = (by_suffix[order], right, left) if is_mirrored else (order, left, right)
            arranged = near[order], far[order], self.values[order]
            modes.append(_Slices(order, self._starts[k], *arranged, is_mirrored))
        return tree, modes

    def _sorted(self, coords: Sequence[np.ndarray], shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return `coords` in lexicographic order, and the entry that each came from."""
        count = len(self.values)
        numbers, threads = np.arange(count, dtype=np.int32), threads_for(count, self.workers)
        return sort_entries(np.stack(coords), numbers, shape, threads, run_parallel)


class EntryProblems(Environments):
    """The problems of one sweep, from the products of the cores along each prefix and each suffix.

    Each core counts times the root of its length. Orthogonal cores then give products near 1 at any order,
    and the Gram matrix of a slice is about its number of entries times the identity.
    """

    def __init__(
        self,
        prefixes: PrefixTree,
        suffixes: PrefixTree,
        modes: Sequence[_Slices],
        factors: Sequence[np.ndarray | None],
        workers: int,
    ) -> None:
        self._prefixes, self._suffixes, self._modes = prefixes, suffixes, modes
        self._factors, self._workers = factors, workers
        ones = np.ones((1, 1), modes[0].values.dtype)
        super().__init__(ones, ones)

    def extend_left(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        return self._prefixes.extend(product, core * math.sqrt(core.shape[1]), k)

    def extend_right(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        return self._suffixes.extend(product, core.T * math.sqrt(core.shape[1]), len(self._modes) - 1 - k)

    def improve(self, cores: Cores, k: int, ridge: Ridge, reduction: float, most_steps: int) -> np.ndarray:
        """Return the slices of `ridge`, which are those of core `k`, after conjugate gradients on each."""
        _, starts, near, far, values, is_mirrored = self._modes[k]
        left, right = self.sides(cores, k)
        first, second = (left @ ridge.left, right @ ridge.right.conj())[:: -1 if is_mirrored else 1]
        penalties, centres, slices = (
            np.array(part.swapaxes(-1, -2) if is_mirrored else part, order="C")
            for part in (ridge.penalties, ridge.centres, ridge.slices)
        )

        def fit(part: slice) -> None:
            entries = first, near, second, far, values, self._factors[k], starts[part.start : part.stop + 1]
            kernels().fit_slices(*entries, penalties, centres[part], reduction, most_steps, slices[part])

        threads = threads_for(len(values) * (32 + 4 * second.shape[1]), self._workers)
        edges = [0, *np.searchsorted(starts, np.arange(1, threads) * len(values) // threads), len(slices)]
        run_parallel(fit, list(map(slice, edges, edges[1:])))
        return slices.swapaxes(1, 2) if is_mirrored else slices
