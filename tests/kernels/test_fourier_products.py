import numpy as np
import pytest
from kernels.operands import AROUND_VECTORS, indices, integers, signs
from numpy.testing import assert_array_equal


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
@pytest.mark.parametrize("step", [1, -2])
@pytest.mark.parametrize("order", "CF")
def test_count_sketch_of_a_core_overwrites_its_output(build, dtype, step, order):
    rng = np.random.default_rng(0)
    for shape, size in [((1, 1, 1), 1), ((3, 40, 2), 7), ((2, 5, 9), 33)]:
        core = np.asarray(integers(rng, shape, dtype), order=order)[:, ::step]
        buckets, flips = indices(rng, size, core.shape[1]), signs(rng, core.shape[1])
        out = np.full((shape[0], shape[2], size), np.nan, dtype)
        build.count_sketch_core(core, buckets, flips, out)
        assert_array_equal(out, np.einsum("aib,i,im->abm", core, flips, np.eye(size)[buckets]))


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
def test_slicewise_product_adds_to_its_output(build, dtype):
    rng = np.random.default_rng(1)
    for count in AROUND_VECTORS:
        chain, slices, out = (integers(rng, (*ranks, count), dtype) for ranks in [(3,), (3, 2), (2,)])
        expected = out + np.einsum("af,abf->bf", chain, slices)
        build.add_slicewise_product(chain, slices, out)
        assert_array_equal(out, expected)


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
def test_face_splitting_product_overwrites_its_output(build, dtype):
    rng = np.random.default_rng(2)
    for count in AROUND_VECTORS:
        left, right = integers(rng, (3, count), dtype), integers(rng, (2, count), dtype)
        out = np.full((3, 2, count), np.nan, dtype)
        build.face_split(left, right, out)
        assert_array_equal(out, left[:, None] * right)
