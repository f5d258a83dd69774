"""Known cells as a list of entries, and the least-squares problems that they pose for each core."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt._kernels.sorting import sort_entries
from sketchtt._support.axes import cells_key
from sketchtt._support.magnitude import squared_norm
from sketchtt._support.threads import run_parallel, threads_for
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
    """The entries in the order of one mode's slices, and their rows in the products on its two sides.

    Within a slice, entries that share a `near` row follow one another. That is the side with fewer rows.
    """

    starts: np.ndarray
    near: np.ndarray
    far: np.ndarray
    values: np.ndarray
    is_mirrored: bool


class KnownEntries(Incomplete):
    """A `SparseTensor` whose cells without an entry are gaps. It may stand for data in other `units`."""

    def __init__(self, tensor: SparseTensor, reading: Reading, units: Units | None = None) -> None:
        entries = SparseSource.of(tensor, Reading(reading.workers), units)
        self._entries, self.coords, self.values = entries, entries.coords, entries.values
        counts = [np.bincount(index, minlength=n) for index, n in zip(self.coords, tensor.shape, strict=True)]
        self._starts = [np.concatenate([[0], np.cumsum(count)], dtype=np.int64) for count in counts]
        mean = self.values.sum().item() / max(1, tensor.nnz)
        where = GapMap(tensor.shape, listed(tensor.coords, are_known=True))
        gaps = Gaps(tensor.nnz, mean, [np.flatnonzero(count == 0) for count in counts], where)
        super().__init__(tensor.shape, entries.dtype, reading, entries.survey._replace(gaps=gaps))

    @property
    def traits(self) -> Traits:
        return super().traits._replace(entries=len(self.values))

    def known_entries(self) -> "KnownEntries":
        return self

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
        self.reading.passes += 1
        return squared_norm(self.values - self._entries.tree.evaluate(cores))

    def entry_problems(self) -> "EntryProblems":
        """Return the least-squares problems of one sweep."""
        self.reading.passes += 1
        return EntryProblems(self._entries.tree, *self._layout, self.known_share, self.workers)

    def sampled_unfolding(self) -> SampledUnfolding:
        """Return the first unfolding of the entries, less their mean, as a sample of all of it."""
        self.reading.passes += 1
        mirrored, by_suffix = self._sorted(self.coords[::-1], self.shape[::-1])
        deviations = self.values[by_suffix, None] - self.gaps.mean
        coords = mirrored[::-1].astype(np.int32, order="C")
        return SampledUnfolding(coords, deviations, self.shape, self.known_share, self.workers)

    @cached_property
    def _layout(self) -> tuple[PrefixTree, list[_Slices]]:
        """The tree of suffixes, and the entries arranged for each mode."""
        mirrored, by_suffix = self._sorted(self.coords[::-1], self.shape[::-1])
        tree = PrefixTree(list(mirrored.astype(np.int32)), self.shape[::-1], self.workers)
        modes = []
        prefixes = self._entries.tree.parents()
        for k, (left, suffixes) in enumerate(zip(prefixes, tree.parents()[::-1], strict=True)):
            right = np.empty_like(suffixes)
            right[by_suffix] = suffixes
            is_mirrored = bool(suffixes[-1] < left[-1])
            index = mirrored[-1 - k] if is_mirrored else self.coords[k]
            order = self._sorted([index], [self.shape[k]])[1]
            order, near, far = (by_suffix[order], right, left) if is_mirrored else (order, left, right)
            modes.append(_Slices(self._starts[k], near[order], far[order], self.values[order], is_mirrored))
        return tree, modes

    def _sorted(self, coords: Sequence[np.ndarray], shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return `coords` in lexicographic order, and the entry that each came from."""
        count = len(self.values)
        numbers, threads = np.arange(count, dtype=np.int32), threads_for(count, self.workers)
        return sort_entries(np.stack(coords), numbers, shape, threads, run_parallel)


class EntryProblems(Environments):
    """The problems of one sweep, from the products of the cores along each prefix and each suffix.

    They are weighted by one over the `share` of known cells, so that their Gram matrices are near the
    identity if the known cells are spread evenly.
    """

    def __init__(
        self, prefixes: PrefixTree, suffixes: PrefixTree, modes: Sequence[_Slices], share: float, workers: int
    ) -> None:
        self._prefixes, self._suffixes, self._modes = prefixes, suffixes, modes
        self._weight, self._workers = share**-0.5, workers
        ones = np.ones((1, 1), modes[0].values.dtype)
        super().__init__(ones * self._weight, ones)

    def extend_left(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        return self._prefixes.extend(product, core, k)

    def extend_right(self, product: np.ndarray, core: np.ndarray, k: int) -> np.ndarray:
        return self._suffixes.extend(product, core.T, len(self._modes) - 1 - k)

    def improve(self, cores: Cores, k: int, sigma: float, reduction: float, most_steps: int) -> np.ndarray:
        """Return core `k` after conjugate gradients on each slice, with a proximal term of weight `sigma`."""
        starts, near, far, values, is_mirrored = self._modes[k]
        first, second = self.sides(cores, k)[:: -1 if is_mirrored else 1]
        axes = (1, 2, 0) if is_mirrored else (1, 0, 2)
        slices = np.multiply(cores[k].transpose(axes), 1 / self._weight, order="C")

        def fit(part: slice) -> None:
            own = starts[part.start : part.stop + 1]
            kernels().fit_slices(
                first, near, second, far, values, own, sigma, reduction, most_steps, slices[part]
            )

        threads = threads_for(len(values) * (32 + 4 * second.shape[1]), self._workers)
        edges = [0, *np.searchsorted(starts, np.arange(1, threads) * len(values) // threads), len(slices)]
        run_parallel(fit, list(map(slice, edges, edges[1:])))
        return np.multiply(slices.transpose(np.argsort(axes)), self._weight, order="C")
