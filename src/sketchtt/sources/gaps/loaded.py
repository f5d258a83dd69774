"""A working copy of data with gaps, which are filled in place."""

from dataclasses import replace

import numpy as np

from sketchtt._support.magnitude import squared_norm
from sketchtt.sources.dense.array import Copy
from sketchtt.sources.source import Filled, Source
from sketchtt.train.cores import Cores
from sketchtt.train.expansion import fill_gaps


class LoadedGaps(Source):
    """`cells` in the units of `origin`, with zeros in their `gaps`. `constant` is the train of their mean."""

    kind = "array"

    def __init__(
        self,
        cells: np.ndarray,
        gaps: np.ndarray,
        origin: Source,
        constant: Cores,
        energy: float | None = None,
    ) -> None:
        assert origin.gaps is not None
        super().__init__(cells.shape, origin.dtype)
        self.gaps, self.workers = replace(origin.gaps, constant_modes=()), origin.workers
        self._exponent, self._energy = origin.exponent, squared_norm(cells) if energy is None else energy
        self._cells, self._mask, self._constant = cells, gaps, constant
        self._share = origin.known_share

    @property
    def known_share(self) -> float:
        # A projection still counts the known cells of its origin, for the sake of the RMSE.
        return self._share

    def constant(self) -> Cores:
        return self._constant

    def filled(self, cores: Cores) -> Filled:
        lost = fill_gaps(self._cells, self._mask, cores, self.workers)
        return Filled(Copy(self._cells, self), lambda: lost)

    def squared_error(self, cores: Cores) -> float:
        return self.filled(cores).lost()
