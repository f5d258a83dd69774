"""The entropy coder and the trellis against the plain decoder, in every build."""

import numpy as np
import pytest
from stt import plain_arrays, plain_fields, plain_trains

from sketchtt import tuning
from sketchtt._kernels.dispatch import codec_kernels
from sketchtt.stt.fields import CorruptError, Reader
from sketchtt.stt.integers import CORRECTIONS, INDICES, NORMALS, NumberReader, NumberWriter
from sketchtt.stt.middle import as_lines, read_middle

pytestmark = pytest.mark.usefixtures("build")
REALS = pytest.mark.parametrize("real", [np.float32, np.float64])


def written(numbers, content, workers=1):
    writer = NumberWriter(workers)
    writer.array(numbers, content)
    return writer.finished()


def assert_comes_back(numbers, content, workers=1):
    data = written(numbers, content, workers)
    reader, plain = NumberReader(Reader(data), workers), plain_trains.Numbers(plain_fields.Fields(data))
    np.testing.assert_array_equal(reader.array(numbers.shape, numbers.dtype, content), numbers)
    np.testing.assert_array_equal(plain.array(numbers.shape, content), numbers)
    reader.require_end()
    plain.stream.end()


def along_trellis(values, step=1.0, rate_weight=tuning.Entropy.rate_weight):
    """Return the indices, and the steps that they stand for."""
    indices, steps = np.zeros_like(values), np.empty_like(values)
    codec_kernels().trellis_indices(values, step, rate_weight, indices)
    codec_kernels().trellis_values(indices, steps, np.empty(2 * values.shape[1], np.int32))
    return indices, steps


@pytest.mark.parametrize("size", [0.01, 0.3, 4, 1e4, 1e13])
@pytest.mark.parametrize("shape", [(1,), (700,), (300, 1), (40, 33), (5, 6, 50), (3, 4, 5, 20), (30, 20, 2)])
def test_coded_arrays(shape, size):
    rng = np.random.default_rng(0)
    numbers = np.rint(size * rng.laplace(size=shape) * rng.random(shape[-1]) ** 2)
    assert_comes_back(numbers, INDICES)
    assert_comes_back(numbers.astype(np.float32), CORRECTIONS)


@pytest.mark.parametrize("size", [0.2, 50])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (40, 40), (30, 70)])
def test_triangular_arrays(shape, size):
    assert_comes_back(np.triu(np.rint(size * np.random.default_rng(0).standard_normal(shape)), 1), NORMALS)


@pytest.mark.parametrize("usual", [0, 3, 1e6])
def test_numbers_of_every_length_where_they_are_not_expected(usual):
    rng = np.random.default_rng(0)
    numbers = np.rint(usual * rng.standard_normal((60, 100)))
    rare = [sign * (2.0**bits - less) for bits in range(51) for less in (0, 1) for sign in (1, -1)]
    numbers.flat[rng.choice(numbers.size, len(rare), replace=False)] = rare
    assert_comes_back(numbers, INDICES)


def test_segments_are_coded_apart(monkeypatch):
    monkeypatch.setattr(tuning.Entropy, "segment_work", 100)
    plain_fields.seen.clear()
    assert_comes_back(np.rint(np.random.default_rng(0).laplace(size=(530, 17))), INDICES, workers=3)
    assert "segments" in plain_fields.seen


def test_lists_share_a_stream():
    lists = [np.array([0]), np.zeros(300, int), np.arange(-20, 20), np.array([65535, 0, -65535])]
    writer = NumberWriter()
    for values in lists:
        writer.integers(values)
    data = writer.finished()
    reader, plain = NumberReader(Reader(data)), plain_trains.Numbers(plain_fields.Fields(data))
    for values in lists:
        np.testing.assert_array_equal(reader.integers(len(values)), values)
        np.testing.assert_array_equal(plain.list(len(values)), values)


def test_a_stream_must_end_where_it_should():
    reader = NumberReader(Reader(written(np.arange(200.0).reshape(4, 50), CORRECTIONS)))
    reader.array((4, 49), float, CORRECTIONS)
    with pytest.raises(CorruptError, match="does not end where"):
        reader.require_end()


@REALS
@pytest.mark.parametrize("size", [0.01, 0.3, 4, 1e4])
@pytest.mark.parametrize("shape", [(1, 1), (2, 33), (257, 5), (600, 70)])
def test_the_trellis_stays_within_a_step(real, shape, size):
    values = (size * np.random.default_rng(0).laplace(size=shape)).astype(real)
    indices, steps = along_trellis(values, 0.5)
    np.testing.assert_array_equal(indices, np.rint(indices))
    np.testing.assert_array_equal(steps, plain_arrays.trellis_values(indices))
    assert np.abs(steps - values / 0.5).max() <= 1


def test_the_trellis_finds_the_path_of_least_error():
    values = 1e6 + 5 * np.random.default_rng(0).standard_normal((10, 7))
    # Each cell has a neighbour of either parity in either kind of state, so the parities name all paths.
    parities, states, errors = np.indices([2] * len(values)).reshape(len(values), -1, 1), 0, 0
    for line, parity in zip(values, parities, strict=True):
        wanted = line + states % 2 / 2 - parity
        errors = errors + (wanted - 2 * np.rint(wanted / 2)) ** 2
        states = plain_arrays.next_state(states, parity)
    found = ((along_trellis(values, rate_weight=0)[1] - values) ** 2).sum(axis=0)
    np.testing.assert_allclose(found, errors.min(axis=0), rtol=1e-5)


def test_the_trellis_comes_near_the_least_bits_for_its_error():
    values = 20 * np.random.default_rng(0).standard_normal((256, 200))

    def excess(numbers, rounded, content):
        return 8 * len(written(numbers, content)) / values.size - np.log2(20 / (rounded - values).std())

    plain = excess(np.rint(values), np.rint(values), CORRECTIONS)
    # Plain rounding cannot come nearer than 0.254 bits to a Gaussian's bound.
    assert 0.25 < plain < 0.34 and excess(*along_trellis(values), INDICES) < plain - 0.12


@REALS
@pytest.mark.parametrize("extents", [(1,), (33,), (3, 100), (100, 3), (32, 40), (2, 1, 70), (4, 5, 3)])
def test_a_middle_core_in_lines(real, extents):
    corner = (9 * np.random.default_rng(0).standard_normal(extents)).astype(real)
    lines, writer = as_lines(corner), NumberWriter()
    writer.counts(*extents)
    writer.array(along_trellis(lines.reshape(-1, lines.shape[-1]))[0].reshape(lines.shape), INDICES)
    data = writer.finished()
    ours = read_middle(NumberReader(Reader(data)), extents, real)
    plain = plain_trains.Numbers(plain_fields.Fields(data))
    theirs = plain_fields.in_line_order(plain.fields.counts(len(extents)), plain.middle)
    np.testing.assert_array_equal(ours, theirs)
    assert np.abs(ours - corner).max() <= 1
