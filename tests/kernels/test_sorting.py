import numpy as np
import pytest

from sketchtt._kernels import sorting
from sketchtt._support.threads import run_parallel

SHAPES = [(1,), (7,), (3, 1, 4), (5000, 5000), (2**31 - 1,) * 5, (2,) * 64, (2**31 - 1,) * 64]


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: f"{shape[0]}^{len(shape)}")
@pytest.mark.parametrize("count", [0, 1, 2, 24, 25, 6000])
@pytest.mark.parametrize("skew", [1, 40])
@pytest.mark.parametrize("threads", [1, 3])
def test_sort_is_numpys_stable_lexicographic_sort(shape, count, skew, threads):
    rng = np.random.default_rng(count)
    coords = np.array([rng.random(count) ** skew * size for size in shape], np.int64)
    order = np.lexsort(coords[::-1])
    new_coords, new_values = sorting.sort_entries(
        coords, np.arange(float(count)), shape, threads, run_parallel
    )
    np.testing.assert_array_equal(new_values, order)
    np.testing.assert_array_equal(new_coords, coords[:, order])
    assert sorting.is_sorted(new_coords)
    assert sorting.is_sorted(coords) == np.array_equal(order, np.arange(count))


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_values_of_every_width_travel_with_strided_indices(dtype):
    coords = np.random.default_rng(0).integers(0, 9, (500, 3), np.int32).T
    values = (np.arange(500) * (1 + 2j if np.dtype(dtype).kind == "c" else 1)).astype(dtype)
    _, result = sorting.sort_entries(coords, values, (9, 9, 9))
    np.testing.assert_array_equal(result, values[np.lexsort(coords[::-1])], strict=True)


def test_first_of_each_cell():
    coords = np.array([[0, 0, 0, 1, 1], [0, 0, 1, 1, 1]])
    assert sorting.first_of_each_cell(coords).tolist() == [True, False, True, True, False]
