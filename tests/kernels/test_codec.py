"""Each kernel of the codec against a plain definition, in every build."""

import numpy as np
import pytest
from scipy.fft import dct
from stt import plain_chunks
from stt import plain_trains as plain

from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.stt import transforms
from sketchtt.stt.cores import rounded_core

REALS = pytest.mark.parametrize("real", [np.float32, np.float64])


@pytest.fixture
def codec(build):
    return codec_kernels()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@REALS
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 7, 1), (800, 5, 1), (2, 9, 3), (1, 13, 70), (9, 4, 33)])
def test_products_add_their_terms_in_order(codec, rng, real, shape):
    array, matrix = rng.standard_normal(shape).astype(real), rng.standard_normal((41, shape[1]))
    np.testing.assert_array_equal(
        transforms.multiply(matrix, array, 1, 2), plain.multiplied(matrix, array, 1)
    )


@REALS
@pytest.mark.parametrize("n", [9, 10, 16, 17, 100])
@pytest.mark.parametrize(("outer", "inner"), [(1, 1), (70, 1), (30, 3), (2, 64), (1, 150)])
def test_the_wavelet(codec, rng, real, n, outer, inner):
    array = rng.standard_normal((outer, n, inner)).astype(real)
    for given in (array, array[:, : n // 3]):
        np.testing.assert_array_equal(transforms.synthesise(given, 1, 2, n), plain.undone(given, 1, 2, n))
    back = plain.undone(transforms.analyse(array, 1, 2), 1, 2, n)
    np.testing.assert_allclose(back, array, atol=100 * np.finfo(real).eps)


@pytest.mark.parametrize("n", [2, 7, 64, 1024])
def test_the_cosines_are_those_of_the_dct(codec, rng, n):
    array = rng.standard_normal((3, n))
    np.testing.assert_allclose(transforms.analyse(array, 1, 1), dct(array, norm="ortho"), atol=1e-13)


@pytest.mark.parametrize("level", [0, 10, 40, 96])
def test_a_rounded_basis_is_orthonormal_and_near_its_vectors(codec, rng, level):
    vectors = np.linalg.qr(rng.standard_normal((30, 8)))[0]
    core = rounded_core((0,), vectors, np.full(8, level), 11)
    basis = core.basis()
    np.testing.assert_array_equal(basis, plain.basis(core.normals, core.levels, 11))
    np.testing.assert_allclose(basis.T @ basis, np.eye(11), atol=1e-14)
    signs = np.sign(np.sum(basis[:, :8] * vectors, axis=0))
    assert np.abs(basis[:, :8] * signs - vectors).max() < 4 * 2 ** (-level / 2)


@REALS
@pytest.mark.parametrize("wide", [np.float32, np.float64])
@pytest.mark.parametrize("is_integer", [False, True])
def test_cells_are_centred_finished_and_corrected(codec, rng, real, wide, is_integer):
    values, steps = rng.standard_normal(2500).astype(real), rng.integers(-2, 3, 2500).astype(wide)
    out = np.empty(2500, wide)
    codec.finish_cells(values, 5.0, 7.0, steps, 3.0, -4.0, 15.0, is_integer, out)
    scaled = np.clip(5 + 7 * values.astype(float), -4, 15)
    expected = np.clip((np.rint(scaled) if is_integer else scaled) + 3 * steps, -4, 15)
    np.testing.assert_array_equal(out, expected.astype(wide))

    codec.centre_cells(out, 0.0, 9.0, 2.0, 0.5, values)
    np.testing.assert_array_equal(values, (0.5 * (np.clip(out, 0, 9).astype(float) - 2)).astype(real))

    cells, found = np.where(steps == 2, np.nan, 4 * steps).astype(wide), np.empty_like(out)
    misses = cells.astype(float) - out
    codec.find_corrections(cells, out, 1.6, 3.0, found)
    np.testing.assert_array_equal(found, np.where(np.abs(misses) > 1.6, np.rint(misses / 3), 0))
    centred = 0.5 * (cells.astype(float) - 1)
    assert codec.moments(cells, 1.0, 0.5) == pytest.approx((np.nansum(centred), np.nansum(centred**2)))


@REALS
@pytest.mark.parametrize("size", [1, 255, 2500])
def test_distances(codec, rng, real, size):
    cells, decoded = rng.standard_normal((2, size)).astype(real)
    cells[1::7] = np.nan
    misses = decoded.astype(float) - cells
    expected = 2 * np.nansum(misses), 4 * np.nansum(misses**2), np.nanmax(abs(misses)), True
    assert codec.distances(cells, decoded, 2.0) == pytest.approx(expected)
    cells[-1] = 0
    assert not codec.distances(cells, decoded, 2.0)[3]
    decoded[-1] = 0
    assert codec.distances(cells, decoded, 2.0)[3]


@REALS
@pytest.mark.parametrize("size", [1, 37, 2500])
def test_extremes(codec, rng, real, size):
    cells = rng.standard_normal(size).astype(real)
    cells[1::7] = np.nan
    lows, highs = np.full(37, 0.5, real), np.full(37, -np.inf, real)
    assert not codec.extremes(cells, lows, highs)
    columns = np.pad(cells, (0, -size % 37), constant_values=np.nan).reshape(-1, 37)
    np.testing.assert_array_equal(lows, np.fmin.reduce(columns, initial=0.5))
    np.testing.assert_array_equal(highs, np.fmax.reduce(columns, initial=-np.inf))
    cells[::2] = -0.0
    assert codec.extremes(cells, lows, highs) == (size + 1) // 2


@REALS
@pytest.mark.parametrize("place", [0, 1023, 1024, 2499])
@pytest.mark.parametrize("quantum", [2.0**-9, 0.5, 8])
def test_the_coarsest_quantum(codec, rng, real, place, quantum):
    cells = (16 * rng.integers(-99, 99, 2500)).astype(real)
    cells[5::7], cells[place] = np.nan, -3 * quantum
    assert codec.coarsest_quantum(cells, 1024, quantum) == quantum
    assert codec.coarsest_quantum(cells, quantum / 4, 1e-9) == quantum / 4
    assert codec.coarsest_quantum(cells, 1024, 1.01 * quantum) == 0


@REALS
@pytest.mark.parametrize("size", [1, 256, 2500])
def test_rounding_and_counting_bits(codec, rng, real, size):
    values = (rng.standard_normal(size) * 10 ** rng.uniform(-2, 3, size)).astype(real)
    steps = np.floor(np.abs(values) / 0.25 + 0.375)
    expected = np.copysign(0.25 * steps, values)
    bits = codec.round_and_count(values, 0.25, 0.125, 1.5)
    np.testing.assert_array_equal(values, expected)
    assert bits == pytest.approx(np.sum(np.log2(1 + 2 * steps) + 1.5 * (steps > 0)), abs=1e-3 * size)


@REALS
@pytest.mark.parametrize("diagonal", [-20, 1])
@pytest.mark.parametrize("has_marks", [False, True])
def test_the_sums_that_guide_the_encoder(codec, rng, real, diagonal, has_marks):
    marked = rng.random((20, 37)) < 0.3 * has_marks
    lines, flags = (rng.standard_normal((20, 37)) * ~marked).astype(real), marked.view("u1").ravel()
    scales = [rng.random(n).astype(np.float32) for n in lines.shape]
    by_line, by_column = np.empty((2, 20)), np.zeros((2, 37), np.float32)
    codec.scale_scores(
        lines,
        flags[: flags.size * has_marks],
        *scales,
        diagonal,
        by_line,
        by_column,
        np.empty_like(by_column),
    )
    means = np.outer(*scales)
    terms = np.triu(np.stack([np.abs(lines), means * ~marked]) / (1 + means), diagonal)
    np.testing.assert_allclose(by_line, terms.sum(axis=2), rtol=1e-5)
    np.testing.assert_allclose(by_column, terms.sum(axis=1), rtol=1e-5)

    by_line, by_column = np.empty(20), np.zeros(37, real)
    codec.largest_magnitudes(lines, by_line, by_column)
    np.testing.assert_allclose(by_line, np.abs(lines).max(axis=1), rtol=1e-7)
    np.testing.assert_array_equal(by_column, np.abs(lines).max(axis=0))


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("lifts_zeros", [False, True])
def test_stamps(codec, dtype, lifts_zeros):
    rng, info = np.random.default_rng(0), np.finfo(dtype)
    cells = rng.choice(
        [0, -0.0, 1, -2, info.max, info.smallest_subnormal, *rng.normal(0, 9, 20)], 500
    ).astype(dtype)
    wanted, bits = rng.random(500) < 0.8, cells.copy().view(f"u{cells.itemsize}")
    widths = rng.integers(0, 8, 2 << info.nexp)
    codec.stamp_cells(
        bits, wanted.view("u1"), (2**widths - 1).astype(bits.dtype), info.nmant, 2**32 - 7, lifts_zeros
    )
    expected = plain_chunks.stamped(cells, wanted, widths.__getitem__, 2**32 - 7, lifts_zeros)
    assert bits.tobytes() == expected.tobytes() != cells.tobytes()
