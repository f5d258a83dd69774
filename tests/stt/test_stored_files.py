"""Files of every released version decode to the same bits, in every build and by the manual alone."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from stt import plain_decoder, samples

import sketchtt as st
from sketchtt._kernels.dispatch import available_instruction_sets
from sketchtt.codecs.chunks import decode_chunk

FOLDER = Path(__file__).parents[1] / "stored" / "stt-v1"
FEATURES = {
    *("kind 0", "kind 1", "kind 2", "gaps", "values", "deflated integers", "differences"),
    *(f"{train} train, {corrections} corrections" for train in ("a", "no") for corrections in ("with", "no")),
    *("cosines", "wavelet", "one axis", "joined axes", "basis", "completed basis"),
    *("0 passes", "1 passes", "2 passes", "2 axes", "3 axes", "4 axes", "one segment", "segments"),
    *("quiet run", "escape", "halved counts"),
}


def stored():
    with np.load(FOLDER / "values.npz") as values:
        return [(FOLDER / f"{name}.stt", expected) for name, expected in values.items()]


@pytest.mark.parametrize("name", available_instruction_sets())
@pytest.mark.parametrize("workers", [1, 3])
def test_version_1_in_every_build(monkeypatch, name, workers):
    monkeypatch.setenv("SKETCHTT_INSTRUCTION_SET", name)
    for path, expected in stored():
        np.testing.assert_array_equal(st.load(path).to_array(workers=workers), expected, strict=True)


def test_the_manual_decodes_version_1_and_the_files_use_all_of_it():
    plain_decoder.seen.clear()
    for path, expected in stored():
        cells = plain_decoder.decode(path.read_bytes())
        np.testing.assert_array_equal(cells.filled(np.nan) if cells.mask.any() else cells.data, expected)
    assert plain_decoder.seen == FEATURES


def test_the_manual_decodes_what_is_written_today():
    for sample in samples.compressed().values():
        ours, theirs = sample.to_array(masked=True), plain_decoder.decode(sample.to_bytes())
        np.testing.assert_array_equal(ours.filled(0), theirs.filled(0), strict=True)
        np.testing.assert_array_equal(ours.mask, theirs.mask)


def test_labels_pickles_and_chunks_of_version_1():
    pickled = pickle.loads((FOLDER / "labelled.pickle").read_bytes())
    for sample in (st.load(FOLDER / "labelled.stt"), pickled):
        assert sample.labels == st.Labels(
            ("day", "shop"), {"shop": ["north", "south"]}, {"units": "EUR"}, "sales"
        )
        np.testing.assert_array_equal(sample.to_array(), [[1, 2], [3, np.nan]])
    chunk = decode_chunk((FOLDER / "layers.chunk").read_bytes())
    np.testing.assert_array_equal(chunk, np.load(FOLDER / "layers.npy"), strict=True)
