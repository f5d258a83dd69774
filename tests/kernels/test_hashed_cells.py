import numpy as np
import pytest


def grid(rng, rows, columns, size, run, dtype, build):
    """Return the arguments that describe the cells, and the bucket of each."""
    starts = rng.integers(size, size=columns)[np.arange(columns) // run]
    shifts, buckets = rng.integers(size, size=rows), (starts + np.arange(columns) % run) % size
    runs = np.empty(columns, np.int64)
    build.measure_runs(buckets.astype(np.int32), runs)
    basis = rng.standard_normal((rows, 7)).astype(dtype)
    arguments = (
        shifts.astype(np.int32),
        buckets.astype(np.int32),
        runs,
        np.pad(basis, [(0, -rows % 4), (0, 1)]),
    )
    return arguments, basis, np.add.outer(shifts, buckets) % size


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("rows", "columns", "size", "run"), [(1, 1, 1, 1), (70, 90, 97, 90), (5, 401, 640, 256), (33, 50, 16, 1)]
)
def test_products_with_hashed_cells(build, dtype, rows, columns, size, run):
    rng, tolerance = np.random.default_rng(0), 2000 * np.finfo(dtype).eps
    arguments, basis, buckets = grid(rng, rows, columns, size, run, dtype, build)
    sketches = rng.standard_normal((3, size)).astype(dtype)

    projected = np.full((3, 7, columns), np.nan, dtype)
    build.project_hashed(sketches, *arguments, projected)
    np.testing.assert_allclose(projected, basis.T @ sketches[:, buckets], atol=tolerance)

    factors, expected = rng.standard_normal(projected.shape).astype(dtype), sketches.astype(float)
    for row, cells in zip(expected, basis @ factors, strict=True):
        np.add.at(row, buckets, cells)
    build.hash_product(sketches, *arguments, factors)
    np.testing.assert_allclose(sketches, expected, atol=tolerance)
