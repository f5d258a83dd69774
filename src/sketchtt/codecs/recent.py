"""The chunks that were decoded lately, of which a chunk that is being encoded may be an edit.

There are no locks, since a finalizer may run at any point of any thread. Each step below is atomic.
"""

import weakref
from collections import deque
from collections.abc import Hashable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sketchtt import tuning
from sketchtt.codecs.layers import Chunk
from sketchtt.codecs.stamps import bits_of


class Decoded(NamedTuple):
    """A chunk and its cells, which nobody else can change. The `key` tells whose codec decoded it."""

    key: Hashable
    chunk: Chunk
    cells: np.ndarray


class Earlier(NamedTuple):
    """The chunks that a new one has approximated cells of, each with the number that no other one explains.

    The first is the most like the new chunk. `is_kept` has the cells of them all.
    """

    chunks: list[tuple[Decoded, int]]
    is_kept: np.ndarray


_in_use: dict[int, Decoded] = {}
_dropped: deque[Decoded] = deque(maxlen=tuning.Chunks.most_dropped)


def remember(decoded: Decoded, owner: np.ndarray) -> None:
    """Keep `decoded` for as long as `owner` or any view of it lives, and for a while after."""
    _in_use[id(decoded)] = decoded
    weakref.finalize(owner, _drop, decoded).atexit = False


def _drop(decoded: Decoded) -> None:
    _dropped.append(decoded)
    del _in_use[id(decoded)]
    with suppress(IndexError):
        while sum(kept.cells.nbytes for kept in _dropped.copy()) > tuning.Chunks.most_dropped_bytes:
            _dropped.popleft()


def recall(key: Hashable, cells: np.ndarray, is_free: np.ndarray, is_stamped: np.ndarray) -> Earlier:
    """Find the cells that are bit for bit as they were decoded, and may have been approximated."""
    bits, matches, is_telling = bits_of(cells), [], is_free | is_stamped
    for decoded in reversed([*_dropped.copy(), *_in_use.copy().values()]):
        if decoded.key == key and ((is_same := bits_of(decoded.cells) == bits) & is_telling).any():
            matches.append((np.count_nonzero(is_same), decoded))
    chunks, is_kept = [], np.zeros(cells.shape, bool)
    for _, decoded in sorted(matches, key=lambda match: -match[0]):
        more = (bits_of(decoded.cells) == bits) & (is_telling if decoded.chunk.has_unstamped else is_stamped)
        chunks.append((decoded, int(np.count_nonzero(more & ~is_kept))))
        is_kept |= more
    return Earlier(chunks, is_kept)
