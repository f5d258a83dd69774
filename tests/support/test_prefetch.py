import _thread
import itertools
import threading

import pytest
from block_summaries import reader_threads

from sketchtt._support.prefetch import prefetch


@pytest.mark.parametrize("items", [[], [None], list(range(100))])
def test_items_arrive_in_order(items):
    assert list(prefetch(iter(items))) == items
    assert not reader_threads()


def test_reads_exactly_one_item_ahead_and_closes_the_producer():
    made, second_made = [], threading.Event()

    def produce():
        try:
            for number in itertools.count():
                made.append(number)
                if number == 1:
                    second_made.set()
                yield number
        finally:
            made.append("closed")

    items = prefetch(produce())
    assert next(items) == 0
    assert second_made.wait(30)
    items.close()
    assert made == [0, 1, "closed"]
    assert not reader_threads()


def test_an_error_follows_the_items_before_it():
    items = prefetch(1 // number for number in (1, 0))
    assert next(items) == 1
    with pytest.raises(ZeroDivisionError):
        next(items)
    assert not reader_threads()


def test_a_slow_producer_is_told_to_stop():
    stop, begun, told = threading.Event(), threading.Event(), []

    def produce():
        yield 0
        begun.set()
        told.append(stop.wait(30))

    for _ in prefetch(produce(), stop):
        begun.wait(30)
        break
    assert told == [True]


def test_ctrl_c_does_not_wait_for_a_read_that_hangs():
    unstuck, readers = threading.Event(), []

    def produce():
        readers.append(threading.current_thread())
        yield 0
        threading.Timer(0.1, _thread.interrupt_main).start()
        unstuck.wait(30)
        yield 1

    with pytest.raises(KeyboardInterrupt):
        list(prefetch(produce()))
    (reader,) = readers
    assert reader.is_alive()
    unstuck.set()
    reader.join(30)
    assert not reader.is_alive()
