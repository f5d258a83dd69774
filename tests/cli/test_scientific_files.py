"""Gaps, errors in the data's units and labels on the command line, and the public sample files."""

import json
import warnings
from pathlib import Path

import cases
import numpy as np
import pytest

import sketchtt as st
from sketchtt.cli import main

SAMPLES = [
    ("iris", "ostia_monthly.nc", "surface_temperature", {}),
    ("iris", "A1B_north_america.nc", "air_temperature", {}),
    ("iris", "hybrid_height.nc", "air_potential_temperature", {}),
    *(("iris", f"NEMO/nemo_1m_20150{k}01-20150{k + 1}01_grid-T.nc", "tos", {}) for k in (1, 2, 3)),
    ("nibabel", "anatomical.nii", None, {}),
    ("nibabel", "example_nifti2.nii.gz", None, {}),
    ("shared", "vorticity.f32", None, {"shape": (41, 128, 128), "dtype": "float32"}),
    ("shared", "wmag.f32", None, {"shape": (91, 91, 91)}),
    ("shared", "cam_temperature.nc", "T", {}),
    ("shared", "cam_rain.nc", "PRECT", {}),
    *(("shared", "eraint_uvz.nc", key, {"key": key}) for key in "zuv"),
]


def locate(request, origin, name):
    if origin == "shared":
        return request.getfixturevalue("shared_data") / "fields" / name
    package, folder = {"iris": ("iris_sample_data", "sample_data"), "nibabel": ("nibabel", "tests/data")}[
        origin
    ]
    pytest.importorskip(package)
    return cases.package_file(package, folder, name)


def read_elsewhere(path, variable, options):
    if "shape" in options:
        return np.fromfile(path, "<f4").reshape(options["shape"])
    if variable is None:
        return pytest.importorskip("nibabel").load(path).get_fdata()
    pytest.importorskip("xarray")
    with pytest.importorskip("netCDF4").Dataset(path) as file, warnings.catch_warnings(action="ignore"):
        return file[variable][:]


@pytest.mark.filterwarnings("error::UserWarning", "ignore:there is no known cell")
@pytest.mark.parametrize(("origin", "name", "variable", "options"), SAMPLES)
def test_a_public_file_meets_an_rmse_in_one_call_and_one_command(
    request, tmp_path, origin, name, variable, options
):
    path = locate(request, origin, name)
    values = read_elsewhere(path, variable, options).astype(float)
    goal = float(0.03 * values.std())
    flags = [f"--{flag}={str(value).strip('()')}" for flag, value in options.items()]
    assert main(["compress", str(path), "--rmse", str(goal), "-o", str(tmp_path / "t.npz"), *flags]) == 0
    for train in (st.decompose(path, rmse=goal, rng=0, **options).train, st.load(tmp_path / "t.npz")):
        assert np.sqrt(np.mean((values - train.to_array()) ** 2)) <= goal


@pytest.mark.parametrize("missing", ["-1e20", "nan", "mask.npy"])
def test_gaps(run, cube, missing):
    gaps = np.random.default_rng(0).random(cube.shape[1:]) < 0.1
    np.save("mask.npy", gaps.astype("u1"))
    np.save("holed.npy", np.where(gaps, np.nan if missing == "nan" else -1e20, cube))
    facts = run(f"compress holed.npy -o out.npz --rmse 0.01 --missing {missing} --json").facts
    true = np.sqrt(np.mean((st.load("out.npz").to_array() - cube)[:, ~gaps] ** 2))
    assert facts["rmse"] == pytest.approx(true, rel=1e-3) and true <= 0.01
    assert (facts["tol"], facts["tol_reached"]) == (None, True)


def test_refusals(run, cube):
    assert "only one of --tol and --rmse" in run("compress cube.npy -o o.npz --tol .1 --rmse 1").refusal(2)
    assert "above 0" in run("compress cube.npy -o o.npz --rmse -1").refusal(2)
    assert "nan, unlisted" in run("compress cube.npy -o o.npz --rank 1 --missing none").refusal(2)
    assert "not a mask" in run("compress cube.npy -o o.npz --rank 1 --missing cube.npy").refusal()
    np.save("mask.npy", cube > 0)
    assert (
        "also an input" in run("compress cube.npy -o mask.npy --force --rank 1 --missing mask.npy").refusal()
    )
    assert not Path("o.npz").exists()


def test_a_raw_file_is_sketched(run, cube):
    cube.tofile("cube.bin")
    assert run("sketch cube.bin -o s.npz --shape 24,20,16 --dtype f8 --rank 3").code == 0
    assert st.relative_error(st.load("s.npz"), st.load("train.npz")) < 1e-9


def test_a_table_keeps_its_labels_through_compress_info_and_expand(run):
    xr = pytest.importorskip("xarray")
    pytest.importorskip("netCDF4")
    rows = [f"s\x1b{i};{j}/1/2024;{i * j},0" for i in range(1, 5) for j in range(1, 7)]
    Path("sales.csv").write_text("\n".join(["shop;day;amount", *rows[:-1]]))
    reading = "--columns shop,day --value amount --date-format %d/%m/%Y"
    assert run(f"compress sales.csv -o t.npz --rank 1 --missing unlisted {reading}").code == 0
    for line in ("info t.npz", f"info sales.csv {reading}"):
        facts = json.loads(run(f"{line} --json").out)
        assert (facts["name"], facts["dims"]) == ("amount", ["shop", "day"])
        assert facts["coords"]["day"] == "2024-01-01 to 2024-01-06"
        assert r"s\x1b1 to s\x1b4" in run(line).out
    assert run("expand t.npz -o back.nc --fill-gaps").code == 0
    with xr.open_dataset("back.nc") as back:
        assert back["amount"].sel(shop="s\x1b4", day="2024-01-06").item() == pytest.approx(24)
    assert run("expand t.npz -o gaps.npy").code == 0
    assert np.argwhere(np.isnan(np.load("gaps.npy"))).tolist() == [[3, 5]]


@pytest.mark.filterwarnings("ignore:there is no known cell")
def test_land_stays_missing_through_trains_unless_it_is_to_be_filled(request, run):
    source = locate(request, "iris", "ostia_monthly.nc")
    land = read_elsewhere(source, "surface_temperature", {}).mask
    assert run(f"compress {source} -o t.npz --rank 10 --json").facts["has_gaps"]
    assert run("info t.npz --json").facts["has_gaps"]
    with np.load("t.npz") as file:
        assert file["gaps"].nbytes < land[0].size / 8
    run("compress t.npz -o again.npz --rank 5")
    run("compress t.npz -o again.stt --rank 5")
    for name in ("t.npz", "again.npz", "again.stt"):
        assert run(f"expand {name} -o {name}.nc").code == 0
        np.testing.assert_array_equal(read_elsewhere(f"{name}.nc", "surface_temperature", {}).mask, land)
    assert run("expand t.npz -o filled.nc --fill-gaps").code == 0
    np.testing.assert_allclose(st.read("filled.nc"), st.load("t.npz").to_array(), rtol=1e-5)
    assert "no predictions" in run("expand again.stt -o other.nc --fill-gaps").refusal()


def test_a_picture_with_gaps_is_written_only_if_they_are_filled(run):
    pytest.importorskip("PIL"), pytest.importorskip("tifffile")
    gaps = np.eye(30, dtype=bool)
    st.decompose(np.full((30, 30), 77.0), 1, missing=gaps, rng=0).save("t.npz")
    assert "--fill-gaps" in run("expand t.npz -o a.png").refusal()
    run("expand t.npz -o a.png --fill-gaps")
    assert (st.read("a.png") == 77).all()
    run("expand t.npz -o a.tif")
    np.testing.assert_array_equal(np.isnan(st.read("a.tif")), gaps)
