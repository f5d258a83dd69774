import pickle

import numpy as np
import pytest
from hypothesis import given, strategies
from sketching.definitions import assert_close, assert_holds, gaussian, snapshot, waves

import sketchtt as st
from sketchtt._support import memory
from sketchtt.sketching.data.fibres import FibreSums


def as_entries(block):
    coords = np.nonzero(block)
    return st.SparseTensor(coords, block[coords], block.shape)


FORMS = {"dense": np.asarray, "fortran": np.asfortranarray, "sparse": as_entries}


@given(strategies.lists(strategies.sampled_from([1, 2, 3, 7]), min_size=1, max_size=5), strategies.data())
def test_any_overlapping_blocks_give_the_sketch_of_their_sum(extent, choices):
    rng = np.random.default_rng(choices.draw(strategies.integers(0, 1000)))
    long_mode = rng.integers(len(extent))
    extent[long_mode] = 70
    shape = [None if k == long_mode and rng.random() < 0.5 else n for k, n in enumerate(extent)]
    sketch = st.Sketch(
        shape, rng.choice([1, 5, 64, 601]), rng=0, hashes=rng.choice(["contiguous", "independent"])
    )
    total = np.zeros(extent, complex)
    boxes = [[slice(*sorted(rng.choice(n + 1, 2, replace=False))) for n in extent] for _ in range(5)]
    boxes.insert(rng.integers(6), [slice(0, n) for n in extent])
    for box in boxes:
        block = gaussian(rng, total[*box].shape, rng.choice(["f8", "f8", "f4", "c16"]))
        total[*box] += block
        sketch.add(FORMS[rng.choice(list(FORMS))](block), [side.start for side in box])
    assert_holds(sketch, total)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("mode", range(4))
def test_the_open_ended_mode_may_stand_anywhere(mode, form):
    others = [2, 9, 3]
    data = waves((*others[:mode], 100, *others[mode:]))
    sketch = st.Sketch((*others[:mode], None, *others[mode:]), 128, rng=0)
    for start, stop in [(30, 35), (0, 1), (65, 100), (1, 30), (35, 65)]:
        sketch.add(form(data.take(range(start, stop), mode)), start * (np.arange(4) == mode))
    assert_holds(sketch, data)
    assert_close(st.decompose(sketch, rank=2, rng=0).train.to_array(), data, 1e-8)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("mode", range(3))
def test_blocks_without_an_offset_follow_one_another(mode, form):
    data = np.moveaxis(waves((100, 4, 9)), 0, mode)
    np.moveaxis(data, mode, 0)[[0, 40, 99]] = 0
    sketch = st.Sketch([None if k == mode else n for k, n in enumerate(data.shape)], 128, rng=0)
    # Blocks of zeros take their room too, and an empty one takes none.
    for block in np.split(data, [1, 40, 41, 41, 99], mode):
        sketch.add(form(block) if block.size else block)
    assert_holds(sketch, data)


def test_a_block_follows_the_last_slice_however_that_came(tmp_path):
    data, options = waves((4, 9, 60)), {"sketch_size": 64, "shape": (4, 9, None), "rng": 0}
    early, late = (
        st.sketch(data[..., :10], **options),
        st.sketch(data[..., 10:35], offset=(0, 0, 10), **options),
    )
    (early + late).save(tmp_path / "sketch.npz")
    for sketch in (
        early + late,
        late.copy().add(data[..., :10], (0, 0, 0)),
        st.sketch(iter(np.moveaxis(data[..., :35], 2, 0)), axis=2, **options),
        st.load(tmp_path / "sketch.npz"),
        pickle.loads(pickle.dumps(late + early)),
    ):
        with pytest.raises(ValueError, match=r"finite|NaN"):
            sketch.add(np.full((4, 9, 3), np.nan))
        assert_holds(sketch.add(data[..., 35:]), data)


def test_large_blocks_and_small_ones_agree():
    data = gaussian(np.random.default_rng(0), (70, 60, 50))
    sketch = st.Sketch(data.shape, 16, rng=0)
    for start, stop in [(0, 1), (1, 40), (40, 41), (41, 70)]:
        sketch.add(data[start:stop], (start, 0, 0))
    assert_holds(sketch, data)
    assert_holds(sketch.add(data * 1e300j), data * 1j, 1e300)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize(
    "units",
    [
        (1e-300, 3e-300),
        (1e300, 1e299),
        (1e-300, 1, 1e300),
        (1e300, 1e-300),
        (0, 1e-305, 0),
        (1e-70, 1e-62, 1e-55),
    ],
)
def test_blocks_of_any_magnitude(form, units):
    blocks = gaussian(np.random.default_rng(1), (len(units), 4, 5, 6))
    sketch = st.Sketch((4, 5, 6), 16, rng=0)
    for block, unit in zip(blocks, units, strict=True):
        sketch.add(form(block * unit))
    assert_holds(sketch, np.tensordot(np.array(units) / max(units), blocks, 1), max(units))


def test_tiny_data_survives_after_huge_data_has_cancelled():
    data, huge = waves((4, 5, 6)), np.full((1, 1, 1), 1e300)
    assert_holds(st.Sketch(data.shape, 16).add(huge).add(-huge).add(data * 1e-300), data, 1e-300)


@pytest.mark.parametrize(
    ("types", "expected"),
    [(["f4", "f2"], "f4"), (["u1"], "f8"), (["f4", "f8"], "f8"), (["f4", "c8"], "c8"), (["c8", "f8"], "c16")],
)
def test_the_cores_take_the_common_type_of_the_blocks(types, expected):
    sketch, total = st.Sketch((9, 10, 11), 128, rng=0), 0
    for name in types:
        value = 2 + 1j if name[0] == "c" else 3
        sketch.add(np.full(sketch.shape, value, name))
        total += value
    train = st.decompose(sketch, rank=1, rng=0).train
    assert sketch.dtype == train.dtype == expected
    assert_close(train.to_array(), np.full(sketch.shape, total), 1e-5)


def ending_in(value, shape=(2, 2, 2)):
    block = np.ones(shape, type(value))
    block.flat[-1] = value
    return block


@pytest.mark.parametrize("is_empty", [True, False])
@pytest.mark.parametrize(
    ("block", "offset", "error", "message"),
    [
        (ending_in(np.nan), (1, 2, 90), ValueError, r"nan at position \(2, 3, 91\)"),
        (ending_in(-np.inf, (30, 40, 90)), None, ValueError, "-inf at position"),
        (ending_in(complex(0, np.nan)), None, ValueError, "finite"),
        (np.ones((2, 2, 90)), (29, 0, 0), ValueError, "ends at 31 on mode 0"),
        (as_entries(np.ones((2, 2, 90))), (0, 39, 0), ValueError, "ends at 41 on mode 1"),
        (np.ones((2, 2, 2)), (0, 0, 2**40), ValueError, "on mode 2"),
        (np.ones((2, 2, 2)), (0, -1, 0), ValueError, "non-negative"),
        (np.ones((2, 2, 2)), (0, 0.5, 0), ValueError, "integers"),
        (np.ones((2, 2, 2)), (0, 0), ValueError, "3 non-negative"),
        (np.ones((2, 2)), None, ValueError, "3 modes"),
        (np.full((2, 2, 2), "1"), None, TypeError, "numbers"),
        (np.ma.masked_equal(ending_in(5.0), 5), None, ValueError, "masked"),
    ],
)
def test_a_rejected_block_leaves_the_sketch_as_it_was(is_empty, block, offset, error, message):
    sketch = st.Sketch((30, 40, None), 16, rng=0)
    if not is_empty:
        sketch.add(waves((3, 3, 3)) * 1e-200)
    before = snapshot(sketch)
    with pytest.raises(error, match=message):
        sketch.add(block, offset)
    assert snapshot(sketch) == before


@pytest.mark.parametrize("how", ["dense", "sparse", "merged"])
@pytest.mark.parametrize("start", [0, 40])
def test_a_lack_of_memory_leaves_the_sketch_as_it_was(monkeypatch, how, start):
    sketch, block = st.Sketch((4, 5, None), 16, rng=0), np.full((1, 1, 1), 1e200 + 1e200j)
    other = sketch.copy().add(block, (0, 0, start))
    before = snapshot(sketch.add(waves((4, 5, 6))))
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available_memory", lambda: sketch.nbytes - 1)
    with pytest.raises(MemoryError):
        if how == "merged":
            sketch += other
        else:
            sketch.add(FORMS[how](block), (0, 0, start))
    assert snapshot(sketch) == before


def test_an_empty_block_changes_nothing():
    sketch = st.Sketch((4, None), 8).add(np.ones((4, 2), np.float32))
    before = snapshot(sketch)
    assert snapshot(sketch.add(np.ones((4, 0)), (0, 50))) == before


@pytest.mark.parametrize("unit", [1, 1e-300, 1e300j])
def test_a_block_is_neither_changed_nor_kept(unit):
    block = waves((4, 5, 6)) * unit
    sketch = st.Sketch(block.shape, rank=6).add(block).add(block)
    assert np.array_equal(block, waves((4, 5, 6)) * unit)
    before = snapshot(sketch)
    block[...] = 0
    assert snapshot(sketch) == before


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"shape": 5}, TypeError, "sequence"),
        ({"shape": ()}, ValueError, "at least one mode"),
        ({"shape": (3, 0)}, ValueError, "mode size"),
        ({"shape": (None, None)}, ValueError, "only one mode"),
        ({"sketch_size": 3, "rank": 2}, ValueError, "needs a sketch_size of at least"),
        ({"sketch_size": 0}, ValueError, "sketch_size"),
        ({"hashes": "fast"}, ValueError, "hashes"),
        ({"rng": -1}, ValueError, "rng"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        st.Sketch(**{"shape": (3, 4), **arguments})


@pytest.mark.parametrize("step", ["absorb", "merge"])
def test_an_interrupted_add_makes_the_sketch_refuse_further_use(monkeypatch, tmp_path, step):
    x = np.random.default_rng(0).standard_normal((90, 90, 90))
    sketch = st.sketch(x, rank=2, rng=0)
    block = x[:2] if step == "absorb" else x
    original = getattr(FibreSums, step)

    def interrupted(*arguments):
        original(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(FibreSums, step, interrupted)
        sketch.add(block, (0, 0, 0))
    uses = [lambda: st.decompose(sketch, 2), lambda: sketch.add(x), lambda: sketch.save(tmp_path / "s.npz")]
    for use in [*uses, lambda: sketch + sketch, lambda: 2 * sketch, lambda: pickle.dumps(sketch)]:
        with pytest.raises(RuntimeError, match="interrupted"):
            use()
