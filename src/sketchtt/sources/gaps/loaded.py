"""A working copy of data with gaps, which are filled in place."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sketchtt import tuning
from sketchtt._support.axes import cells_key
from sketchtt._support.magnitude import squared_norm
from sketchtt.sources.dense.array import Intermediate
from sketchtt.sources.gaps.holdout import HeldCells, held_cells
from sketchtt.sources.source import Filled, Incomplete, Reading
from sketchtt.sources.sparse.prefix_tree import PrefixTree
from sketchtt.train.cores import Cores
from sketchtt.train.expansion import fill_gaps


class LoadedGaps(Incomplete):
    """`cells` in the units of `origin`, with zeros in their `gaps`. `constant` is the train of their mean.

    A projection still counts the known cells of its origin, for the sake of the RMSE.
    """

    def __init__(
        self,
        cells: np.ndarray,
        gaps: np.ndarray,
        origin: Incomplete,
        constant: Cores,
        energy: float | None = None,
    ) -> None:
        survey = origin.survey._replace(energy=squared_norm(cells) if energy is None else energy)
        super().__init__(cells.shape, origin.dtype, Reading(origin.workers), survey, origin.units)
        self._cells, self._mask, self._constant = cells, gaps, constant

    @contextmanager
    def hiding_some(self, rng: np.random.Generator) -> Iterator[HeldCells | None]:
        """Treat some known cells as gaps for a while."""
        coords = held_cells(self._mask, self.gaps, rng)
        key = cells_key(coords, self.shape)
        values, self._mask[key] = self._cells[key], True
        # A sample of large boxes judges as well as all their cells.
        some = slice(None, None, 1 + len(values) // (2 * tuning.Holdout.enough_cells))
        tree, kept = PrefixTree(list(coords[:, some].copy()), self.shape, self.workers), values[some]
        held = HeldCells(tree, kept.astype(self.double), np.ones(len(kept)), np.arange(len(kept)))
        yield held if len(kept) else None
        self._cells[key], self._mask[key] = values, False

    def constant(self) -> Cores:
        return self._constant

    def filled(self, cores: Cores) -> Filled:
        lost = fill_gaps(self._cells, self._mask, cores, self.workers)
        return Filled(Intermediate(self._cells, self.workers, self.units), lambda: lost)

    def squared_error(self, cores: Cores) -> float:
        return self.filled(cores).lost()
