import threading
import tracemalloc

import numpy as np
import pytest
from block_summaries import (
    RefusalError,
    Refusing,
    Total,
    assert_delivers,
    assert_resumes,
    read_into,
    reader_threads,
)

from sketchtt.sources.dense.sliced import SlicedSource
from sketchtt.sources.dense.stream import StreamSource

DATA = np.random.default_rng(0).integers(0, 256, (9, 16, 3, 21), np.uint8)


def through_one_buffer(slices):
    buffer = np.empty_like(slices[0])
    for values in slices:
        buffer[...] = values
        yield buffer


class Video:
    def __init__(self, values=DATA, axis=3, **attributes):
        self.frames = np.moveaxis(values, axis, 0)
        self.shape, self.dtype, self.slice_axis = values.shape, values.dtype, axis
        self.starts, self.open = [], False
        vars(self).update(attributes)

    def slices(self, start=0):
        self.starts.append(start)
        self.open = True
        try:
            yield from through_one_buffer(self.frames[start:])
        finally:
            self.open = False


@pytest.mark.parametrize("memory", [1, 6000, 1 << 30])
@pytest.mark.parametrize("axis", [0, 1, 3, -1, -2])
def test_slices_become_the_tensor(axis, memory):
    source = SlicedSource(Video(axis=axis), memory)
    assert_delivers(source, DATA)
    assert all(block.flags.c_contiguous for _, block in source.blocks())
    assert_delivers(StreamSource(through_one_buffer(np.moveaxis(DATA, axis, 0)), axis, memory), DATA)


def test_resuming():
    video = Video()
    assert_resumes(lambda: SlicedSource(video, 6000))
    assert video.starts == [0, 8]
    assert_resumes(lambda: StreamSource(Video().slices(), 3, 6000))


@pytest.mark.parametrize("make", [SlicedSource, lambda video, size: StreamSource(video.slices(), -1, size)])
def test_memory_stays_within_the_budget(make):
    video = Video(np.broadcast_to(np.uint8(1), (180, 320, 3, 132)))
    tracemalloc.start()
    try:
        assert read_into(make(video, 6 << 20), Total).value == 180 * 320 * 3 * 132
        assert tracemalloc.get_traced_memory()[1] <= 6 << 20
    finally:
        tracemalloc.stop()


def test_stopping_early_closes_the_decoder():
    video = Video()
    with pytest.raises(RefusalError):
        SlicedSource(video, 6000).reduce(Refusing)
    assert not video.open
    assert not reader_threads()


@pytest.mark.parametrize(
    ("declared", "error", "cause"),
    [
        ({"shape": (9, 16, 3, 22)}, ValueError, "ended after 21 of the 22"),
        ({"shape": (9, 16, 3, 20)}, ValueError, "more than the 20 slices"),
        ({"shape": (9, 15, 3, 21)}, ValueError, "slice 0 has shape"),
        ({"dtype": np.int8}, TypeError, "slice 0 has dtype uint8"),
    ],
)
def test_a_sequence_must_be_what_it_declares(declared, error, cause):
    with pytest.raises(error, match=cause):
        SlicedSource(Video(**declared), 6000).reduce(Total)


def test_a_stream_learns_its_length_and_is_read_once():
    source = StreamSource(Video().slices(), -1, 6000)
    assert source.shape == (9, 16, 3, None)
    read_into(source, Total)
    assert source.shape == DATA.shape
    with pytest.raises(ValueError, match="only once"):
        read_into(source, Total)


def test_a_stream_is_drawn_in_the_calling_thread():
    source = StreamSource((threading.current_thread() is threading.main_thread() for _ in range(50)), 0, 16)
    assert read_into(source, Total).value == 50


@pytest.mark.parametrize("memory", [1, 6000])
def test_a_wider_slice_is_not_narrowed(memory):
    slices = [np.uint8([1, 2]), np.int16([-300, 4]), np.uint8([5, 6]), [0.1, 1e300], [1j, 2]]
    source = StreamSource(slices, 1, memory)
    assert source.dtype == np.uint8
    assert_delivers(source, np.stack(slices, 1))
    assert source.dtype == np.complex128


@pytest.mark.parametrize(
    ("slices", "axis", "error", "cause"),
    [
        ([], 0, ValueError, "no slices"),
        ([[1, 2]], 2, ValueError, "axis 2 is out of range"),
        ([[1, 2]], 0.5, TypeError, "axis must be an integer"),
        ([[1, 2], [3, 4], [5]], 0, ValueError, r"slice 2 has shape \(1,\)"),
        ([[1, 2], [3, [4]]], 0, ValueError, "slice 1 is not an array"),
        ([[1, 2], ["a", "b"]], 0, TypeError, "slice 1 must hold numbers"),
        ([None], 0, TypeError, "slice 0 must hold numbers"),
        ([[1, 2], np.ma.masked_equal([3, 4], 4)], 0, ValueError, "slice 1 has a masked value"),
    ],
)
def test_bad_streams_are_explained(slices, axis, error, cause):
    with pytest.raises(error, match=cause):
        read_into(StreamSource(slices, axis, 6000), Total)
