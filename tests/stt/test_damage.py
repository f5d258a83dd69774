"""Damaged and crafted files get a clear error, and never reach a kernel's bounds."""

import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from stt import fuzzing

import sketchtt as st
from sketchtt._kernels.dispatch import available_instruction_sets
from sketchtt.stt import container, integers
from sketchtt.stt.fields import CorruptError, Reader, Writer
from sketchtt.stt.integers import ArrayEncoder, read_array

FOLDER = Path(__file__).parents[1] / "stored" / "stt-v1"
ROUNDS = int(os.environ.get("SKETCHTT_FUZZ_ROUNDS", 60))


@pytest.fixture
def data():
    return (FOLDER / "tiles.stt").read_bytes()


def header_for(shape, tile):
    fields = Writer()
    fields.counts(11, 0, len(shape), *shape, *tile)
    return bytes(fields) + bytes(25)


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
    with pytest.raises(ValueError, match=r"version 2 .* upgrade"):
        st.Compressed(data[:4] + b"\x02" + data[5:])


def test_a_large_file_is_checked_tile_by_tile(data, tmp_path, monkeypatch):
    monkeypatch.setattr(container, "IN_MEMORY_BYTES", 0)
    (tmp_path / "bad.stt").write_bytes(data[:-1] + bytes([data[-1] ^ 1]))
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
def test_a_header_that_claims_too_much(shape, tile):
    with pytest.raises(ValueError, match="claims"):
        st.Compressed(fuzzing.sealed(header_for(shape, tile), [b"\x01"] * all(shape)))


def test_an_honest_file_larger_than_memory_is_refused_whole_but_can_be_sliced():
    (zeros,) = fuzzing.parts_of(st.compress(np.zeros(9), max_error=0).to_bytes())[1]
    sample = st.Compressed(fuzzing.sealed(header_for((2**15, 2**23), (1, 2**23)), [zeros] * 2**15))
    with pytest.raises(MemoryError, match=r"2\.0 TiB"):
        sample.to_array()
    assert sample[7, 7] == 0


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.stt")), ids=lambda path: path.stem)
def test_fuzzed_files(path, monkeypatch):
    rng, data, outcomes = fuzzing.seeded(path.name), path.read_bytes(), Counter()
    assert fuzzing.sealed(*fuzzing.parts_of(data)) == data
    for _ in range(ROUNDS):
        monkeypatch.setenv("SKETCHTT_INSTRUCTION_SET", str(rng.choice(available_instruction_sets())))
        outcomes[fuzzing.outcome(data, rng)] += 1
    assert outcomes["refused"]


def test_fuzzed_streams_with_their_checks_ignored(monkeypatch):
    """A wrong stream is seldom accepted, so here its values are let through to the later steps."""
    monkeypatch.setattr(integers, "require", lambda fits, fault: fits or "stream" in fault or _refuse(fault))
    rng, outcomes = fuzzing.seeded("streams"), Counter()
    for path in sorted(FOLDER.glob("*.stt")):
        outcomes.update(fuzzing.outcome(path.read_bytes(), rng) for _ in range(ROUNDS // 2))
    assert outcomes["decoded"] > ROUNDS / 2


def _refuse(fault):
    raise CorruptError(fault)


def test_a_stream_must_end_where_it_should():
    data = ArrayEncoder(np.arange(200.0).reshape(4, 50)).encode().data
    np.testing.assert_array_equal(read_array(Reader(data), (4, 50), float).ravel(), np.arange(200))
    with pytest.raises(CorruptError, match="does not end where"):
        read_array(Reader(data), (4, 49), float)
