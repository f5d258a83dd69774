"""What one read leaves in memory, so that data with gaps can be refilled many times without another.

The data with a train X in its gaps is ``A + R + gaps(X - A)``, for any train A with the residual R on the
known cells. The survey has mapped the gaps, so only R needs a read. It is kept as its projection on the
tangent space of a wider train. That is exact to first order, and good for as long as X stays near the space.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from sketchtt import tuning
from sketchtt._kernels.dispatch import kernels
from sketchtt._support.pieces import runs_as_fortran, shift_box
from sketchtt._support.threads import run_parallel, split_range
from sketchtt._support.tiling import Box, box_offset, tile
from sketchtt.arrays import Missing
from sketchtt.sources.dense.filling import known_pieces
from sketchtt.sources.gaps.dense import DenseGaps
from sketchtt.sources.gaps.steps import Step, step_between
from sketchtt.sources.gaps.tangent import (
    Tangent,
    TangentSpace,
    TangentVector,
    left_orthogonal,
    right_orthogonal,
    tangent_space,
    values_in,
)
from sketchtt.sources.train import TrainSource
from sketchtt.train.cores import Cores

# Gives a tensor's contraction with all cores but one, for each core in turn.
Around = Callable[[Cores, int], np.ndarray]


class WidelyFilled(NamedTuple):
    """The data with right-orthogonal `cores` in its gaps, as their sum with a `residual`."""

    cores: Cores
    residual: TangentVector
    # The squared error of those cores.
    lost: float
    around: Around

    def distance_from(self, wide: Cores, workers: int) -> float:
        """Return the squared distance from a left-orthogonal train, which bounds that of the known cells."""
        back = step_between(wide, self.cores, self.residual.changes[0].dtype, workers)
        return max(0.0, self.lost + back.length * (back.length + 2 * self.residual.overlap(back.cores)))


class StandIn:
    """The known cells of `source` near an `anchor`, whose squared distance from them is `lost`."""

    def __init__(self, source: DenseGaps, anchor: Cores, lost: float, residual: Tangent) -> None:
        self._source, self._workers = source, source.workers
        self.anchor, self.lost = left_orthogonal(anchor, source.workers), lost
        self._residual, self._anchor = residual.vector(), TrainSource(anchor)

    @classmethod
    def read(cls, source: DenseGaps, anchor: Cores, wide: Cores) -> Self:
        """Read the data once, and keep the residual in the tangent space of `wide`."""
        found = source.read_known(partial(_Residual, anchor, _space_of(wide, source)))
        return cls(source, anchor, found.energy, found.tangent)

    @classmethod
    def implied(cls, source: DenseGaps, wide: Cores) -> Self:
        """Make do with a `wide` fit to the data with its mean in the gaps."""
        residual, mean = Tangent(_space_of(wide, source)), source.constant()
        start, end = left_orthogonal(mean, source.workers), right_orthogonal(wide, source.workers)
        residual.add_train(*step_between(start, end, source.single, source.workers))
        return cls(source, mean, source.survey.spread**2 * source.energy, residual)

    def filled(self, cores: Cores) -> tuple[Around, float]:
        """Return the right-hand sides for a sweep from `cores`, and their squared error."""
        cores = right_orthogonal(cores, self._workers)
        space = tangent_space(cores, self._source.single, self._workers)
        step = step_between(self.anchor, cores, self._source.single, self._workers)
        in_gaps, lost = self._in_gaps(step, space)
        weight = step.length * (1 - tuning.Refill.damping)
        return _summed(self._anchor, (self._residual, 1.0), (in_gaps.vector(), weight)), lost

    def widely_filled(self, cores: Cores) -> WidelyFilled:
        """Return the data with `cores` in its gaps, as far as the space of the last read shows it."""
        cores = right_orthogonal(cores, self._workers)
        step = step_between(self.anchor, cores, self._source.single, self._workers)
        sums, lost = self._in_gaps(step, self._residual.space)
        sums.add_train(step.cores, -1.0)
        residual = sums.vector()
        for change, at_anchor in zip(residual.changes, self._residual.changes, strict=True):
            change *= step.length
            change += at_anchor
        return WidelyFilled(cores, residual, lost, _summed(TrainSource(cores), (residual, 1.0)))

    def _in_gaps(self, step: Step, space: TangentSpace) -> tuple[Tangent, float]:
        """Project the gaps of a `step` from the anchor, at length 1, and find the squared error after it."""
        boxes, sums = self._source.gap_boxes, _Sums(space)

        def add(share: _Sums, k: int) -> None:
            box, gaps = boxes[k]
            share.add(values_in(step.cores, box), gaps, box, in_gaps=True)

        sums.add_all(add, range(len(boxes)), self._workers, self._source.reading.memory or 0)
        change = step.length * (1 - sums.energy) - 2 * self._residual.overlap(step.cores)
        return sums.tangent, max(0.0, self.lost + step.length * change)


class _Sums:
    """The projection and the energy of a tensor that comes in boxes."""

    def __init__(self, space: TangentSpace) -> None:
        self.tangent, self.energy = Tangent(space), 0.0

    @property
    def nbytes(self) -> int:
        return self.tangent.nbytes

    def add(self, values: np.ndarray, gaps: np.ndarray, box: Box, in_gaps: bool) -> None:
        """Add either the `values` that lie `in_gaps` or the others. The array is overwritten."""
        flat, flags = values.ravel("K"), gaps.ravel("K").view(np.uint8)
        if values.dtype.kind == "c":
            flat, flags = flat.view(flat.real.dtype), flags.repeat(2)
        kernels().keep_flagged(flat, flags, in_gaps)
        self.energy += kernels().energy_of(flat, 1.0)
        self.tangent.add_box(values.astype(self.tangent.sums[0].dtype, copy=False), box)

    def add_all(
        self, add: Callable[["_Sums", Any], None], items: Sequence[Any], workers: int, room: int
    ) -> None:
        """Share `items` among as many threads as have `room` for sums of their own."""
        parts = split_range(len(items), min(workers, max(2, room // (4 * self.nbytes))))
        shares = [self, *(_Sums(self.tangent.space) for _ in parts[1:])]

        def add_part(i: int) -> None:
            for item in items[parts[i]]:
                add(shares[i], item)

        run_parallel(add_part, range(len(parts)))
        for share in shares[1:]:
            self.merge(share)

    def merge(self, other: "_Sums") -> None:
        self.tangent.merge(other.tangent)
        self.energy += other.energy


class _Residual(_Sums):
    """The sums of the known cells times `scale`, less a train."""

    def __init__(self, cores: Cores, space: TangentSpace, missing: Missing, scale: float) -> None:
        super().__init__(space)
        self._cores, self._missing, self._scale = cores, missing, scale

    def absorb(self, block: np.ndarray, offset: tuple[int, ...], workers: int) -> None:
        dtype = self._cores[0].dtype

        def add(sums: _Sums, box: Box) -> None:
            part, corner = block[box], box_offset(shift_box(box, offset))
            part = part.astype(dtype) if part.dtype.kind != dtype.kind == "c" else part
            for cells, gaps, place in known_pieces(part, corner, self._missing, self._scale, dtype, most):
                cells -= values_in(self._cores, place, not cells.flags.c_contiguous)
                sums.add(cells, gaps, place, in_gaps=False)

        fewest, most = tuning.Refill.box_cells
        most = min(most, max(fewest, block.size // (3 * workers)))
        boxes = tile(block.shape, most, range(block.ndim)[:: -1 if runs_as_fortran(block) else 1])
        self.add_all(add, list(boxes), workers, 6 * block.nbytes)


def _space_of(wide: Cores, source: DenseGaps) -> TangentSpace:
    return tangent_space(right_orthogonal(wide, source.workers), source.single, source.workers)


def _summed(train: TrainSource, *terms: tuple[TangentVector, float]) -> Around:
    """Return the contractions of a `train` plus weighted `terms`."""
    own, parts = train.contractions(), [(term.contractions(), weight) for term, weight in terms]

    def around(cores: Cores, k: int) -> np.ndarray:
        total = 2.0**train.survey.exponent * own.around(cores, k)
        for part, weight in parts:
            total += weight * part.around(cores, k)
        return total

    return around
