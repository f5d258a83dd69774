import numpy as np
import pytest
from kernels.operands import CELL_TYPES, integers
from numpy.testing import assert_allclose, assert_array_equal

# Rows on each side of the tiles, and columns on each side of the vectors and panels.
SIZES = [
    (1, 1), (1, 70), (2, 3), (3, 16), (4, 17), (5, 63), (7, 129), (12, 512), (13, 513), (40, 9), (67, 1100),
    (200, 300),
]  # fmt: skip


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("cell", CELL_TYPES)
def test_gram_matrix_and_energy(build, cell, order):
    rng = np.random.default_rng(0)
    for shape in SIZES:
        data = np.asarray(integers(rng, shape, cell), order=order)
        expected = data.astype(float) @ data.T / 4
        for in_single in (False, True):
            out = np.full(expected.shape, np.nan)
            assert build.gram_of_rows(data, 0.5, in_single, out) == expected.trace()
            assert_array_equal(out, expected)


@pytest.mark.parametrize(("in_single", "bound"), [(False, 2e-15), (True, 5e-7)])
def test_rounding_does_not_grow_over_equal_columns(build, in_single, bound):
    column, out = np.array([[0.1], [1 / 3], [0.7]]), np.empty((3, 3))
    energy = build.gram_of_rows(np.repeat(column, 1 << 19, axis=1), 1.0, in_single, out)
    assert np.abs(out / 2**19 - column @ column.T).max() < 4 * bound
    assert energy / 2**19 == pytest.approx(np.sum(column**2), rel=1e-14)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("cell", CELL_TYPES)
def test_each_triangle_has_the_gram_matrix_of_its_stretch(build, cell, order):
    rng = np.random.default_rng(1)
    for rows, columns in SIZES:
        data, out = np.asarray(integers(rng, (rows, columns), cell), order=order), np.zeros((2, rows, rows))
        assert build.triangles_of_rows(data, 2.0, out) == 4 * np.sum(data.astype(float) ** 2)
        for triangle, part in zip(out, np.hsplit(2.0 * data, [columns // 2]), strict=True):
            assert_array_equal(triangle, np.triu(triangle))
            assert_allclose(triangle.T @ triangle, part @ part.T, rtol=0, atol=1e-12 * (1 + columns))


def test_the_triangle_keeps_singular_values_that_a_gram_matrix_loses(build):
    rng, values = np.random.default_rng(2), np.logspace(0, -13, 14)
    left, right = (np.linalg.qr(rng.standard_normal((n, 14)))[0] for n in (14, 5000))
    out = np.zeros((1, 14, 14))
    build.triangles_of_rows(left * values @ right.T, 1.0, out)
    assert_allclose(np.linalg.svd(out[0], compute_uv=False), values, rtol=0, atol=3e-15)


@pytest.mark.parametrize("real", ["float32", "float64"])
def test_squares_are_added_over_the_middle_axis(build, real):
    values, out = integers(np.random.default_rng(3), (3, 11, 37), real), np.ones((3, 37))
    build.add_squares(values, out)
    assert_array_equal(out, 1 + np.sum(values**2, axis=1))


@pytest.mark.parametrize("real", ["float32", "float64"])
@pytest.mark.parametrize("cell", CELL_TYPES)
def test_rows_are_converted_and_measured(build, cell, real):
    data, out = integers(np.random.default_rng(4), (3, 1100), cell)[:, 5:], np.empty((3, 1095), real)
    assert build.convert_rows(data, 0.5, out) == np.sum((data / 2) ** 2, dtype=float)
    assert_array_equal(out, data / 2)
