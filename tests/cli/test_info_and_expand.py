from pathlib import Path

import numpy as np
import pytest

import sketchtt as st


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("cube.npy", {"kind": "dense", "shape": [24, 20, 16], "dtype": "float64", "bytes": 61440}),
        ("train.npz", {"kind": "train", "ranks": [1, 3, 3, 1], "parameters": 300}),
        ("a.tns", {"kind": "sparse", "shape": [2, 3, 2], "nnz": 2}),
        ("s.npz", {"kind": "sketch", "shape": [24, 20, None], "extent": [24, 20, 16], "sketch_size": 64}),
    ],
)
def test_info(run, cube, file, expected):
    Path("a.tns").write_text("1 1 1 1.5\n2 3 2 2.5\n")
    st.Sketch((24, 20, None), 64, rng=0).add(cube).save("s.npz")
    assert expected.items() <= run(f"info {file} --json").facts.items()
    assert run(f"info {file}").out.split()[:2] == ["kind", expected["kind"]]


def test_a_ratio_beyond_floats_is_still_json(run):
    st.TensorTrain([np.ones((1, 10, 1))] * 400).save("long.npz")
    assert run("info long.npz --json").facts["compression"] is None


def test_a_reader_s_warning_is_one_line(run):
    Path("a.tns").write_text("0 0 0 1.5\n1 2 1 2.5\n")
    result = run("info a.tns --json")
    assert result.facts["shape"] == [2, 3, 2]
    assert result.err.startswith("sketchtt: warning: a.tns")
    assert result.err.count("\n") == 1


def test_expand(run, cube):
    assert run("expand train.npz -o back.npy --json").facts["bytes"] == Path("back.npy").stat().st_size
    np.testing.assert_allclose(np.load("back.npy"), cube, atol=1e-12)


def test_an_image_comes_back(run):
    pillow = pytest.importorskip("PIL.Image")
    pixels = np.random.default_rng(0).integers(256, size=(12, 10, 3), dtype=np.uint8)
    pillow.fromarray(pixels).save("in.png")
    run("compress in.png -o out.npz --tol 1e-5")
    run("expand out.npz -o back.png")
    np.testing.assert_array_equal(st.read("back.png"), pixels)


def test_expand_needs_a_train_and_a_format(run, cube):
    st.sketch(cube, 64, rng=0).save("s.npz")
    assert "holds a sketch, not a train" in run("expand s.npz -o back.npy").refusal()
    assert "not a sketchtt file" in run("expand cube.npy -o back.npy").refusal()
    assert ".npy" in run("expand train.npz -o back.xyz").refusal()
