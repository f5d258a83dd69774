"""The gaps of stored data, box by box, from the map that its survey made."""

import numpy as np

from sketchtt._support.tiling import Box, tile
from sketchtt.train.gaps.gap_map import GapMap, places_of


class GapBoxes:
    """The boxes of about `cells` cells that have gaps. The first ones keep their bits, in `room` bytes."""

    def __init__(self, gaps: GapMap, cells: int, room: int) -> None:
        self._places, order = places_of(gaps), len(gaps.shape)
        self._boxes: list[tuple[Box, np.ndarray | None]] = []
        # A box that is made of whole ones of the map unpacks no more than it needs.
        sides = self._places.boxes[order : 2 * order].max(axis=1).tolist()
        for box in tile(gaps.shape, cells, chunks=sides):
            bits = np.packbits(self._places.mask(box))
            if bits.any():
                room -= bits.nbytes
                self._boxes.append((box, bits if room >= 0 else None))

    def __len__(self) -> int:
        return len(self._boxes)

    def __getitem__(self, k: int) -> tuple[Box, np.ndarray]:
        """Return a box, and its gaps in C order."""
        box, bits = self._boxes[k]
        if bits is None:
            return box, self._places.mask(box)
        sides = [side.stop - side.start for side in box]
        return box, np.unpackbits(bits, count=int(np.prod(sides))).view(bool).reshape(sides)
