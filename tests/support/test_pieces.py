import numpy as np
import pytest
from kernels.operands import LAYOUTS, integers
from numpy.testing import assert_array_equal

from sketchtt._support.pieces import pieces


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", ["float64", "int16", "int64", "complex64"])
def test_pieces_cover_the_block_once_and_copy_only_what_they_must(layout, dtype):
    block = LAYOUTS[layout](integers(np.random.default_rng(0), (4, 5, 6), dtype))
    for most in (1, 7, 45, 120):
        total = np.zeros((5, 7, 9), complex)
        for piece in pieces(block, (1, 2, 3), most):
            assert piece.cells.size == np.prod([side.stop - side.start for side in piece.box]) <= most
            for plane, unit in zip(piece.planes(), (1, 1j), strict=False):
                assert plane.stored.flags.c_contiguous and plane.cells.flags.aligned
                assert plane.cells.dtype.isnative
                total[plane.box] += unit * plane.cells
            if layout in ("c", "fortran") and dtype != "int64":
                assert np.shares_memory(piece.cells, block)
        assert_array_equal(total, np.pad(block, [(1, 0), (2, 0), (3, 0)]))


@pytest.mark.parametrize("value", [np.int32(2**31 - 1), np.uint64(2**53), np.int8(-128), np.float16(6e-8)])
def test_conversion_loses_nothing(value):
    (piece,) = pieces(np.full(1, value), (0,))
    assert piece.cells.item() == value.item()
