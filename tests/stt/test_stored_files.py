"""Files of every released version decode to the same bits, in every build and by the manual alone."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from stt import plain_chunks, plain_decoder, plain_fields, samples

import sketchtt as st
from sketchtt._kernels.dispatch import available_instruction_sets
from sketchtt.codecs.chunks import decode_chunk

FOLDERS = {version: Path(__file__).parents[1] / "stored" / f"stt-v{version}" for version in (1, 2)}
COMMON = {
    *("kind 0", "kind 1", "kind 2", "gaps", "values", "escape", "halved counts"),
    *("cosines", "wavelet", "one axis", "joined axes", "basis"),
    *("0 passes", "1 passes", "2 passes", "2 axes", "3 axes", "4 axes", "one segment", "segments"),
}
FEATURES = {
    1: {
        *COMMON,
        *("deflated integers", "differences", "completed basis", "quiet run"),
        *(f"{train} train, {how} corrections" for train in ("a", "no") for how in ("with", "no")),
    },
    2: {
        *COMMON,
        *("kind 3", "mask of runs", "predicted mask", "with corrections", "no corrections", "cut lines"),
        "marked corrections",
        *(f"{kind} in {precision}" for kind in ("predicted", "train") for precision in ("single", "double")),
        *("quantum", "zeros", "offset", "zeros and a quantum", "zeros and an offset"),
        *("smaller step", "shift", "weights", "changed weights", "strands", "one slab", "slabs"),
        *(f"{count} predicted axes" for count in range(2, 6)),
        *("flags", "long number", "shifted number", "short credit", "forgetting"),
    },
}


def stored(version):
    with np.load(FOLDERS[version] / "values.npz") as values:
        return [(FOLDERS[version] / f"{name}.stt", expected) for name, expected in values.items()]


def assert_same_bits(cells, expected):
    np.testing.assert_array_equal(cells, expected, strict=True)
    np.testing.assert_array_equal(np.signbit(cells), np.signbit(expected))


@pytest.mark.parametrize("version", FOLDERS)
@pytest.mark.parametrize("name", available_instruction_sets())
@pytest.mark.parametrize("workers", [1, 3])
def test_stored_files_in_every_build(monkeypatch, version, name, workers):
    monkeypatch.setenv("SKETCHTT_INSTRUCTION_SET", name)
    for path, expected in stored(version):
        assert path.read_bytes()[4] == version
        assert_same_bits(st.load(path).to_array(workers=workers), expected)


@pytest.mark.parametrize("version", FOLDERS)
def test_the_manual_decodes_stored_files_and_they_use_all_of_it(version):
    plain_fields.seen.clear()
    for path, expected in stored(version):
        cells = plain_decoder.decode(path.read_bytes())
        assert_same_bits(cells.filled(np.nan) if cells.mask.any() else cells.data, expected)
    assert plain_fields.seen == FEATURES[version]


def test_the_manual_decodes_what_is_written_today():
    for sample in samples.compressed().values():
        ours, theirs = sample.to_array(masked=True), plain_decoder.decode(sample.to_bytes())
        assert_same_bits(ours.filled(0), theirs.filled(0))
        np.testing.assert_array_equal(np.ma.getmaskarray(ours), np.ma.getmaskarray(theirs))


def test_every_build_writes_the_same_bytes_without_a_train(monkeypatch):
    for name, (cells, goal) in samples.without_trains().items():
        written = set()
        for build in available_instruction_sets():
            monkeypatch.setenv("SKETCHTT_INSTRUCTION_SET", build)
            written.add(st.compress(cells, **goal, effort="fast").to_bytes())
        assert len(written) == 1, name


@pytest.mark.parametrize("effort", ["fast", "best"])
def test_as_many_axes_as_a_file_may_have(effort):
    cells = samples.field((70, 300)).reshape(70, *[1] * 62, 300)
    sample = st.compress(cells, max_error=0.01, effort=effort, rng=0)
    assert np.abs(sample.to_array() - cells).max() <= 0.01


def test_labels_pickles_and_chunks_of_version_1():
    folder = FOLDERS[1]
    pickled = pickle.loads((folder / "labelled.pickle").read_bytes())
    for sample in (st.load(folder / "labelled.stt"), pickled):
        assert sample.labels == st.Labels(
            ("day", "shop"), {"shop": ["north", "south"]}, {"units": "EUR"}, "sales"
        )
        np.testing.assert_array_equal(sample.to_array(), [[1, 2], [3, np.nan]])
    chunk = decode_chunk((folder / "layers.chunk").read_bytes())
    np.testing.assert_array_equal(chunk, np.load(folder / "layers.npy"), strict=True)


def test_pickles_and_chunks_of_version_2():
    folder = FOLDERS[2]
    pickled = pickle.loads((folder / "patterns.pickle").read_bytes())
    assert_same_bits(pickled.to_array(), dict(stored(2))[folder / "patterns.stt"])
    for decode in (decode_chunk, plain_chunks.decode):
        assert_same_bits(decode((folder / "ocean.chunk").read_bytes()), np.load(folder / "ocean.npy"))
