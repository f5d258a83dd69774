"""How the bytes of a tile grow with its precision, as a sample says."""

import math
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.coding.boxes import Coefficients, boxes_of, known_in
from sketchtt.coding.original import Original
from sketchtt.stt.estimates import sampled_energies


class Curve(NamedTuple):
    """About the `sizes` in bytes of some cells, at RMSEs of their `spread` over 2 to some `precisions`."""

    spread: float
    precisions: np.ndarray
    sizes: np.ndarray

    def bytes_at(self, spread: float, precisions: np.ndarray) -> np.ndarray:
        """Return the sizes at `precisions` that refer to another `spread`."""
        own = precisions + (math.log2(self.spread) - math.log2(spread))
        return np.interp(own, self.precisions, self.sizes)


def curves_of(original: Original) -> list[Curve]:
    """Return a curve for each box of a sample. Together they stand for all the cells."""
    spread, finest = original.moments.spread, 2.0**-tuning.Ratio.most_bits
    is_in_range = spread * finest > 1e-300 and original.high - original.low < 1e300
    boxes = boxes_of(original) if is_in_range else []
    # In squares of the finest error. One coefficient can hold the energy of a whole box.
    noises, curves = np.geomspace(tuning.Forecast.most_cells * 64 / finest**2, 1, 256), []
    for box in boxes:
        coefficients = Coefficients(original, box, spread * finest).turned
        energies = sampled_energies(coefficients, tuning.Forecast.most_cells, 0, 0)
        precisions = -np.log2(finest * np.sqrt(energies.errors(noises) / box.size + 1e-3))
        sizes = energies.bits(noises, tuning.Ratio.overhead_bits) / 8
        curves.append(Curve(spread, precisions, sizes * (original.moments.known / sum(map(known_in, boxes)))))
    return curves
