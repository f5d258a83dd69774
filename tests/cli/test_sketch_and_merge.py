from pathlib import Path

import numpy as np
import pytest

import sketchtt as st


def assert_same_sums(first, second):
    with np.load(first) as a, np.load(second) as b:
        np.testing.assert_array_equal(a["hashes"], b["hashes"])
        for name in (name for name in a if name.startswith("real_")):
            sums = [np.ldexp(file[name], int(file["exponent"])) for file in (a, b)]
            np.testing.assert_allclose(*sums, atol=1e-9)


def test_the_sketch_is_the_library_s(run, cube):
    run("sketch cube.npy -o s.npz --sketch-size 64 --seed 3 --hashes independent --memory 64KiB")
    st.sketch(cube, 64, rng=3, hashes="independent").save("expected.npz")
    assert_same_sums("s.npz", "expected.npz")


@pytest.mark.parametrize("shape", ["24,20,16", "24,20,open"])
def test_parts_merge_and_compress(run, cube, shape):
    for start in (0, 8):
        np.save(f"{start}.npy", cube[..., start : start + 8])
        run(f"sketch {start}.npy -o {start}.npz --rank 3 --shape {shape} --offset 0,0,{start}")
    assert run("merge 8.npz 0.npz -o all.npz --json").facts["extent"] == [24, 20, 16]
    assert run("compress all.npz -o out.npz --rank 3 --json").facts["passes"] == 0
    assert st.relative_error(cube, st.load("out.npz")) < 1e-3


def test_a_sparse_part(run):
    Path("a.tns").write_text("1 1 1 1.5\n2 3 2 2.5\n")
    run("sketch a.tns -o s.npz --sketch-size 32 --shape 9,9,9 --offset 1,0,4")
    whole = np.zeros((9, 9, 9))
    whole[1, 0, 4], whole[2, 2, 5] = 1.5, 2.5
    st.sketch(whole, 32, rng=0).save("expected.npz")
    assert_same_sums("s.npz", "expected.npz")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("cube.npy --shape 24,20,20 --offset 0,0,5", "beyond the size 20"),
        ("cube.npy --shape 24,20", "2 modes"),
        ("train.npz", "already a train"),
    ],
)
def test_sketch_refusals(run, cube, arguments, cause):
    assert cause in run(f"sketch {arguments} -o s.npz").refusal()
    assert not list(Path().glob("s.npz*"))


def test_merge_names_the_file_that_does_not_fit(run, cube):
    for seed in (0, 1):
        run(f"sketch cube.npy -o {seed}.npz --sketch-size 64 --seed {seed}")
    assert "0.npz and 1.npz" in run("merge 0.npz 1.npz -o all.npz").refusal()
    assert "train.npz holds a train, not a sketch" in run("merge 0.npz train.npz -o all.npz").refusal()
    assert "named 2 times" in run("merge 0.npz ./0.npz -o all.npz").err
