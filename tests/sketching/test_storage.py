import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from sketching.definitions import assert_close, assert_holds, snapshot, waves

import sketchtt as st

DATA = waves((6, 7, 40))
# Holds ``DATA[..., :25]``, in a sketch of shape (6, 7, None) and size 48. It must never be written again.
VERSION_1 = Path(__file__).parents[1] / "stored" / "sketch-v1.npz"


def through_file(sketch, path):
    sketch.save(path)
    return st.load(path)


@pytest.mark.parametrize(
    "restore",
    [
        through_file,
        lambda s, _: pickle.loads(pickle.dumps(s)),
        lambda s, _: copy.copy(s),
        lambda s, _: s.copy(),
    ],
    ids=["file", "pickle", "copy.copy", "copy"],
)
@pytest.mark.parametrize("shape", [(6, 7, 40), (6, None, 40)])
@pytest.mark.parametrize("block", [DATA[:0], DATA.astype("f4"), DATA * 1e-300j], ids=["empty", "f4", "tiny"])
def test_a_restored_sketch_is_the_same_and_independent(tmp_path, restore, shape, block):
    sketch = st.Sketch(shape, rank=2).add(block)
    before, restored = snapshot(sketch), restore(sketch, tmp_path / "saved.sketch")
    assert snapshot(restored) == before
    assert_holds(restored.add(DATA, (0, 0, 0)) - sketch, DATA)
    assert snapshot(sketch) == before


def test_a_version_1_file_still_grows_merges_and_decomposes():
    stored = st.load(VERSION_1)
    assert (stored.shape, stored.sketch_size, stored.dtype) == ((6, 7, None), 48, float)
    assert_holds(stored, DATA[..., :25])
    whole = stored + (stored * 0).add(DATA[..., 25:], (0, 0, 25))
    fit = st.decompose(whole, rank=2, rng=0)
    assert_close(fit.train.to_array(), DATA, 1e-8)
    assert fit.error < 1e-8


def with_entry(index, value):
    def change(array):
        array[index] = value
        return array

    return change


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("sketchtt_version", lambda _: 2, "newer"),
        ("real_1", None, "no member 'real_1'"),
        ("real_1", lambda part: part[:-1], "part 1"),
        ("real_1", with_entry((0, 0), np.nan), "finite"),
        ("real_1", lambda part: part.astype(complex), "part 1"),
        ("shape", lambda _: [6, -1, -1], "not a shape"),
        ("shape", lambda _: [6.0, 7.0, -1.0], "integers"),
        ("shape", lambda _: [6, 2**40, -1], "malformed"),
        ("edges", lambda _: [0, 2, 1, 3], "edges"),
        ("hashes", lambda hashes: hashes[:2], "malformed"),
        ("hashes", with_entry((0, 1, 0), 49), "malformed"),
        ("hashes", with_entry((0, 1, 1), 0), "malformed"),
        ("hashes", with_entry((0, 1, 5), -1), "malformed"),
        ("open_length", lambda _: -1, "out of range"),
        ("open_length", lambda _: 2**60, "part 2"),
        ("open_length", lambda _: [1, 2], "corrupt"),
        ("exponent", lambda _: 5000, "out of range"),
        ("dtype", lambda _: "int8", "out of range"),
        ("dtype", lambda _: "complex64", "imag_0"),
        ("dtype", lambda _: "", "marked as empty"),
    ],
)
def test_a_damaged_member_is_named(tmp_path, name, change, message):
    with np.load(VERSION_1) as file:
        members = dict(file)
    member = members.pop(name)
    np.savez(tmp_path / "bad.npz", **members, **({name: change(member)} if change else {}))
    with pytest.raises(ValueError, match=message):
        st.load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    "damage", [lambda raw: raw[:-100], lambda raw: raw[:9000] + b"changed!" + raw[9008:]]
)
def test_damaged_bytes_are_noticed(tmp_path, damage):
    (tmp_path / "bad.npz").write_bytes(damage(VERSION_1.read_bytes()))
    with pytest.raises(ValueError, match="truncated or corrupt"):
        st.load(tmp_path / "bad.npz")
