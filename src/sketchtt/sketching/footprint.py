"""The memory that a sketch and its fit take, which is known before any data is read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sketchtt._support.memory import format_bytes, require_memory
from sketchtt.sketching.chains import BLOCK
from sketchtt.sketching.data.entries import DENSE_CELLS_PER_ENTRY
from sketchtt.sketching.designs import SLICES, CellDesign, cheapest_design
from sketchtt.sketching.scheme import Sizes
from sketchtt.sketching.sizes import PROBE_SIZE
from sketchtt.train.ranks import count_parameters, feasible_ranks, unknowns

_ADVICE = "lower sketch_size or the rank"
# The trains that are alive at once: the start, the best, an update and its rounding, with their factors.
_TRAINS = 9
# Buffers of transforms and panels of kernels, in numbers.
_SMALL_PARTS = 1 << 20


class Footprint(NamedTuple):
    """A sketch of these `sizes`, which is held so many times, and its fit."""

    sizes: Sizes
    workers: int
    copies: int = 1
    is_complex: bool = False
    # The entries of sparse data, whose sketches may stay sparse.
    entries: int | None = None
    # What the blocks of the data take while they are read, and the user's limit on it all.
    block_bytes: int = 0
    limit: int | None = None

    def nbytes(self, bonds: Sequence[int], open_length: int = 1) -> int:
        """Return a bound on the peak, for a fit with the ranks `bonds` between the groups."""
        lengths, itemsize = self.sizes.grouping.rows(open_length), 8 << self.is_complex
        sketch = self._sketch_bytes(open_length)
        work = 2 * sketch if self.sizes.is_whole else itemsize * self._work(lengths, bonds)
        # Joining the two planes of complex sums takes a copy, and so does cutting an open mode to its length.
        copies = self.copies + self.is_complex + (None in self.sizes.grouping.shape)
        return max(copies * sketch + work, sketch + self.block_bytes)

    def has_room(self, bonds: Sequence[int], open_length: int) -> bool:
        """Say whether a sketch that has been made can be fitted at these ranks."""
        try:
            self.require(bonds, open_length, held=self.copies)
        except MemoryError:
            return False
        return True

    def require(self, bonds: Sequence[int], open_length: int = 1, held: int = 0) -> None:
        """Refuse what exceeds the limit, or the free memory. So many copies are `held` already."""
        nbytes = self.nbytes(bonds, open_length)
        purpose = f"a sketch with sketch_size {self.sizes.inner} and its fit"
        if self.limit is not None and nbytes > self.limit:
            raise MemoryError(
                f"{purpose} needs {format_bytes(nbytes)} of memory, but memory= allows "
                f"{format_bytes(self.limit)}; raise that, or {_ADVICE}"
            )
        require_memory(nbytes - held * self._sketch_bytes(open_length), purpose, _ADVICE)

    def _sketch_bytes(self, open_length: int) -> int:
        numbers = map(self._stored, self.sizes.grouping.rows(open_length), self.sizes.rows)
        return (8 << self.is_complex) * (PROBE_SIZE + sum(numbers))

    def _work(self, lengths: Sequence[int], bonds: Sequence[int]) -> int:
        """Count the numbers of the trains, the chains and the largest update."""
        bonds, rows = feasible_ranks(lengths, bonds), self.sizes.rows
        largest, chained = 0, rows[0]
        for k, (length, size, count) in enumerate(zip(lengths, rows, unknowns(bonds), strict=True)):
            design = cheapest_design(lengths, bonds, k, size, self._stored(length, size))
            # With more groups, the start works on chains.
            if design is CellDesign and len(lengths) <= 3:
                continue
            slices = min(length, SLICES) if design or length <= count else 0
            update = 2 * min(BLOCK, count * size) + 2 * slices * size + 6 * count**2 * (design is None)
            largest, chained = max(largest, update), max(chained, size)
        chains = max(bonds) * (len(lengths) + self.workers) * (chained + PROBE_SIZE)
        return _TRAINS * count_parameters(lengths, bonds) + chains + largest + _SMALL_PARTS

    def _stored(self, length: int, size: int) -> int:
        most = math.inf if self.entries is None else DENSE_CELLS_PER_ENTRY * self.entries
        return int(min(length * size, most))
