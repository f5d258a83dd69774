"""Tiles of stored numbers and of other types keep their promises, in few bytes."""

import zlib

import numpy as np
import pytest
from coding import promises
from coding.promises import check, conventions_for, round_trip
from stt.samples import field

import sketchtt as st
from sketchtt.arrays.conventions import Gap
from sketchtt.coding.cell_encoder import real_parts
from sketchtt.stt.marks import Mark
from sketchtt.stt.tile import Tile, decode_tile
from sketchtt.target import Target

EXACT = Target("max_error")
TICKS = np.arange(10**5)


def size_of(cells, target=EXACT, conventions=None, marks=()):
    return len(check(cells, target, conventions, list(marks)))


def stored_variable(path, name):
    with pytest.importorskip("netCDF4").Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return file[name][...], conventions_for(file[name].dtype, **vars(file[name]))


@pytest.mark.parametrize("level", ["fast", "default", "best"])
def test_random_types_conventions_and_goals(level):
    rng = np.random.default_rng(len(level))
    with np.errstate(all="ignore"):
        made = [check(*promises.case(rng), level) for _ in range(200)]
    assert made.count(None) < 10


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "c8", "i8"])
@pytest.mark.parametrize("count", [1, 200, 9000])
def test_a_lossless_tile_returns_any_bits(dtype, count):
    bits = np.random.default_rng(0).integers(0, 256, count * np.dtype(dtype).itemsize, np.uint8)
    # Many NaNs, with all sorts of payloads.
    bits[np.random.default_rng(1).random(len(bits)) < 0.5] = 255
    assert round_trip(bits.view(dtype), EXACT)[1].tobytes() == bits.tobytes()


@pytest.mark.parametrize("dtype", ["V1", "V3", "V12", "V16", "S5", "M8[s]"])
def test_opaque_cells_are_exact_under_any_goal(dtype):
    cells = np.arange(600 * np.dtype(dtype).itemsize).astype("u1").view(dtype).reshape(200, 3)
    encoded, decoded = round_trip(cells, Target("rmse", 5.0))
    assert decoded.tobytes() == cells.tobytes() and not encoded.values.known


@pytest.mark.parametrize("shape", [(9, 8), (300, 4)])
@pytest.mark.parametrize("measure", ["max_error", "max_relative_error"])
@pytest.mark.parametrize("value", [0.0, 0.01])
def test_as_many_axes_as_a_file_may_have(shape, measure, value):
    cells = field(shape)
    cells[0], cells[1:7, 1] = np.nan, np.arange(10, 16)
    cells = cells.reshape(shape[0], *[1] * 62, shape[1])
    decoded = round_trip(cells, Target(measure, value), conventions_for("f8", valid_max=9.0))[1]
    np.testing.assert_allclose(decoded.ravel(), cells.ravel(), value, value)


def test_strings_and_ragged_arrays():
    cells = np.array([["", "née", None], ["a\0", np.arange(3, dtype="i2"), np.zeros(0)]], object).T
    assert repr(round_trip(cells, Target("tol", 0.5))[1].tolist()) == repr(cells.tolist())


def test_land_as_a_fill_value_costs_what_a_gap_does():
    ocean, land = field((6, 40, 50)).astype("f4"), field((1, 40, 50), seed=1) > 0.5
    target, conventions = Target("max_error", 0.01), conventions_for("f4", _FillValue=np.float32(1e20))
    filled = size_of(np.where(land, np.float32(1e20), ocean), target, conventions)
    assert filled == size_of(ocean, target, marks=[Mark(land)]) + 4


@pytest.mark.parametrize("packing", [{}, {"scale_factor": 0.1}])
def test_no_cell_becomes_a_fill_value_amid_the_data(packing):
    cells, conventions = (20 * field((60, 70))).astype("i2"), conventions_for("i2", _FillValue=5, **packing)
    target = Target("max_error", 3.5 * packing.get("scale_factor", 1))
    assert size_of(cells, target, conventions) < 0.8 * size_of(cells, EXACT, conventions)


@pytest.mark.parametrize("target", [EXACT, Target("max_error", 0.3), Target("max_relative_error", 0.02)])
@pytest.mark.parametrize("packing", [{}, {"scale_factor": 0.1}])
def test_uncorrected_cells_hold_no_fill_values(target, packing):
    cells = (1000 + 100 * field((40, 50))).astype("i2")
    cells[10:20, 5:30], cells[30, :9] = -9999, np.arange(20000, 20009)
    conventions = conventions_for("i2", _FillValue=-9999, valid_max=np.int16(5000), **packing)
    data, is_known = check(cells, target, conventions, []), abs(cells) < 5000
    smooth = decode_tile(data, cells.shape, cells.dtype, 1, is_corrected=False).cells
    assert smooth.min() > 500 and smooth.max() < 1500 and abs(smooth - cells)[is_known].max() < 60


def test_a_train_has_the_negative_zeros_of_exact_data():
    cells = np.round(np.random.default_rng(0).normal(size=(30, 40)))
    np.testing.assert_allclose(st.compress(cells, max_error=0).to_train().to_array(), cells, atol=1e-9)


@pytest.mark.parametrize("test", [np.equal, np.greater])
def test_disputed_cells_are_neither_changed_nor_made(test):
    cells = (100 + 20 * field((50, 60))).astype("u1")
    conventions = conventions_for("u1")._replace(disputed=(Gap(test, np.uint8(110), ""),))
    encoded, decoded = round_trip(cells, Target("max_error", 4), conventions)
    is_disputed = test(cells, 110) | test(decoded, 110)
    assert (decoded == cells)[is_disputed].all() and not encoded.has_gaps
    assert bool(encoded.errors.peak) == (test is np.equal)


def test_packed_rain_keeps_its_dry_cells_and_its_total():
    cells = (np.maximum(field((8, 40, 50), 1) - 0.3, 0) ** 2 * 3000 - 32766).astype("i2")
    conventions = conventions_for(
        "i2", "f4", scale_factor=np.float32(1.3e-6), add_offset=np.float32(0.0425958)
    )
    encoded, decoded = round_trip(cells, target := Target("max_error", 1e-4), conventions)
    assert (decoded[cells == -32766] == -32766).all() and abs((decoded - cells).mean()) < 0.01 * 1e-4 / 1.3e-6
    assert len(encoded.data) < 1.05 * size_of((cells.astype("f4") + 32766) * np.float32(1.3e-6), target)


def test_a_bound_of_whole_steps_leaves_room_for_unpacking_in_single_precision():
    conventions = conventions_for("i2", "f4", scale_factor=np.float32(0.01), add_offset=np.float32(1000))
    cells = (3000 * field((60, 70), 0.8)).astype("i2")
    decoded = round_trip(cells, Target("max_error", 0.030001), conventions)[1]
    assert 0 < np.abs(conventions.unpack(decoded) - conventions.unpack(cells)).max() <= 0.030001


def test_a_bound_at_a_fill_value_makes_no_gaps():
    cells, conventions = field((30, 40)).astype("f4"), conventions_for("f4", _FillValue=np.float32(0))
    assert round_trip(cells, Target("max_error", 9, low=0), conventions)[1].min() > 0


def test_bounds_that_break_a_varying_goal_are_refused():
    with pytest.raises(ValueError, match="max_relative_error cannot be met"):
        round_trip(field((30, 40)), Target("max_relative_error", 0.1, low=0))


def test_bounds_on_packed_complex_data_are_refused():
    with pytest.raises(ValueError, match="packed complex"):
        round_trip(np.ones(3, "c8"), Target("rmse", 1, low=0), conventions_for("c8", "c16", scale_factor=2.0))


def test_levels_cost_no_more_than_each_alone():
    sizes = np.geomspace(1e-6, 1, 6).reshape(6, 1, 1)
    cells, limits = ((5 + field((6, 60, 70), 1.2)) * sizes).astype("f4"), 0.01 * sizes
    alone = sum(size_of(level, Target("max_error", e.item())) for level, e in zip(cells, limits, strict=True))
    assert size_of(cells, Target("max_error", 0.01, limits=limits)) < alone


def test_the_survey_sees_unpacked_parts_without_gaps():
    (part,) = real_parts(
        Tile(np.array([1, 7, 3], "i2"), []), conventions_for("i2", scale_factor=0.5, _FillValue=7)
    )
    assert part.cells[~part.is_marked].tolist() == [0.5, 1.5]
    parts = real_parts(Tile(np.array([1 + 2j, complex(0, np.inf)]), []), conventions_for("c16"))
    assert [part.cells[~part.is_marked].tolist() for part in parts] == [[1], [2]]


@pytest.mark.parametrize(
    "axis",
    [
        17.3 + TICKS / 24,
        0.1 * TICKS - 1234.567,
        16 * 10**17 + TICKS * (10**9 + 7),
        TICKS.astype("i4"),
        (0.1 * TICKS).astype("f4"),
    ],
)
def test_regular_axes_take_almost_nothing(axis):
    bounds = np.stack([axis[:-1], axis[1:]], 1)
    assert size_of(axis) < 1500 and size_of(bounds) < 2300
    assert len(round_trip(bounds.view(f"V{2 * axis.itemsize}"), EXACT)[0].data) < 3000


def lossless_cases():
    rng, smooth = np.random.default_rng(0), field((200, 300), 1.3)
    return {
        "noise": rng.normal(size=(200, 300)).astype("f4"),
        "rows": np.tile(rng.normal(size=(7, 300)), (30, 1)),
        "rounded bits": (np.exp(3 * smooth).astype("f4").view("i4") & -(2**15)).view("f4"),
        "decimals": smooth.round(2),
        "sparse": np.where(rng.random(smooth.shape) < 0.02, smooth, 0),
    }


@pytest.mark.parametrize("name", lossless_cases())
def test_exact_tiles_match_zlib_and_a_loss_costs_no_more(name):
    cells = lossless_cases()[name]
    layouts = cells.tobytes(), cells.reshape(-1, 1).view("u1").T.tobytes()
    assert (exact := size_of(cells)) < 1.05 * min(len(zlib.compress(data, 9)) for data in layouts)
    assert size_of(cells, Target("max_error", 1e-7)) <= 1.01 * exact


def test_real_fields(shared_data):
    wind, conventions = stored_variable(shared_data / "fields" / "eraint_uvz.nc", "u")
    assert len(round_trip(wind, EXACT, conventions)[0].data) < 250_000
    t, lev = (
        stored_variable(shared_data / "fields" / "cam_temperature.nc", name)[0] for name in ("T", "lev")
    )
    lev = lev[:, None, None]
    q = np.where(
        lev < 100, 3e-6 * (t / 220) ** 2, 2.66 * np.exp(17.67 * (t - 273.15) / (t - 29.65)) / lev
    ).astype("f4")
    encoded, decoded = round_trip(q, Target("max_relative_error", 0.01))
    assert len(encoded.data) < 380_000 and (np.abs(decoded - q) <= np.float32(0.01) * q).all()
