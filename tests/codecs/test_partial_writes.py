"""Writing part of a chunk adds nothing to the errors of the other cells. For a long run:

SKETCHTT_WRITE_SEEDS=20 scripts/test tests/codecs -k random_writes
"""

import os

import numpy as np
import pytest
from stt.samples import field
from zarr_arrays import FORMATS, HAS_ZARR_3, NEEDS_ZARR_3, create, stored_bytes, zarr

import sketchtt as st
from sketchtt import tuning
from sketchtt.codecs import recent

SEEDS = range(int(os.environ.get("SKETCHTT_WRITE_SEEDS", 1)))
LAYOUTS = ["format 2"] + ["format 3", "shards", "compressed shards"] * HAS_ZARR_3
pytestmark = pytest.mark.filterwarnings(
    "ignore:Combining a `sharding_indexed`", "ignore:Numcodecs codecs are not"
)


def array_with(layout, goal, shape, chunks, **options):
    shards = tuple(2 * side for side in chunks)
    if layout == "compressed shards":
        serializer = zarr.codecs.ShardingCodec(chunk_shape=chunks, codecs=[st.codecs.ZarrCodec(**goal)])
        return zarr.create_array({}, shape=shape, chunks=shards, serializer=serializer, **options)
    options |= {"shards": shards} if layout == "shards" else {}
    return create({}, 2 if layout == "format 2" else 3, goal, shape=shape, chunks=chunks, **options)


def random_selection(shape, rng):
    """Return a mask of a box, of strides, of scattered cells or of all but a few, and a way to write it."""
    kind, mask = rng.integers(4), np.zeros(shape, bool)
    if kind < 2:
        ends = [np.sort(rng.choice(length + 1, 2, replace=False)).tolist() for length in shape]
        key = tuple(slice(*pair, int(rng.integers(1, 4)) if kind else 1) for pair in ends)
        mask[key] = True
        return mask, lambda array, values: array.__setitem__(key, values[key])
    mask = rng.random(shape) < (rng.choice([0.01, 0.5]) if kind == 2 else 0.998)
    return mask, lambda array, values: array.set_mask_selection(mask, values[mask])


def random_values(shape, dtype, offset, rng):
    smooth = 30 * field(shape, rng.choice([0, 1, 2]), rng.integers(99))
    values = [smooth, smooth, np.maximum(smooth, 0), 3 * smooth[0, 0, 0] + 0 * smooth][
        rng.integers(4)
    ] + offset
    if np.dtype(dtype).kind != "f":
        return np.clip(values, np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)
    return np.where(rng.random(shape) < rng.choice([0, 0, 0.2]), np.nan, values).astype(dtype)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values, dtype=float)))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("dtype", "offset", "bound"),
    [("f4", 0, 2), ("f4", 280, 0.02), ("f8", 0, 5), ("f2", 0, 3), ("i2", 0, 4), ("u1", 128, 6.5)],
)
def test_random_writes_keep_every_cell_within_the_bound(seed, layout, dtype, offset, bound):
    rng, shape = np.random.default_rng([seed, LAYOUTS.index(layout), offset, ord(dtype[1])]), (9, 20, 22)
    missing = rng.choice(np.array(["none", 7] + [None] * (dtype[0] == "f"), object))
    fill = rng.choice([0, 7] if dtype[0] != "f" else [0, 7, np.nan])
    goal = {"max_error": bound, "missing": missing}
    array = array_with(layout, goal, shape, (5, 20, 12), dtype=dtype, fill_value=fill)
    expected, largest = np.full(shape, fill, dtype), 0
    for _ in range(8):
        (mask, write), values = random_selection(shape, rng), random_values(shape, dtype, offset, rng)
        write(array, values)
        expected[mask] = values[mask]
        back = array[...]
        np.testing.assert_array_equal(np.isnan(back), np.isnan(expected))
        largest = max(largest, np.nanmax(np.abs(back.astype(float) - expected), initial=0))
        assert largest <= bound and not back[expected == 0].any()
        assert missing != 7 or np.array_equal(back == 7, expected == 7)
    assert largest > 0


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("dtype", "goal"), [("f4", {"rmse": 2}), ("f8", {"tol": 0.05}), ("i2", {"rmse": 3})])
def test_random_writes_keep_an_average_goal_or_are_refused(seed, layout, dtype, goal):
    rng, shape = np.random.default_rng([seed, LAYOUTS.index(layout), ord(dtype[1])]), (8, 20, 22)
    array = array_with(layout, {**goal, "missing": "none"}, shape, shape, dtype=dtype)
    array[...] = expected = (30 * field(shape, 1)).astype(dtype)
    accepted = 0
    for _ in range(8):
        (mask, write), before = random_selection(shape, rng), array[...]
        values = (random_values(shape, dtype, 0, rng) * rng.choice([1, 1, 0.01, 30])).astype(dtype)
        try:
            write(array, values)
        except ValueError as error:
            assert "cannot be kept" in str(error)
            np.testing.assert_array_equal(array[...], before)
            continue
        expected[mask], accepted = values[mask], accepted + 1
        assert rms(array[...] - expected) <= goal.get("rmse", 0) + goal.get("tol", 0) * rms(expected)
    assert accepted


@FORMATS
@pytest.mark.parametrize("goal", [{"max_error": 0.1}, {"rmse": 0.1}, {"tol": 0.01}])
@pytest.mark.parametrize("fill", [0, np.nan])
def test_appended_steps_take_about_the_bytes_that_they_would_alone(tmp_path, version, goal, fill):
    x = (5 + field((6, 60, 70), 0.8)).astype("f4")
    array = create(
        tmp_path, version, goal, shape=(0, 60, 70), chunks=(8, 60, 70), dtype="f4", fill_value=fill
    )
    for step in x:
        array.append(step[None])
    miss = array[...] - x
    reached = {"max_error": np.abs(miss).max(), "rmse": rms(miss), "tol": rms(miss) / rms(x)}
    assert all(0.9 * value < reached[name] <= value for name, value in goal.items())
    alone = sum(len(st.codecs.NumCodec(**goal).encode(step)) for step in x)
    assert stored_bytes(tmp_path) < 1.1 * alone + 1000


@FORMATS
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_three_cells_that_stay_keep_their_values(version, dtype):
    shape, goal = (30, 40), {"max_error": 5, "missing": "none"}
    array = create({}, version, goal, shape=shape, chunks=shape, dtype=dtype)
    array[...] = x = (100 * field(shape, 0.8)).astype(dtype)
    mask = np.ones(shape, bool)
    mask[[3, 14, 27], [30, 2, 19]] = False
    for seed in range(1, 6):
        x[mask] = 100 * field(shape, 0.8, seed)[mask]
        array.set_mask_selection(mask, x[mask])
        assert np.abs(array[...] - x).max() <= 5


@NEEDS_ZARR_3
def test_more_chunks_in_one_batch_than_are_kept_after_use(monkeypatch):
    monkeypatch.setattr(tuning.Chunks, "most_dropped_bytes", 0)
    x = field((3, 30 * 12, 12), 0.5)
    with zarr.config.set({"codec_pipeline.batch_size": 30}):
        array = create({}, 3, {"rmse": 0.2}, shape=x.shape, chunks=(3, 12, 12), dtype="f8")
        for step in range(2):
            array[step] = x[step]
    assert 0.1 < rms(array[:2] - x[:2]) <= 0.2


@NEEDS_ZARR_3
@pytest.mark.parametrize(
    ("name", "is_forgotten"), [("max_error", False), ("max_error", True), ("rmse", False)]
)
def test_appending_behind_a_cast(monkeypatch, name, is_forgotten):
    monkeypatch.setattr(
        tuning.Chunks, "most_dropped_bytes", 0 if is_forgotten else tuning.Chunks.most_dropped_bytes
    )
    x, cast = (
        field((6, 30, 40), 0.8).astype("f4").astype("f8"),
        pytest.importorskip("zarr.codecs.numcodecs").AsType,
    )
    filters = [cast(encode_dtype="f4", decode_dtype="f8")]
    array = create({}, 3, {name: 0.1}, shape=x.shape, chunks=x.shape, dtype="f8", filters=filters)
    for step in range(6):
        array[step] = x[step]
    assert 0.05 < (np.abs(array[...] - x).max() if name == "max_error" else rms(array[...] - x)) <= 0.1


def test_decoded_cells_are_kept_by_a_process_that_did_not_decode_them():
    x, codec = field((40, 50), 0.8).astype("f4"), st.codecs.NumCodec(max_error=0.1)
    edited = codec.decode(codec.encode(x)).copy()
    recent._dropped.clear()
    edited[::2] = x[::2] = -x[::2]
    assert 0.09 < np.abs(codec.decode(codec.encode(edited)) - x).max() <= 0.1


def test_an_average_goal_is_refused_for_an_edit_of_a_chunk_that_is_forgotten():
    x, codec = field((40, 50), 0.8).astype("f4"), st.codecs.NumCodec(rmse=0.1)
    edited = codec.decode(codec.encode(x)).copy()
    recent._dropped.clear()
    edited[::2] = -x[::2]
    with pytest.raises(ValueError, match="errors are not known"):
        codec.encode(edited)


@FORMATS
def test_even_steps_and_then_odd_ones(version):
    x = field((12, 30, 40), 0.8)
    array = create({}, version, {"rmse": 0.1}, shape=x.shape, chunks=x.shape, dtype="f8")
    for start in (0, 1):
        array[start::2] = x[start::2]
    assert 0.09 < rms(array[...] - x) <= 0.1


@FORMATS
@pytest.mark.parametrize("left", [np.s_[6:], np.s_[7, 7, 7:10]])
def test_small_values_cannot_replace_the_large_ones_that_set_the_error(version, left):
    x, mask = field((12, 30, 40), 0.8), np.ones((12, 30, 40), bool)
    mask[left] = False
    array = create({}, version, {"tol": 0.01}, shape=x.shape, chunks=x.shape, dtype="f8")
    array[...] = np.where(mask, 1000 * x, x)
    with pytest.raises(ValueError, match=r"tol=0\.01 cannot be kept.*whole chunks"):
        array.set_mask_selection(mask, x[mask])
    array[...] = x
    assert rms(array[...] - x) <= 0.01 * rms(x)


@pytest.mark.parametrize(("version", "kind"), [(2, "rain"), (2 + HAS_ZARR_3, "heat")])
def test_a_step_that_is_rewritten_does_not_pile_up(tmp_path, version, kind):
    def values(seed):
        smooth = field((8, 40, 50), 0.8, seed)
        cells = 280 + smooth if kind == "heat" else np.maximum(smooth, 0)
        return np.where(field((40, 50), seed=99) > 0.6, np.nan, cells).astype("f4")

    x = values(0)
    array = create(tmp_path, version, {"max_error": 0.05}, shape=x.shape, chunks=x.shape, dtype="f4")
    array[...] = x
    for seed in range(1, 21):
        array[3] = x[3] = values(seed)[3]
    assert np.nanmax(np.abs(array[...] - x)) <= 0.05
    assert stored_bytes(tmp_path) < 1.5 * len(st.codecs.NumCodec(max_error=0.05).encode(x))


@pytest.mark.parametrize("goal", [{"max_error": 0.01}, {"max_error": 0.5}, {"rmse": 0.05}])
def test_cells_from_another_codec_get_this_ones_goal_and_bounds(goal):
    x, first = field((40, 50), 0.8), st.codecs.NumCodec(max_error=0.5)
    y = first.decode(first.encode(x))
    bounds = y.min() + 0.009, y.max() - 0.009
    second = st.codecs.NumCodec(**goal, bounds=bounds)
    z = second.decode(second.encode(y))
    assert bounds[0] <= z.min() and z.max() <= bounds[1]
    assert np.abs(z - y).max() <= goal.get("max_error", 1) and rms(z - y) <= goal.get("rmse", 1)
    with pytest.raises(ValueError, match="cannot be met"):
        st.codecs.NumCodec(**goal, bounds=(0, None)).encode(y)


@FORMATS
@pytest.mark.parametrize("fill", [0, -50])
def test_unwritten_cells_may_lie_outside_the_bounds(version, fill):
    x, goal = (280 + field((12, 30, 40))).astype("f4"), {"max_error": 0.1, "bounds": (200, None)}
    array = create({}, version, goal, shape=x.shape, chunks=x.shape, dtype="f4", fill_value=fill)
    array[::2, ::3] = x[::2, ::3]
    back = array[...]
    assert np.abs(back - x)[::2, ::3].max() <= 0.1 and (back[1::2] == fill).all()
