"""The commands on .stt files."""

from pathlib import Path

import numpy as np
import pytest
from stt.samples import field

import sketchtt as st
from sketchtt.io import writers


def test_an_ocean_file_comes_back_with_its_labels_and_land(run):
    xr = pytest.importorskip("xarray")
    source = Path(pytest.importorskip("iris_sample_data").path, "ostia_monthly.nc")
    made = run(f"compress {source} --max-error 0.05 -o ocean.stt --json").facts
    assert run("expand ocean.stt -o back.nc").code == 0
    with xr.open_dataset(source) as given, xr.open_dataset("back.nc") as back:
        before, after = given.surface_temperature, back.surface_temperature
        assert after.isnull().equals(before.isnull()) and after.dtype == before.dtype
        assert (after.attrs["units"], back.attrs) == ("K", given.attrs)
        assert made["max_error"] == float(abs(after.astype(float) - before).max()) <= 0.05
        assert made["ratio"] == before.nbytes / Path("ocean.stt").stat().st_size > 20
        np.testing.assert_array_equal(xr.open_dataset("ocean.stt").surface_temperature, after)
    assert made["input_bytes"] == source.stat().st_size
    assert run("info ocean.stt --json").facts.items() < made.items()
    assert (made["kind"], made["has_gaps"], made["dims"]) == ("compressed", True, list(before.dims))
    assert "max error" in run("info ocean.stt").out


@pytest.mark.parametrize(
    ("line", "kind"),
    [
        ("-o a.stt --tol 0.01", "compressed"),
        ("-o a.STT --rank 3", "compressed"),
        ("-o a.npz --rmse 0.01", "train"),
        ("-o a --tol 0.01", "train"),
        ("-o a.stt --rmse 0.01", "compressed"),
        ("-o a.stt --psnr 50", "compressed"),
        ("-o a.v2 --tol 0.01 --format stt", "compressed"),
        ("-o a --tol 0.01 --bounds -inf,none", "compressed"),
        ("-o a --ratio 50", "compressed"),
        ("-o a --max-error 0", "compressed"),
    ],
)
def test_which_format_is_written(run, cube, line, kind):
    result = run(f"compress cube.npy {line} --json")
    assert result.facts["kind"] == run(f"info {line.split()[1]} --json").facts["kind"] == kind
    assert result.err == ""


@pytest.mark.parametrize(
    ("line", "suffix"),
    [
        ("compress cube.npy --max-error 0.1 -o a.npz", ".stt"),
        ("compress cube.npy --tol 0.1 --format stt -o a.NPZ", ".stt"),
        ("compress cube.npy --ratio 9 -o a.nc", ".stt"),
        ("compress cube.npy --tol 0.1 --format npz -o a.stt", ".npz"),
        ("compress cube.npy --rank 2 -o a.npy", ".npz"),
        ("compress cube.npy --rank 2 -o a.zarr", ".npz"),
        ("compress s.npz --rank 2 -o a.stt", ".npz"),
        ("sketch cube.npy -o a.stt", ".npz"),
        ("merge s.npz -o a.stt", ".npz"),
    ],
)
def test_a_name_of_another_format_is_refused(run, cube, line, suffix):
    st.sketch(cube, 64, rng=0).save("s.npz")
    assert run(line).refusal(1 if "compress s.npz" in line else 2).endswith(f"with {suffix}\n")
    assert not Path(line.split()[-1]).exists()


def test_files_under_each_others_names_still_open(run, cube):
    Path("train.npz").rename("train.stt")
    st.compress(cube, max_error=1e-9).save("small.npz")
    for name in ("train.stt", "small.npz"):
        assert run(f"expand {name} -o back.npy --force").code == 0
        np.testing.assert_allclose(np.load("back.npy"), cube, atol=1e-8)


def test_a_rank_stands_for_the_error_of_its_train(run, cube):
    error = run("compress cube.npy -o a.npz --rank 2 --json").facts["error"]
    assert 0.9 * error < run("compress cube.npy -o a.stt --rank 2 --json").facts["error"] <= error


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--max-error 1 --format npz", "--max-error needs --format stt"),
        ("--max-error 1 --rank 2", "only one of --rank and --max-error"),
        ("--format stt", "give a goal"),
        ("--ratio 9 --method tt-als", "--method applies only to a train"),
        ("--ratio 9 --plot a.png", "--plot applies only to a train"),
        ("--ratio 9 --bounds 2,1", "a range such as"),
        ("--max-error -1", "at least 0"),
    ],
)
def test_wrong_command_lines(run, cube, line, cause):
    assert cause in run(f"compress cube.npy -o a.stt {line}").refusal(2)
    assert not Path("a.stt").exists()


@pytest.mark.parametrize("suffix", ["npy", "nc", "tif"])
@pytest.mark.parametrize("dtype", ["i2", "f2", "?"])
def test_tiles_are_expanded_in_their_places(run, monkeypatch, suffix, dtype):
    pytest.importorskip({"npy": "numpy", "nc": "netCDF4", "tif": "tifffile"}[suffix])
    monkeypatch.setattr(writers, "_CHUNKED_BLOCK_BYTES", 8)
    c = st.compress((9 * field((70, 50, 61))).round().astype(dtype), max_error=0.4, memory=1)
    c.save("a.stt")
    assert run(f"expand a.stt -o back.{suffix}").code == 0
    np.testing.assert_array_equal(st.read(f"back.{suffix}"), c.to_array())


@pytest.mark.parametrize(("shape", "suffix"), [((30, 40, 3), "png"), ((150, 160, 3, 5), "mkv")])
def test_pictures_and_videos_come_back_exactly(run, shape, suffix):
    pytest.importorskip("PIL" if suffix == "png" else "av")
    x = (128 + 30 * field(shape)).clip(0, 255).astype("u1")
    st.compress(x, max_error=0, memory=1).save("a.stt")
    assert run(f"expand a.stt -o back.{suffix}").err == ""
    np.testing.assert_array_equal(st.read(f"back.{suffix}"), x)
    st.compress(x, max_error=9, missing=128).save("gaps.stt")
    assert "has gaps" in run(f"expand gaps.stt -o other.{suffix}").refusal()


def test_a_damaged_file_leaves_nothing_behind(run, cube):
    run("compress cube.npy -o a.stt --max-error 0.01")
    assert "--force" in run("compress cube.npy -o a.stt --max-error 0.01").refusal()
    assert "not a sketch" in run("merge a.stt -o b.npz").refusal()
    Path("a.stt").write_bytes(Path("a.stt").read_bytes()[:-9])
    for line in ("info a.stt", "expand a.stt -o back.npy"):
        assert "a.stt is truncated or corrupt" in run(line).refusal()
    assert not Path("back.npy").exists()


@pytest.mark.parametrize("goal", ["--max-error 1", "--rmse 0.4", "--tol 0.2", "--ratio 12", "--rank 20"])
def test_dry_days_and_the_total_survive(run, goal):
    rng = np.random.default_rng(0)
    rain = (rng.gamma(0.5, 3, (30, 40, 50)) * (rng.random((30, 40, 50)) > 0.3)).astype("f4")
    np.save("rain.npy", rain)
    made = run(f"compress rain.npy -o rain.stt {goal} --json").facts
    assert run("expand rain.stt -o back.npy").code == 0
    back = np.load("back.npy").astype(float)
    assert not back[rain == 0].any() and made["ratio"] > 8
    assert abs((back - rain).mean()) <= 0.01 * (1 if "max" in goal else made["rmse"])


def test_long_integers_with_gaps_are_not_expanded_to_other_digits(run):
    np.save("ticks.npy", np.array([[2**60 + 1, -1], [2**60 + 2, 2**60 + 3]]))
    assert run("compress ticks.npy -o ticks.stt --max-error 0 --missing -1").code == 0
    for name in ("back.npy", "back.nc"):
        assert "floats cannot hold" in run(f"expand ticks.stt -o {name}").refusal()
        assert not Path(name).exists()
