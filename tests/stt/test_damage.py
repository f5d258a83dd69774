"""Damaged and crafted files get a clear error."""

from pathlib import Path

import numpy as np
import pytest
from stt import fuzzing, plain_decoder
from stt.fuzzing import header_for

import sketchtt as st
from sketchtt.stt import file
from sketchtt.stt.header import CODING

FOLDER = Path(__file__).parents[1] / "stored" / "stt-v1"


def in_version(version, data):
    """Return a file of version 1 as it is, or with the same tiles in a file of version 2."""
    return data if version == 1 else file.file_of(file.from_bytes(data).arrays).to_bytes()


@pytest.fixture(params=[1, 2])
def version(request):
    return request.param


@pytest.fixture
def data(version):
    return in_version(version, (FOLDER / "tiles.stt").read_bytes())


def test_every_truncation_and_every_altered_byte_is_refused(data, tmp_path):
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]):
            with pytest.raises(ValueError, match=r"corrupt|not a sketchtt file"):
                st.Compressed(damaged)
    for damaged, cause in [(data[:-1], "should have"), (data + b"0", "should have"), (b"", "empty")]:
        (tmp_path / "bad.stt").write_bytes(damaged)
        with pytest.raises(ValueError, match=rf"bad\.stt.*{cause}"):
            st.load(tmp_path / "bad.stt")


def test_a_newer_version_is_named(data):
    with pytest.raises(ValueError, match=r"version 3 .* upgrade"):
        st.Compressed(data[:4] + b"\x03" + data[5:])


def test_no_other_value_of_a_byte_of_the_root_is_taken_for_an_upgrade_alone(data):
    for at in range(4, 17):
        for value in set(range(256)) - {data[at]}:
            with pytest.raises(ValueError, match="corrupt"):
                st.Compressed(data[:at] + bytes([value]) + data[at + 1 :])


def test_a_file_is_saved_again_as_it_was(data):
    sample = st.Compressed(data)
    assert (sample.to_bytes(), sample.nbytes) == (data, len(data))


def test_the_fingerprint_that_pickles_hold_of_version_1_stays():
    data = (FOLDER / "tiles.stt").read_bytes()
    end = len(data) - sum(map(len, fuzzing.parts_of(data)[1]))
    assert file.from_bytes(data).fingerprint == int.from_bytes(data[end - 4 : end], "little")


def test_optional_fields_are_skipped_and_kept():
    data = st.compress(np.arange(9), max_error=0).to_bytes()
    fields, tiles = fuzzing.parts_of(data)
    richer = fuzzing.sealed(fields | {7: b"some", 301: b"more"}, tiles)
    np.testing.assert_array_equal(st.Compressed(richer).to_array(), np.arange(9))
    np.testing.assert_array_equal(plain_decoder.decode(richer), np.arange(9))
    assert st.Compressed(richer).to_bytes() == richer


def test_what_is_reserved_asks_for_an_upgrade():
    empty = header_for((0,), (1,))
    variable = fuzzing.record(empty)
    assert st.Compressed(fuzzing.framed(fuzzing.record({2: variable, 3: b"x"}), b"")).shape == (0,)
    for data, cause in [
        (fuzzing.sealed(empty | {8: b"x"}, []), "tag 8"),
        (fuzzing.sealed(header_for((0,), (1,), coding=99), []), "coding 99"),
        (fuzzing.sealed(header_for((0,), (1,), dtype=16), []), "type 16"),
        (fuzzing.framed(fuzzing.record({2: variable, 8: b"x"}), b""), "tag 8"),
        (fuzzing.framed(fuzzing.record({2: variable}), b"", flags=2) + b"more", "flags 2"),
    ]:
        with pytest.raises(ValueError, match=f"{cause}.*upgrade"):
            st.Compressed(data)


def test_a_later_kind_of_tile_asks_for_an_upgrade():
    sample = st.Compressed(fuzzing.sealed(header_for((3,), (3,), coding=2), [b"\x63\x00"]))
    with pytest.raises(ValueError, match=r"kind 99.*upgrade"):
        sample.to_array()


def test_a_directory_must_be_well_formed():
    empty = header_for((0,), (1,))
    variable = fuzzing.record(empty)
    twice = 2 * fuzzing.record({2: variable})[1:]
    for data in [
        fuzzing.framed(bytes([len(twice)]) + twice, b""),
        fuzzing.framed(fuzzing.record({}), b""),
        fuzzing.framed(fuzzing.record({2: 2 * variable}), b""),
        fuzzing.framed(fuzzing.record({2: variable, 4: b"x"}), b""),
        fuzzing.framed(fuzzing.record({2: variable, 6: b"x"}), b""),
        fuzzing.framed(fuzzing.record({2: variable}), b"stray"),
        fuzzing.sealed(empty | {1: bytes(23)}, []),
        fuzzing.sealed(empty | {2: empty[2] + b"x"}, []),
        fuzzing.sealed(header_for((0,), (1,), coding=0), []),
    ]:
        with pytest.raises(ValueError, match="corrupt"):
            st.Compressed(data)


def test_a_large_file_is_checked_tile_by_tile(data, tmp_path, monkeypatch):
    monkeypatch.setattr(file, "IN_MEMORY_BYTES", 0)
    at = max(file.from_bytes(data).arrays[0].parts[0].entries.values()).offset
    (tmp_path / "bad.stt").write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
    sample = st.load(tmp_path / "bad.stt")
    assert sample[0, 0] == st.Compressed(data)[0, 0]
    for use in (sample.to_array, sample.to_bytes, lambda: sample.save(tmp_path / "copy.stt")):
        with pytest.raises(ValueError, match=r"bad\.stt.*tile .* fails its checksum"):
            use()
    assert [path.name for path in tmp_path.iterdir()] == ["bad.stt"]


@pytest.mark.parametrize(
    ("shape", "tile"),
    [((2**40, 2**40), (2**40, 2**40)), ((2**40, 2**40), (1, 1)), ((0, 2**61, 2**61), (1, 1, 1))],
)
def test_a_header_that_claims_too_much(shape, tile, version):
    with pytest.raises(ValueError, match="claims"):
        st.Compressed(fuzzing.sealed(header_for(shape, tile, version), [b"\x01"] * all(shape)))


def test_an_honest_file_larger_than_memory_is_refused_whole_but_can_be_sliced():
    (zeros,) = fuzzing.parts_of(st.compress(np.zeros(9), max_error=0).to_bytes())[1]
    sample = st.Compressed(
        fuzzing.sealed(header_for((2**15, 2**23), (1, 2**23), coding=CODING), [zeros] * 2**15)
    )
    with pytest.raises(MemoryError, match=r"2\.0 TiB"):
        sample.to_array()
    assert sample[7, 7] == 0
