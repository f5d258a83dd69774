"""The kinds of tile from 4 on follow the manual in every build, and refuse damage."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from coding import promises
from stt import fuzzing, nested_samples, plain_decoder, plain_fields, plain_nested

import sketchtt as st
from sketchtt._kernels.dispatch import available_instruction_sets, codec_kernels
from sketchtt.stt.fields import CorruptError, NewerError
from sketchtt.stt.kinds import Kind
from sketchtt.stt.nested import nested_tile
from sketchtt.stt.tile import constant_tile, decode_tile, object_tile

FOLDER = Path(__file__).parents[1] / "stored" / "stt-v2"
FEATURES = {
    *(f"kind {kind}" for kind in range(4, len(Kind))),
    *(f"patch {number}" for number in range(3)),
    *(
        "deflated twice",
        "several words",
        "whole cells",
        "moved axis",
        "powers",
        "linear",
        "varying unit",
        "mapped in single",
        "mapped in double",
    ),
}


def stored():
    with np.load(FOLDER / "nested.npz") as values:
        expected = dict(values) | {"words": nested_samples.cases()["words"][0]}
    return [((FOLDER / f"{name}.stt").read_bytes(), cells) for name, cells in expected.items()]


def assert_same(cells, expected):
    assert (cells.shape, cells.dtype) == (expected.shape, expected.dtype)
    assert (
        cells.tolist() == expected.tolist()
        if cells.dtype == object
        else cells.tobytes() == expected.tobytes()
    )


@pytest.mark.parametrize("name", available_instruction_sets())
def test_stored_files_in_every_build(monkeypatch, name):
    monkeypatch.setenv("SKETCHTT_INSTRUCTION_SET", name)
    for data, expected in stored():
        assert_same(st.Compressed(data).to_array(), expected)


def test_the_manual_decodes_stored_files_and_they_use_all_of_it():
    plain_fields.seen.clear()
    for data, expected in stored():
        assert_same(plain_decoder.decode(data).data, expected)
    assert FEATURES - plain_fields.seen == set()


def test_the_manual_decodes_random_tiles():
    for seed in range(60):
        with np.errstate(all="ignore"):
            cells, target, conventions, _ = promises.case(np.random.default_rng(seed))
            encoded, decoded = promises.round_trip(
                cells, target._replace(low=-np.inf, high=np.inf), conventions
            )
            assert_same(plain_decoder.decode(nested_samples.file_of_tile(encoded.data, cells)).data, decoded)


@pytest.mark.parametrize("name", available_instruction_sets())
def test_powers_of_two_are_those_of_the_manual_and_accurate(monkeypatch, name):
    monkeypatch.setenv("SKETCHTT_INSTRUCTION_SET", name)
    given = np.concatenate(
        [np.random.default_rng(0).uniform(-1200, 1200, 20001), np.arange(-1100, 1100, 0.5)]
    )
    codec_kernels().powers_of_two(powers := given.copy())
    assert_same(powers, plain_nested.power_of_two(given))
    is_normal = np.abs(given) < 1022
    np.testing.assert_array_max_ulp(powers[is_normal], np.exp2(given[is_normal]), 2)


def test_altered_tiles_of_any_type_are_decoded_or_refused():
    rng, outcomes, types = np.random.default_rng(0), Counter(), [*plain_fields.TYPES[:-1], "V3", "V16"]
    for data, cells in stored():
        (tile,) = fuzzing.parts_of(data)[1]
        for dtype in map(np.dtype, [*types, *[cells.dtype] * fuzzing.ROUNDS]):
            damaged = fuzzing.altered(tile, rng) if dtype == cells.dtype else tile
            try:
                with np.errstate(all="ignore"):
                    decoded = decode_tile(damaged, cells.shape, dtype, 1, bool(rng.integers(2)))
                outcomes[decoded.cells.shape == cells.shape] += 1
            except (CorruptError, NewerError):
                outcomes["refused"] += 1
    assert set(outcomes) == {True, "refused"}


def test_a_tile_holds_only_lower_kinds():
    inner = nested_tile(Kind.PATCHED, [], [0, 0, 0], constant_tile([], np.float32(1)))
    assert decode_tile(inner, (3,), np.dtype("f4"), 1).cells.tolist() == [1, 1, 1]
    with pytest.raises(CorruptError, match="too high a kind"):
        decode_tile(nested_tile(Kind.PATCHED, [], [0, 0, 0], inner), (3,), np.dtype("f4"), 1)


def test_objects_of_another_shape_are_refused():
    with pytest.raises(CorruptError, match="wrong shape"):
        decode_tile(object_tile([], np.array(["a", "b"], object)), (3,), np.dtype(object), 1)
