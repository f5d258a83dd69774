import numpy as np
import pytest
from kernels.operands import CELL_TYPES, count_threads, integers, peak_bytes
from numpy.testing import assert_array_equal

from sketchtt.linalg import products

# Rows, columns and basis vectors on each side of the tiles, panels, bands and stripes.
SIZES = [
    (1, 1, 1), (3, 7, 2), (4, 8, 3), (5, 17, 4), (31, 31, 5), (32, 32, 8), (33, 33, 9), (65, 63, 16),
    (2, 65, 17), (127, 255, 24), (128, 256, 33), (129, 257, 48), (7, 1023, 49), (6, 1024, 64), (35, 1025, 65),
    (63, 191, 4), (64, 192, 12), (65, 193, 5), (3, 959, 4), (130, 961, 7),
]  # fmt: skip


def inner_view(array):
    """Return `array` inside a border of ones, and the bordered whole."""
    whole = np.pad(array, 1, constant_values=1)
    return whole[1:-1, 1:-1], whole


@pytest.mark.parametrize("real", ["float32", "float64"])
@pytest.mark.parametrize("cell", CELL_TYPES)
def test_both_products_add_to_their_output_and_nowhere_else(build, cell, real):
    rng = np.random.default_rng(0)
    for rows, columns, thin in SIZES:
        data, _ = inner_view(integers(rng, (rows, columns), cell))
        left, right = integers(rng, (rows, thin), real), integers(rng, (columns, thin), real)

        out, whole = inner_view(np.ones((thin, columns), real))
        build.basis_times(np.pad(left, [(0, 0), (0, -thin % 4)]), data, 0.5, out)
        assert_array_equal(whole, 1 + np.pad(left.T @ data / 2, 1))

        out, whole = inner_view(np.ones((rows, thin), real))
        build.times_basis(data, right, 0.5, out)
        assert_array_equal(whole, 1 + np.pad(data @ right / 2, 1))


@pytest.mark.parametrize("real", ["float32", "float64"])
@pytest.mark.parametrize("cell", CELL_TYPES)
def test_products_measure_contiguous_and_strided_data(build, cell, real):
    rng = np.random.default_rng(4)
    for rows, columns, thin in [*SIZES, (301, 3, 2), (300, 10, 7)]:
        cells = integers(rng, (rows, columns), cell)
        left, right = integers(rng, (rows, thin), real), integers(rng, (columns, thin), real)
        for data in (cells, inner_view(cells)[0]):
            first, second = np.zeros((thin, columns), real), np.zeros((rows, thin), real)
            energy = np.sum((data / 2) ** 2, dtype=float)
            assert products.add_basis_times(left, data, 0.5, first, 1, measures=True) == energy
            assert products.add_times_basis(data, right, 0.5, second, 1, measures=True) == energy
            assert_array_equal(first, left.T @ data / 2)
            assert_array_equal(second, data @ right / 2)


@pytest.mark.parametrize("cell", CELL_TYPES)
def test_the_distance_from_a_product(build, cell):
    rng = np.random.default_rng(3)
    for rows, columns, thin in [*SIZES, (5, 40, 2000)]:
        data, _ = inner_view(integers(rng, (rows, columns), cell))
        left, right = integers(rng, (rows, thin)), integers(rng, (thin, columns))
        scaled = data.astype(float) / 2
        expected = np.sum(scaled**2), np.sum((scaled - left @ right) ** 2)
        assert products.distance_from_product(data, 0.5, left, right, 2) == expected


@pytest.mark.parametrize("exponent", [-1000, 1000])
def test_data_is_scaled_before_it_is_narrowed(build, exponent):
    data = integers(np.random.default_rng(1), (8, 8))
    identity, out = np.eye(8, dtype=np.float32), np.zeros((8, 8), np.float32)
    build.basis_times(identity, data * 2.0**exponent, 2.0**-exponent, out)
    build.times_basis(data * 2.0**exponent, identity, 2.0**-exponent, out)
    assert_array_equal(out, 2 * data)


@pytest.mark.parametrize("shape", [(41, 9001), (9001, 41)])
@pytest.mark.parametrize(("thin", "dtype"), [(21, "float64"), (161, "float32"), (21, "complex64")])
def test_threads_share_either_side(build, monkeypatch, shape, thin, dtype):
    counts, rng = count_threads(monkeypatch, products), np.random.default_rng(2)
    data = integers(rng, shape, "int16")
    left, right = (integers(rng, (length, thin), dtype) for length in shape)
    first, second = np.ones((thin, shape[1]), dtype), np.ones((shape[0], thin), dtype)
    energy = 4 * np.sum(data.astype(float) ** 2)
    assert products.add_basis_times(left, data, 2.0, first, workers=3, measures=True) == energy
    assert products.add_times_basis(data, right, 2.0, second, workers=3, measures=True) == energy
    assert_array_equal(first, 1 + 2 * (left.T @ data))
    assert_array_equal(second, 1 + 2 * (data @ right))
    assert min(counts) > 1


def test_raw_cells_are_not_copied(build):
    data, basis, out = np.ones((1000, 1000), np.uint8), np.ones((1000, 4)), np.zeros((4, 1000))
    assert peak_bytes(lambda: products.add_basis_times(basis, data, 1.0, out, 1)) < data.nbytes / 4
    assert (out == 1000).all()
