import numpy as np
import pytest
from kernels.operands import (
    AROUND_VECTORS,
    CELL_TYPES,
    LAYOUTS,
    count_threads,
    indices,
    integers,
    peak_bytes,
    signs,
)
from numpy.testing import assert_array_equal
from sketching.definitions import fibre_sketch, tables_of

import sketchtt as st
from sketchtt.sketching.data import layout

LENGTHS = [*AROUND_VECTORS, 255, 256, 257, 511, 512, 513, 1025]


def assert_sketches_every_mode(data, size, hashes="contiguous", workers=1):
    operator = st.TensorSketch(data.shape, size, rng=0, hashes=hashes)
    sketches, tables = operator.apply_fibres(data, workers=workers), tables_of(operator)
    assert len(sketches) == data.ndim
    for mode, sketch in enumerate(sketches):
        assert_array_equal(sketch.T, fibre_sketch(data, tables, size, mode))


@pytest.mark.parametrize("first", [0, 3])
@pytest.mark.parametrize("real", ["float32", "float64"])
@pytest.mark.parametrize("dtype", CELL_TYPES)
def test_each_way_adds_the_chosen_lines_to_its_sketch(build, dtype, real, first):
    rng, size = np.random.default_rng(0), 101
    for length in np.add([*LENGTHS, 3000], first):
        data = integers(rng, (4, 5, length), dtype)
        tables = [(indices(rng, size, n), signs(rng, n)) for n in data.shape]
        tables[2] = ((np.arange(length, dtype=np.int32) + 90) % size, tables[2][1])
        runs = np.empty(length, np.int64)
        build.measure_runs(tables[2][0], runs)
        outs, sketches = [np.ones((n, size), real, o) for n, o in zip(data.shape, "CCF", strict=True)], []
        for keep, way in enumerate(["runs", "cells", "keep"]):
            axes = [(np.zeros(len(pair[0]), np.int64), *pair) for pair in tables[:2]] + [(runs, *tables[2])]
            count = data.shape[keep]
            axes[keep] = (np.arange(count), np.zeros(count, np.int32), np.ones(count))
            axes = [(rows, buckets, flips.astype(real)) for rows, buckets, flips in axes]
            sketches.append((outs[keep].T if way == "keep" else outs[keep], size, build.WAYS[way], *axes))

        energy = build.sketch_fibres(
            data, np.array([3, 0, 2]), 2, slice(1, 4), slice(first, length), 0.5, sketches
        )

        chosen = 0.5 * data.astype(float)
        chosen[1] = chosen[:, 0] = chosen[:, 4] = chosen[..., :first] = 0
        assert energy == (chosen**2).sum()
        for keep, out in enumerate(outs):
            assert_array_equal(out, 1 + fibre_sketch(chosen, tables, size, keep))


def test_runs_are_counted_from_each_bucket(build):
    lengths = np.empty(7, np.int64)
    assert build.measure_runs(np.array([5, 6, 7, 0, 1, 1, 0], np.int32), lengths) == 4
    assert lengths.tolist() == [3, 2, 1, 2, 1, 1, 1]


@pytest.mark.parametrize("dtype", CELL_TYPES)
def test_energy_over_the_whole_range_of_each_type(build, dtype):
    limits = np.iinfo(dtype if "int" in dtype else np.int16)
    rng = np.random.default_rng(1)
    for length in [0, *LENGTHS]:
        cells = rng.integers(limits.min, limits.max + 1, length).astype(dtype)
        assert build.energy_of(cells, 0.25) == (cells.astype(float) ** 2).sum() / 16


def test_shifted_rows_wrap_around(build):
    rng = np.random.default_rng(2)
    for size in AROUND_VECTORS:
        rows, flips, out = integers(rng, (size, size)), signs(rng, size), np.ones((3, size))
        destinations, expected = rng.integers(3, size=size), out.copy()
        build.add_shifted_rows(rows, destinations, np.arange(size, dtype=np.int32), flips, out)
        for shift, row in enumerate(rows):
            expected[destinations[shift]] += flips[shift] * np.roll(row, shift)
        assert_array_equal(out, expected)


@pytest.mark.parametrize("arrange", LAYOUTS.values(), ids=LAYOUTS)
def test_every_type_in_every_layout(build, arrange):
    for dtype in [*CELL_TYPES, "bool", "int8", "int64", "uint32", "float16", "complex64", "complex128"]:
        assert_sketches_every_mode(arrange(integers(np.random.default_rng(3), (5, 7, 19), dtype)), 23)


@pytest.mark.parametrize("hashes", ["contiguous", "independent"])
def test_awkward_shapes_and_sketch_sizes(build, hashes):
    rng = np.random.default_rng(4)
    shapes = [(1,), (600,), (1, 1, 1), (513, 1), (2, 1, 513), (33, 3, 1, 2), (65, 130, 2), (3, 129, 2, 70)]
    for shape in shapes:
        for size, order in [(1, "C"), (2, "F"), (31, "C"), (300, "F"), (300, "C")]:
            assert_sketches_every_mode(np.asarray(integers(rng, shape), order=order), size, hashes)


def test_every_order_up_to_24(build):
    rng = np.random.default_rng(5)
    for order in range(1, 25):
        shape = rng.permutation([3, *[2] * 7, *[1] * 16][:order])
        assert_sketches_every_mode(np.asarray(integers(rng, shape), order="CF"[order % 2]), 37)


@pytest.mark.parametrize(
    ("shape", "order"), [((131, 45, 47), "C"), ((19, 301, 47), "C"), ((45, 47, 131), "F"), ((12,) * 5, "C")]
)
def test_threads_share_the_work(build, monkeypatch, shape, order):
    counts = count_threads(monkeypatch, layout)
    data = np.asarray(integers(np.random.default_rng(6), shape, "uint8"), order=order)
    assert_sketches_every_mode(data, 29, workers=3)
    assert max(counts) > 1


@pytest.mark.parametrize("dtype", CELL_TYPES)
@pytest.mark.parametrize("order", "CF")
def test_ready_input_is_not_copied(dtype, order):
    data = np.ones((130, 130, 130), dtype, order)
    data.flags.writeable = False
    operator = st.TensorSketch(data.shape, 16, rng=0)
    assert peak_bytes(lambda: operator.apply_fibres(data, workers=2)) < data.size / 4


def test_other_input_is_converted_in_bounded_pieces():
    data = np.broadcast_to(np.int32(1), (200, 200, 200))
    operator = st.TensorSketch(data.shape, 16, rng=0)
    assert peak_bytes(lambda: operator.apply_fibres(data, workers=1)) < 8 * data.size / 3
