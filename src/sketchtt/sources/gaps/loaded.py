"""A working copy of data with gaps, which are filled in place."""

import numpy as np

from sketchtt._support.magnitude import squared_norm
from sketchtt.sources.dense.array import Intermediate
from sketchtt.sources.source import Filled, Incomplete, Reading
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

    def constant(self) -> Cores:
        return self._constant

    def filled(self, cores: Cores) -> Filled:
        lost = fill_gaps(self._cells, self._mask, cores, self.workers)
        return Filled(Intermediate(self._cells, self.workers, self.units), lambda: lost)

    def squared_error(self, cores: Cores) -> float:
        return self.filled(cores).lost()
