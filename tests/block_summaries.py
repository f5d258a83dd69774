"""Small summaries for testing block sources. Worker processes import them from here."""

import os
import signal
import threading
from functools import partial

import numpy as np


def box_of(offset, block):
    return tuple(slice(start, start + length) for start, length in zip(offset, block.shape, strict=True))


class Rebuilt:
    """The array itself, and how often each cell was seen."""

    def __init__(self, shape, dtype=np.float64):
        self.values = np.zeros(shape, dtype)
        self.visits = np.zeros(shape, np.int8)

    def absorb(self, block, offset, workers):
        self.values[box_of(offset, block)] += block
        self.visits[box_of(offset, block)] += 1

    def merge(self, other):
        self.values += other.values
        self.visits += other.visits


class Total:
    """The sum of all cells, padded to `nbytes`, and the processes that took part."""

    def __init__(self, nbytes=8, table=None):
        self.nbytes = nbytes
        self.padding = np.ones(nbytes, np.uint8)
        self.value = 0.0
        self.processes = set()

    def absorb(self, block, offset, workers):
        self.value += block.sum()
        self.processes.add(os.getpid())

    def merge(self, other):
        self.value += other.value
        self.processes |= other.processes


class RefusalError(Exception):
    pass


class Refusing(Total):
    def absorb(self, block, offset, workers):
        if any(offset):
            raise RefusalError(offset)


class Fatal(Rebuilt):
    """Kills the first worker process that reaches `offset`, and leaves the file `marker` to say so."""

    def __init__(self, shape, offset, marker):
        super().__init__(shape)
        self.offset, self.marker = offset, marker

    def absorb(self, block, offset, workers):
        super().absorb(block, offset, workers)
        if offset == self.offset and not self.marker.exists():
            self.marker.touch()
            os.kill(os.getpid(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)


def read_into(source, empty):
    """Return the summary of a source. A stream has only its blocks."""
    if source.traits.can_reread:
        return source.reduce(empty)
    summary = empty()
    for offset, block in source.blocks():
        summary.absorb(block, offset, 1)
    return summary


def assert_delivers(source, expected):
    rebuilt = read_into(source, partial(Rebuilt, expected.shape, np.result_type(expected.dtype, np.float64)))
    np.testing.assert_array_equal(rebuilt.values, expected)
    assert (rebuilt.visits == 1).all()


def assert_resumes(make_source):
    """Check that ``blocks(start)`` is the tail of ``blocks()``."""
    whole = [(offset, block.copy()) for offset, block in make_source().blocks()]
    assert len(whole) > 2
    for start in (2, len(whole)):
        tail = [(offset, block.copy()) for offset, block in make_source().blocks(start)]
        np.testing.assert_equal(tail, whole[start:])


def reader_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("sketchtt-reader")]
