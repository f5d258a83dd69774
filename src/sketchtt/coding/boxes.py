"""A small sample of a tile, as boxes of cells and in the coordinates that gather their energy."""

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.coding.filling import filled
from sketchtt.coding.original import Original
from sketchtt.linalg.eigen import eigenpairs
from sketchtt.stt.marks import compact_mask
from sketchtt.stt.sampling import sampled_boxes
from sketchtt.stt.transforms import COSINE, NONE, WAVELET, analyse, as_fibres, synthesise


def boxes_of(original: Original) -> list[np.ndarray]:
    """Return a sample of the cells, away from where they are marked."""
    rules, cells = tuning.Forecast, original.cells
    total = min(max(int(rules.share * cells.size), rules.fewest_cells), rules.most_cells)
    count = 2 if total >= 2 * rules.box_cells and sum(length > 1 for length in cells.shape) != 2 else 1
    boxes = [np.ascontiguousarray(cells[box]) for box in sampled_boxes(cells.shape, total // count, count)]
    if original.tile.marks and any(2 * known_in(box) < box.size for box in boxes):
        boxes += [np.ascontiguousarray(cells[box]) for box in sampled_boxes(cells.shape, total // count, 8)]
        boxes = [box for box in sorted(boxes, key=known_in)[-count:] if known_in(box)]
    return boxes


def known_in(box: np.ndarray) -> int:
    return box.size - int(np.count_nonzero(np.isnan(box)))


class Coefficients:
    """The `values` of a box, centred and in some unit, `transformed` along every axis, and then `turned`.

    They are turned to their own singular vectors along each short axis, which would take `basis_bits`.
    """

    def __init__(self, original: Original, box: np.ndarray, unit: float) -> None:
        is_single = original.moments.spread < tuning.Coding.single_up_to * unit
        values = np.empty(box.shape, np.float32 if is_single else float)
        low, high, mean = original.low, original.high, original.moments.mean
        codec_kernels().centre_cells(box.reshape(-1), low, high, mean, 1 / unit, values.reshape(-1))
        if original.tile.marks and (gaps := np.isnan(box)).any():
            values = filled(values, compact_mask(gaps))
        values -= values.sum() / values.size
        self.values, longest = values, tuning.Forecast.longest_cosines
        self._transforms = [NONE if n == 1 else COSINE if n <= longest else WAVELET for n in box.shape]
        for axis, transform in enumerate(self._transforms):
            values = analyse(values, axis, transform)
        self.transformed = self.turned = values
        self.basis_bits = 0.0
        self._bases: dict[int, np.ndarray] = {}
        for axis, length in enumerate(box.shape):
            if length > 1 and 2 * length**2 <= box.size:
                self._turn(axis)

    def values_of(self, turned: np.ndarray) -> np.ndarray:
        """Go back from coefficients like those in `turned`."""
        for axis, vectors in self._bases.items():
            turned = _times(vectors, turned, axis)
        for axis, transform in enumerate(self._transforms):
            turned = synthesise(turned, axis, transform, turned.shape[axis])
        return turned

    def _turn(self, axis: int) -> None:
        rows = self.turned.swapaxes(0, axis).reshape(self.turned.shape[axis], -1)
        energies, vectors = eigenpairs(rows @ rows.T)
        # Only what stands above the noise needs a vector, and orthogonality gives a third of the bits free.
        above = np.maximum(energies - rows.shape[1] / 2, 0)
        self.basis_bits += float(np.log2(1 + vectors**2 * above).sum()) / 3
        self.turned, self._bases[axis] = _times(vectors.T, self.turned, axis), vectors


def _times(matrix: np.ndarray, array: np.ndarray, axis: int) -> np.ndarray:
    fibres = as_fibres(array, axis)
    product = fibres[..., 0] @ matrix.T if fibres.shape[2] == 1 else matrix @ fibres
    return product.reshape(array.shape)
