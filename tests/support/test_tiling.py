import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

from sketchtt._support.tiling import box_offset, storage_order, tile

shapes = some.lists(some.integers(1, 7), max_size=4).map(tuple)


@given(shapes, some.integers(1, 400), some.data())
def test_boxes_are_consecutive_runs_of_storage(shape, max_cells, data):
    order = data.draw(some.permutations(range(len(shape))))
    stored = np.arange(np.prod(shape, dtype=int)).reshape([shape[axis] for axis in order])
    addresses = stored.transpose(np.argsort(order))
    runs = [np.sort(addresses[box], axis=None) for box in tile(shape, max_cells, order)]
    assert max(map(len, runs)) <= max_cells
    np.testing.assert_array_equal(np.concatenate(runs), stored.ravel())


@given(shapes, some.integers(1, 400), some.data())
def test_boxes_are_made_of_whole_chunks(shape, max_cells, data):
    chunks = [data.draw(some.integers(1, 8)) for _ in shape]
    visits = np.zeros(shape, int)
    for box in tile(shape, max_cells, chunks=chunks):
        visits[box] += 1
        assert visits[box].size <= max(max_cells, np.prod(np.minimum(chunks, shape)))
        assert all(start % chunk == 0 for start, chunk in zip(box_offset(box), chunks, strict=True))
    assert (visits == 1).all()


def test_boxes_are_as_few_as_allowed_and_even():
    assert [box[0] for box in tile((10, 6), 54)] == [slice(0, 5), slice(5, 10)]


def test_an_empty_tensor_has_no_boxes():
    assert list(tile((3, 0, 2), 10)) == []


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_storage_order_survives_slicing_and_reversal(order):
    array = np.zeros((4, 6, 8)).transpose(np.argsort(order))
    assert storage_order(array) == order
    assert storage_order(array[::-1, ::2, 1:]) == order


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"max_cells": 0}, "max_cells"), ({"order": (0, 0)}, "order"), ({"chunks": (0, 1)}, "chunks")],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        tile((2, 3), **{"max_cells": 4, **arguments})
