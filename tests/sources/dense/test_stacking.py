import numpy as np
import pytest

from sketchtt.sources.dense.stacking import SliceStack, slices_per_block

FRAME = 720 * 1280 * 3


@pytest.mark.parametrize(
    ("slice_bytes", "axis", "block_bytes", "count"),
    [
        (FRAME, 3, 1 << 30, 32),
        (FRAME, 3, 31 * FRAME, 16),
        (FRAME, 3, 1, 1),
        (FRAME, 0, 1 << 30, 16),
        (1 << 15, 1, 1 << 30, 1024),
    ],
)
def test_slices_per_block(slice_bytes, axis, block_bytes, count):
    assert slices_per_block(slice_bytes, axis, block_bytes) == count


@pytest.mark.parametrize("count", [1, 5, 300])
@pytest.mark.parametrize(("shape", "axis"), [((), 0), ((8, 16), 0), ((8, 16), 1), ((8, 16), 2), ((1, 3), 1)])
def test_a_block_is_the_contiguous_stack(shape, axis, count):
    slices = np.random.default_rng(0).integers(0, 256, (count, *shape), np.uint8)
    stack = SliceStack(shape, slices.dtype, axis, 512)
    for values in slices:
        stack.append(values)
    block = stack.block(stack.new_scratch())
    assert block.flags.c_contiguous
    np.testing.assert_array_equal(block, np.stack(slices, axis))
