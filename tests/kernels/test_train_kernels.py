"""The kernels that find a tile's train, against plain definitions, in every build."""

import numpy as np
import pytest
from stt import plain_trains as plain

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.coding.filling import filled
from sketchtt.stt.estimates import Fibres, FibreSample
from sketchtt.stt.transforms import WAVELET, analyse, synthesise

pytestmark = [pytest.mark.usefixtures("build"), pytest.mark.parametrize("real", [np.float32, np.float64])]
SHAPES = [(1, 5, 1), (21, 37, 1), (7, 9, 3), (2, 6, 43)]


def normal(shape, real):
    return np.random.default_rng(0).standard_normal(shape).astype(real)


@pytest.mark.parametrize("shape", [(35, 49, 1), (3, 13, 17), (2, 12, 300), (1, 2000, 150), (3, 140_000, 1)])
def test_the_wavelet_in_place_and_on_threads(real, shape):
    array = normal(shape, real)
    expected = plain.undone(array, 1, WAVELET, shape[1])
    found = synthesise(array, 1, WAVELET, shape[1], workers=3, may_overwrite=True)
    assert np.shares_memory(found, array)
    np.testing.assert_array_equal(found, expected)
    back = analyse(found, 1, WAVELET, workers=3, may_overwrite=True)
    np.testing.assert_allclose(back, normal(shape, real), atol=200 * np.finfo(real).eps)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_energies_of_fibres(real, shape):
    cells, out = normal(shape, real), np.ones((shape[0], shape[2]), real)
    codec_kernels().add_fibre_energies(cells, out)
    np.testing.assert_allclose(out, 1 + np.square(cells).sum(axis=1), rtol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_large_sample_has_every_fibre_once(real, shape):
    cells = normal(shape, real)
    fibres, counts = Fibres(cells, 1, 1.0).sample(1000)
    expected, found = (
        cells.transpose(1, 0, 2).reshape(shape[1], -1),
        fibres.swapaxes(1, 2).reshape(shape[1], -1),
    )
    np.testing.assert_array_equal(found, np.pad(expected, [(0, 0), (0, len(found.T) - len(expected.T))]))
    np.testing.assert_array_equal(counts, 1)


@pytest.mark.parametrize("shape", [(9, 1, 1), (5, 8, 37)])
def test_the_costs_of_rows(real, shape):
    fibres = normal(shape, real) * np.geomspace(0.4, 1e12, shape[0], dtype=real)[:, None, None]
    counts, noise, share = np.arange(1.0, 1 + shape[2]), 0.6, tuning.Estimates.single_share
    squares = np.square(fibres, dtype=float) / noise
    variances = squares.mean(axis=1)
    together = shape[1] * (np.minimum(variances, 1) + np.log(np.maximum(variances, 1)))
    share *= variances > 1
    nats = ((1 - share) * together + share * np.log1p(squares).sum(axis=1)) / 2
    costs = FibreSample(fibres, counts).costs_of(fibres, noise)
    np.testing.assert_allclose(costs.variances, variances, rtol=1e-5)
    np.testing.assert_allclose(costs.kept, nats @ counts / np.log(2), rtol=5e-3, atol=1e-6)
    np.testing.assert_allclose(costs.dropped, squares.sum(axis=1) @ counts / np.log(4), rtol=1e-5)


@pytest.mark.parametrize("shape", [(1, 16, 16), (2, 17, 48), (3, 101, 16)])
def test_transposing(real, shape):
    matrices, out = normal(shape, real), np.empty((shape[0], shape[2], shape[1]), real)
    codec_kernels().transpose_matrices(matrices, out)
    np.testing.assert_array_equal(out, matrices.transpose(0, 2, 1))


def plain_fill(values, gaps):
    """Fill one slice, all of whose axes count as neighbours."""
    parents = tuple(np.indices(gaps.shape) // 2)
    sums, counts = np.zeros((2, *((length + 1) // 2 for length in gaps.shape)))
    np.add.at(sums, parents, np.where(gaps, 0, values))
    np.add.at(counts, parents, ~gaps)
    coarse = sums / np.maximum(counts, 1)
    out = np.where(gaps, (coarse if counts.all() else plain_fill(coarse, counts == 0))[parents], values)
    for _ in range(tuning.Coding.smoothing_rounds):
        for line in np.ndindex(gaps.shape[:-1]):
            padded = np.pad(out, 1, "edge")
            around = sum(np.roll(padded, shift, axis) for shift in (-1, 1) for axis in range(out.ndim))
            mean = (out + around[(slice(1, -1),) * out.ndim]) / (1 + 2 * out.ndim)
            out[line] = np.where(gaps[line], mean[line], out[line])
    return out


@pytest.mark.parametrize("shape", [(2,), (71,), (9, 40), (5, 2, 7), (11, 2)])
def test_filling(real, shape):
    values, gaps = normal(shape, real), np.random.default_rng(1).random(shape) < 0.7
    gaps.flat[:2] = False, True
    values[gaps] = np.nan
    found = filled(values.copy(), gaps)
    np.testing.assert_allclose(found, plain_fill(values, gaps), atol=1e-5)
    np.testing.assert_array_equal(found[~gaps], values[~gaps], strict=True)


@pytest.mark.parametrize("axis", range(3))
def test_slices_that_share_their_gaps_are_filled_apart(real, axis):
    values, gaps = normal((3, 10, 13), real), np.random.default_rng(1).random((10, 13)) < 0.6
    found = filled(np.moveaxis(values, 0, axis).copy(), np.expand_dims(gaps, axis))
    assert found.flags.c_contiguous
    np.testing.assert_array_equal(np.moveaxis(found, axis, 0), [filled(each, gaps) for each in values])
