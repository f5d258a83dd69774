"""HDF5, TIFF, NIfTI and ENVI through compress and expand, and the names under which they come."""

import gzip
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sketchtt as st
from sketchtt.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CUBE = np.random.default_rng(0).integers(1, 999, (7, 6, 5)).astype("i2")


def expand(compressed, path):
    compressed.save(path.with_suffix(".stt"))
    assert main(["expand", str(path.with_suffix(".stt")), "-o", str(path), "--force"]) == 0
    return path


def netcdf_copy(compressed, folder):
    pytest.importorskip("netCDF4")
    return pytest.importorskip("xarray").load_dataset(expand(compressed, folder / "copy.nc"))


def save_envi(folder, metadata=None, **options):
    envi = pytest.importorskip("spectral.io.envi")
    envi.save_image(str(folder / "scene.hdr"), CUBE, metadata=metadata or {}, **options)
    return folder / "scene.hdr"


@pytest.mark.parametrize("model", ["NETCDF4", "NETCDF4_CLASSIC"])
@pytest.mark.parametrize("name", ["a.grd", "a"])
def test_netcdf_under_another_name(tmp_path, model, name):
    with pytest.importorskip("netCDF4").Dataset(tmp_path / name, "w", format=model) as file:
        file.setncatts({f"note{k}": "x" * 300 for k in range(30)})
        dims = [file.createDimension(dim, length) for dim, length in zip("abc", CUBE.shape, strict=True)]
        z = file.createVariable("z", "i2", dims)
        z.scale_factor = 0.5
        z[:] = CUBE / 2
    assert_array_equal(st.read(tmp_path / name), CUBE / 2)
    assert_array_equal(st.compress(tmp_path / name, max_error=0)[...], CUBE / 2)


@pytest.mark.parametrize("suffix", [".envi", ".cube", ".f32", ".v2.refl"])
def test_envi_data_under_any_name(tmp_path, suffix):
    header = save_envi(tmp_path)
    data = header.with_suffix(".img").rename(tmp_path / f"scene{suffix}")
    header = header.rename(data.with_suffix(".hdr"))
    data.with_suffix(".tns").write_text("1 1 1 5\n")
    for path in (header, data):
        assert_array_equal(st.compress(path, max_error=0)[...], CUBE)
    assert st.read(data.with_suffix(".tns")).shape == (1, 1, 1)


def test_envi_data_that_may_be_either_of_two_files(tmp_path):
    header = save_envi(tmp_path, ext=".one")
    header.with_suffix(".two").write_bytes(bytes(CUBE.nbytes))
    with pytest.raises(ValueError, match=r"scene\.one or scene\.two"):
        st.read(header)


@pytest.mark.parametrize("kind", ["Nifti1Pair", "Nifti2Pair"])
@pytest.mark.parametrize("packed", [("hdr", "img"), ("hdr",), ("img",)])
def test_a_gzipped_nifti_pair(tmp_path, kind, packed):
    getattr(pytest.importorskip("nibabel"), kind)(CUBE, np.eye(4)).to_filename(tmp_path / "a.img")
    for suffix in packed:
        (tmp_path / f"a.{suffix}.gz").write_bytes(gzip.compress((tmp_path / f"a.{suffix}").read_bytes()))
        (tmp_path / f"a.{suffix}").unlink()
    header, data = sorted(tmp_path.iterdir())
    for path in (header, data):
        assert_array_equal(st.compress(path, max_error=0)[...], CUBE)
    data.unlink()
    with pytest.raises(ValueError, match=r"other file .* is missing"):
        st.read(header)


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_cifti(tmp_path, dtype):
    nibabel = pytest.importorskip("nibabel")
    axes = (
        nibabel.cifti2.SeriesAxis(0, 2, 7),
        nibabel.cifti2.BrainModelAxis.from_mask(np.ones(30), "cortex_left"),
    )
    path = tmp_path / "a.dtseries.nii"
    nibabel.Cifti2Image(CUBE.reshape(7, 30) / 3, axes).to_filename(path, dtype=dtype)
    expected, compressed = np.asarray(nibabel.load(path).dataobj), st.compress(path, max_error=0)
    assert_array_equal(np.asarray(st.read(path)), expected, strict=True)
    assert_array_equal(compressed[...], expected)
    assert "CIFTI_STRUCTURE_CORTEX_LEFT" in compressed.labels.file_attrs["extension_0"]


def test_a_scan_keeps_its_header_and_its_stored_numbers(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    image = nibabel.Nifti1Image(
        CUBE, np.diag([2.0, 2, 3, 1]), nibabel.Nifti1Header(endianness=">"), dtype="i2"
    )
    image.header.set_slope_inter(7.3, 10)
    image.header["descrip"] = "a phantom"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"second visit"))
    image.to_filename(tmp_path / "a.nii.gz")
    expected = nibabel.load(tmp_path / "a.nii.gz").get_fdata()
    assert_array_equal(st.compress(tmp_path / "a.nii.gz", max_error=0)[...], expected)
    copy = netcdf_copy(st.compress(tmp_path / "a.nii.gz", max_error=40), tmp_path)
    assert 0 < abs(copy["data"].values - expected).max() <= 40 and copy["data"].encoding["dtype"] == "i2"
    assert (copy.descrip, copy.extension_0, copy.srow_z[2]) == ("a phantom", "second visit", 3)


def test_a_scene_keeps_its_header_gaps_and_gains(tmp_path):
    metadata = {"data gain values": [1, 2, 3, 4, 5], "data offset values": [0] * 5, "sun elevation": 40}
    metadata |= {"data ignore value": CUBE[1, 2, 3], "reflectance scale factor": 1000}
    with pytest.warns(UserWarning, match="without data gain values, and errors are in stored units"):
        compressed = st.compress(save_envi(tmp_path, metadata, byteorder="big"), max_error=0)
    expected = np.where(CUBE[1, 2, 3] == CUBE, np.nan, CUBE / np.float32(1000))
    assert_array_equal(np.asarray(compressed), expected)
    copy = netcdf_copy(compressed, tmp_path)
    assert_allclose(copy["data"], expected, rtol=1e-7)
    assert (copy.sun_elevation, copy["data"].data_gain_values.values.tolist()) == ("40", [1, 2, 3, 4, 5])


def test_plain_hdf5_keeps_its_packing_and_its_neighbours(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        file["x"], file["note"], file.attrs["CLASS"] = CUBE, "calm", "GROUP"
        file["x"].attrs.update(scale_factor=[0.5], add_offset=3.0, nodata=CUBE[1, 2, 3])
    with pytest.warns(
        UserWarning, match="without scale_factor or add_offset, and errors are in stored units"
    ):
        compressed = st.compress(tmp_path / "a.h5", max_error=0)
    copy = netcdf_copy(compressed, tmp_path)
    assert_array_equal(copy.x, np.where(CUBE[1, 2, 3] == CUBE, np.nan, CUBE / 2 + 3))
    assert_array_equal(pytest.importorskip("xarray").load_dataset(tmp_path / "copy.stt").x, copy.x)
    assert (copy.note.item(), copy.HDF5_CLASS) == ("calm", "GROUP")


@pytest.mark.parametrize("scales", [[0.5] * 5, [1, 2, 3, 4, 5]])
def test_gdal_scales_are_kept(tmp_path, scales):
    tifffile = pytest.importorskip("tifffile")
    items = "".join(f'<Item name="SCALE" sample="{k}" role="scale">{s}</Item>' for k, s in enumerate(scales))
    tags = [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")]
    tifffile.imwrite(
        tmp_path / "a.tif", CUBE, photometric="minisblack", planarconfig="contig", extratags=tags
    )
    with pytest.warns(UserWarning, match="without scale, and errors are in stored units"):
        compressed = st.compress(tmp_path / "a.tif", max_error=0)
    with tifffile.TiffFile(expand(compressed, tmp_path / "b.tif")) as file:
        assert items in file.gdal_metadata
        assert_array_equal(file.asarray(), CUBE, strict=True)
    copy = netcdf_copy(compressed, tmp_path)
    assert_array_equal(copy["data"] * copy.get("data_scale", 1), CUBE * scales)


@pytest.mark.parametrize("max_error", [0, 9, 11])
@pytest.mark.parametrize(("dtype", "no_data"), [("u1", None), ("u1", 3), ("i2", None), ("f4", None)])
def test_a_geotiff_keeps_its_place_and_its_gaps(tmp_path, dtype, no_data, max_error):
    tifffile, rng = pytest.importorskip("tifffile"), np.random.default_rng(0)
    # Where it is saturated, an approximation would overshoot.
    cells = (rng.normal(0, 9, (40, 50, 3)) + np.linspace(-99, 355, 50)[:, None]).clip(0, 255).astype(dtype)
    shown = rng.random((40, 50)) > 0.2
    tags = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0))]
    tags += [(42113, "s", 0, str(no_data))] if no_data else []
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(cells, photometric="rgb", compression="zlib", metadata=None, extratags=tags)
        file.write(shown, subfiletype=4, metadata=None)
    gaps = ~shown[..., None] | (cells == no_data)
    compressed = st.compress(tmp_path / "a.tif", max_error=max_error)
    assert_array_equal(np.isnan(np.asarray(compressed)), gaps)
    assert_array_equal(netcdf_copy(compressed, tmp_path)["data"].isnull(), gaps)
    copy = st.read(expand(compressed, tmp_path / "b.tif"))
    assert_array_equal(copy.mask, gaps)
    assert_array_equal(copy.data[gaps], cells[gaps], strict=True)
    assert abs(copy.data.astype(float) - cells).max() <= max_error
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert [file.pages[0].tags[code].value for code, *_ in tags] == [value for *_, value in tags]
        assert ("sketchtt_max_error" in (file.gdal_metadata or "")) == bool(max_error)


def test_the_errors_of_a_tiff_add_up_when_it_is_compressed_again(tmp_path):
    tifffile = pytest.importorskip("tifffile")
    cells = np.random.default_rng(0).random((40, 50)) * 999
    tifffile.imwrite(tmp_path / "a.tif", cells, description="a plate")
    for _ in range(2):
        expand(st.compress(tmp_path / "a.tif", max_error=7), tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        (stated,) = re.findall(r'"sketchtt_max_error">([^<]*)', file.gdal_metadata)
        assert abs(file.asarray() - cells).max() <= float(stated) <= 14 and float(stated) > 7


def test_the_ratio_of_a_masked_tiff_is_against_its_own_type(tmp_path):
    tifffile, rng = pytest.importorskip("tifffile"), np.random.default_rng(0)
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(rng.integers(0, 256, (150, 200), "u1"), metadata=None)
        file.write(~np.eye(150, 200, dtype=bool), subfiletype=4, metadata=None)
    compressed = st.compress(tmp_path / "a.tif", ratio=3)
    assert compressed.ratio == 150 * 200 / compressed.nbytes >= 3


def test_saturated_cells_of_a_masked_tiff_do_not_wrap_around(tmp_path):
    tifffile = pytest.importorskip("tifffile")
    wave = np.sin(np.arange(200) / 9)
    cells = (np.outer(wave, wave) * 150 + 128).clip(0, 255).astype("u1")
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(cells, metadata=None)
        file.write(~np.eye(200, dtype=bool), subfiletype=4, metadata=None)
    copy = st.read(expand(st.compress(tmp_path / "a.tif", max_error=30), tmp_path / "b.tif"))
    assert 0 < abs(copy.data.astype(int) - cells).max() <= 30
