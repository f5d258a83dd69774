"""A stored chunk: layers of ``.stt`` files over a background, and patches that set single cells."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sketchtt._support.memory import require_memory
from sketchtt._support.threads import resolve_workers
from sketchtt._support.tiling import Box
from sketchtt.codecs.stamps import Multiples, Stamp, bits_of
from sketchtt.stt.container import Container
from sketchtt.train.scaling import frobenius


def norm_of(cells: np.ndarray) -> float:
    """Return the Frobenius norm of cells of any type."""
    return frobenius(np.asarray(cells, float)) if cells.size else 0.0


class Spent(NamedTuple):
    """Limits on the norm of the errors of some cells, and on the error of each."""

    norm: float = 0.0
    largest: float = 0.0

    def left_in(self, cells: int) -> "Spent":
        """Return the limits for so many of the cells, whichever they are."""
        return Spent(min(self.norm, math.sqrt(cells) * self.largest), self.largest) if cells else Spent()

    @classmethod
    def total(cls, parts: Sequence["Spent"]) -> "Spent":
        return cls(math.hypot(*(part.norm for part in parts)), max((p.largest for p in parts), default=0.0))


class Layer(NamedTuple):
    """It covers a box of the chunk, and its gaps show what lies under it."""

    offset: tuple[int, ...]
    container: Container
    is_stamped: bool = False
    multiples: Multiples | None = None
    spent: Spent = Spent()

    @property
    def box(self) -> Box:
        lengths = self.container.header.shape or (1,)
        return tuple(slice(i, i + n) for i, n in zip(self.offset, lengths, strict=True))


class Painted(NamedTuple):
    """A layer's cells before they are stamped, those that are not gaps, and those that are not marked."""

    layer: Layer
    cells: np.ndarray
    is_shown: np.ndarray
    is_rough: np.ndarray


class Chunk(NamedTuple):
    """The bits of the cells at the flat `places` are flipped by `patches`, after all else.

    `spent` is for the approximated cells that no layer accounts for. A chunk `has_unstamped` errors if any
    of its cells come from version 1 of the format.
    """

    shape: tuple[int, ...]
    background: np.generic
    stamp: Stamp | None
    layers: Sequence[Layer]
    places: np.ndarray
    patches: np.ndarray
    spent: Spent = Spent()
    has_unstamped: bool = False

    @property
    def all_spent(self) -> Spent:
        return Spent.total([self.spent, *(layer.spent for layer in self.layers)])

    def cells(self) -> np.ndarray:
        """Decode the chunk. One without axes gets one."""
        itemsize = self.background.dtype.itemsize
        require_memory((3 * itemsize + 3) * math.prod(self.shape), f"a chunk of shape {self.shape}")
        cells = self.composed(map(painted, self.layers))
        bits_of(cells).reshape(-1)[self.places] ^= self.patches
        return cells

    def composed(self, layers: Iterable[Painted]) -> np.ndarray:
        """Lay any `layers` over the background, and stamp them."""
        cells = np.full(self.shape or 1, self.background)
        wanted = np.zeros(cells.shape, bool)
        for layer, values, is_shown, is_rough in layers:
            where = is_shown if layer.container.header.has_gaps else True
            np.copyto(cells[layer.box], values, where=where)
            np.copyto(wanted[layer.box], is_rough if layer.is_stamped else False, where=where)
        if self.stamp:
            self.stamp.apply(cells, wanted)
        return cells


def painted(layer: Layer) -> Painted:
    """Decode a layer."""
    header, workers = layer.container.header, resolve_workers(None)
    cells = np.empty(header.shape or 1, header.dtype)
    is_shown, is_rough = np.empty(cells.shape, bool), np.empty(cells.shape, bool)
    for place in header.places():
        box, tile = header.box(place), layer.container.decode(place, workers)
        tile.paint(cells[box])
        is_shown[box], is_rough[box] = ~tile.is_gap, ~tile.is_marked
    return Painted(layer, layer.multiples.cells_of(cells) if layer.multiples else cells, is_shown, is_rough)
