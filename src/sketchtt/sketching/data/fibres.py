"""The fibre sketches of a dense tensor, summed over its blocks."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np

from sketchtt._support.magnitude import AnyMeasured, Peak, measure_in_range, summarize
from sketchtt._support.memory import require_memory
from sketchtt._support.pieces import pieces
from sketchtt.sketching.data.entries import from_planes
from sketchtt.sketching.data.layout import LineGrid
from sketchtt.sketching.grouping import Grouping
from sketchtt.sketching.hashing import Hashing

_ADVICE = "lower sketch_size or rank"


def sketch_bytes(hashings: Sequence[Hashing], rows: Sequence[int]) -> int:
    """Return the memory that the sketches of real data take."""
    return 8 * sum(math.prod(hashing.shape(rows)) for hashing in hashings)


class FibreSums:
    """The sketches of ``data * 2 ** -exponent`` for several hashings, and its energy, from one read.

    `planes` holds the list of real parts and, once complex data has arrived, the list of imaginary parts.
    The offsets of blocks count from `origin`.
    """

    def __init__(
        self,
        grouping: Grouping,
        hashings: Sequence[Hashing],
        exponent: int = 0,
        open_length: int = 0,
        origin: tuple[int, ...] | None = None,
        dtype: type = float,
        layout: str = "C",
    ) -> None:
        self.grouping = grouping
        self.hashings = hashings
        self.exponent = exponent
        self.rows = grouping.rows(open_length)
        self.energy = 0.0
        self.planes: list[list[np.ndarray]] = []
        self.origin = origin or (0,) * len(grouping.shape)
        self._zeros = partial(Hashing.zeros, dtype=dtype, layout=layout)
        self.reserve(self.rows)

    @property
    def nbytes(self) -> int:
        """The memory that the sketches take."""
        return len(self.planes) * sketch_bytes(self.hashings, self.rows)

    def plane(self, number: int) -> list[np.ndarray]:
        """Return the real (0) or the imaginary (1) parts."""
        self.reserve(self.rows, number + 1)
        return self.planes[number]

    def parts(self) -> list[np.ndarray]:
        """Return the real and the imaginary parts together."""
        return [matrix for plane in self.planes for matrix in plane]

    def matrices(self) -> list[np.ndarray]:
        """Return each sketch as one real or complex matrix."""
        return [from_planes(planes) for planes in zip(*self.planes, strict=True)]

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        offset = tuple(start + shift for start, shift in zip(offset, self.origin, strict=True))
        for piece in pieces(block, offset):
            for number, plane in enumerate(piece.planes()):
                grid = LineGrid(plane, self.grouping)
                self.energy += grid.add_to(self.hashings, self.plane(number), 2.0**-self.exponent, workers)

    def merge(self, other: Self) -> None:
        self.reserve(other.rows, len(other.planes))
        self.energy += other.energy
        for number, parts in enumerate(other.planes):
            for total, part in zip(self.plane(number), parts, strict=True):
                total[: len(part)] += part

    def reserve(self, rows: Sequence[int], planes: int = 1) -> None:
        """Make room for at least `rows` indices in each group and `planes` planes, or change nothing."""
        # Growing by half keeps the copying linear in the final length.
        grown = [
            have if wanted <= have else max(wanted, have * 3 // 2)
            for wanted, have in zip(rows, self.rows, strict=True)
        ]
        planes = max(planes, len(self.planes))
        if (grown, planes) == (self.rows, len(self.planes)):
            return
        more = planes * sketch_bytes(self.hashings, grown) - self.nbytes
        require_memory(more, "the enlarged sketch" if self.planes else "the sketch", _ADVICE)

        def extended(hashing: Hashing, matrix: np.ndarray) -> np.ndarray:
            if hashing.shape(grown) == matrix.shape:
                return matrix
            longer = self._zeros(hashing, grown)
            longer[: len(matrix)] = matrix
            return longer

        longer = [list(map(extended, self.hashings, plane)) for plane in self.planes]
        longer += [[self._zeros(hashing, grown) for hashing in self.hashings]] if planes > len(longer) else []
        self.planes, self.rows = longer, grown

    def rescale(self, exponent: int) -> None:
        """Change the exponent and leave the tensor that is represented the same."""
        shift = max(-4096, min(4096, self.exponent - exponent))
        self.exponent = exponent
        if shift:
            with np.errstate(under="ignore", over="ignore"):
                self.energy = float(np.ldexp(self.energy, 2 * shift))
                for matrix in self.parts():
                    if abs(shift) < 1000:
                        matrix *= 2.0**shift
                    else:
                        np.ldexp(matrix, shift, out=matrix)


def measure_block(
    empty: Callable[[int], AnyMeasured], block: np.ndarray, corner: tuple[int, ...], workers: int
) -> tuple[AnyMeasured, int]:
    """Return the summary of one block, and the exponent for `empty` that keeps it in range."""
    return measure_in_range(
        lambda exponent: summarize(empty(exponent), block, corner, workers),
        lambda: summarize(Peak(), block, corner, workers),
    )
