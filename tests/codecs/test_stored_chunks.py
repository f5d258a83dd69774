"""Chunks of every version decode to the same bits, and can be edited. To store those of a new version, run

PYTHONPATH=tests python tests/codecs/test_stored_chunks.py tests/stored/chunks-vN.npz
"""

import sys
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from stt import fuzzing, plain_chunks
from stt.samples import field

import sketchtt as st
from sketchtt._kernels.dispatch import available_instruction_sets
from sketchtt.codecs.chunks import decode_chunk

pytest.importorskip("numcodecs")
STORED = Path(__file__).parents[1] / "stored"


def sample_chunks():
    """Return chunks that were written whole and then edited."""
    smooth, chunks = field((4, 20, 24), 0.8), {}
    land = np.where(field((20, 24), seed=1) > 1, np.nan, smooth)
    for name, (x, options) in {
        "heat": ((280 + land).astype("f4"), {"max_error": 0.02}),
        "rain": (np.maximum(smooth, 0) ** 3, {"max_error": 0.1, "missing": "none"}),
        "wind": (smooth.astype("f2"), {"rmse": 0.3}),
        "waves": (np.asfortranarray(smooth.astype(">f8")), {"tol": 0.05}),
        "counts": (np.nan_to_num(30 * land, nan=-1).astype("i2"), {"max_error": 3, "missing": -1}),
        "exact": (np.maximum(land, -0.0).astype("f4"), {"max_error": 0}),
    }.items():
        codec = st.codecs.NumCodec(**options)
        first = x.copy("K")
        first[2:] = 0
        edited = codec.decode(codec.encode(first))
        edited[2:] = x[2:]
        chunks[name] = codec.encode(edited)
    return chunks | {"scalar": st.codecs.NumCodec(rmse=1).encode(np.float32(2.5))}


def stored(version):
    with np.load(STORED / f"chunks-v{version}.npz") as file:
        return {name: (file[name].tobytes(), file[f"{name} cells"]) for name in file if " " not in name}


@pytest.mark.parametrize("build", available_instruction_sets())
@pytest.mark.parametrize("version", [1, 2])
def test_stored_chunks_in_every_build(monkeypatch, build, version):
    monkeypatch.setenv("SKETCHTT_INSTRUCTION_SET", build)
    for data, cells in stored(version).values():
        assert data[4] == version
        np.testing.assert_array_equal(decode_chunk(data), cells, strict=True)


def test_the_manual_decodes_stored_chunks_and_todays():
    plain_chunks.seen.clear()
    for data in [*(data for data, _ in stored(2).values()), *sample_chunks().values()]:
        np.testing.assert_array_equal(plain_chunks.decode(data), decode_chunk(data))
    assert plain_chunks.seen == {
        "patches",
        *(f"{part} {k}" for part in ("kind", "stamping") for k in range(3)),
    }


@pytest.mark.parametrize(
    ("name", "options"),
    [("heat", {"max_error": 0.02}), ("wind", {"rmse": 0.3}), ("counts", {"max_error": 3, "missing": -1})],
)
def test_edits_of_version_1_leave_its_other_cells_as_they_are(name, options):
    (data, cells), codec = stored(1)[name], st.codecs.NumCodec(**options)
    for step in (3, 2, 3):
        edited = codec.decode(data)
        edited[step] = 1 + cells[step - 2, ::-1]
        data = codec.encode(edited)
        np.testing.assert_array_equal(decode_chunk(data)[:2], cells[:2])


def test_fuzzed_chunks_are_decoded_or_refused():
    rng, outcomes = fuzzing.seeded("chunks"), Counter()
    for data, _ in stored(2).values():
        for _ in range(20):
            # Each layer has checksums of its own, so only the two ends of a chunk can be changed unnoticed.
            head, tail = fuzzing.altered(data[4:30], rng), fuzzing.altered(data[-90:-4][::-1], rng)[::-1]
            body = data[:4] + head + data[30:-4] if rng.random() < 0.5 else data[:-90] + tail
            try:
                outcomes[type(decode_chunk(body + zlib.crc32(body).to_bytes(4, "little")))] += 1
            except (ValueError, MemoryError) as error:
                assert any(cause in str(error) for cause in ("corrupt", "newer", "not a sketchtt", "needs"))
                outcomes["refused"] += 1
    assert outcomes["refused"] and outcomes[np.ndarray]


if __name__ == "__main__":
    made = sample_chunks()
    members = {name: np.frombuffer(data, "u1") for name, data in made.items()}
    np.savez_compressed(
        sys.argv[1], **members, **{f"{name} cells": decode_chunk(made[name]) for name in made}
    )
