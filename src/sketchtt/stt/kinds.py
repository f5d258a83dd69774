"""The kinds of tile, and the head with which each begins."""

from collections.abc import Sequence
from enum import IntEnum

from sketchtt.stt.fields import Writer


class Kind(IntEnum):
    """Later numbers are free. A tile may hold tiles of lower kinds only, which limits their nesting."""

    VERBATIM = 0
    CONSTANT = 1
    PREDICTED = 2
    TRAIN = 3
    OBJECTS = 4
    DIFFERENCED = 5
    BITS = 6
    PALETTE = 7
    MAPPED = 8
    PATCHED = 9
    PARTS = 10


def head(kind: Kind, marks: Sequence[bytes]) -> Writer:
    data = Writer()
    data.counts(kind, len(marks))
    data.extend(b"".join(marks))
    return data
