"""NIfTI, ENVI and raw binary files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sketchtt as st

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CUBE = np.random.default_rng(0).integers(1, 999, (7, 6, 5)).astype("i2")


def save_nifti(path, kind="Nifti1Image", slope=None):
    nibabel = pytest.importorskip("nibabel")
    image = getattr(nibabel, kind)(CUBE, np.diag([2.0, 2.0, 3.0, 1.0]))
    image.header.set_xyzt_units("mm")
    image.header.set_slope_inter(slope, None if slope is None else 10)
    nibabel.save(image, path)
    return path


@pytest.mark.parametrize(
    ("name", "kind"),
    [("a.nii", "Nifti1Image"), ("a.nii.gz", "Nifti2Image"), ("a.img", "Nifti1Pair"), ("a.hdr", "Nifti2Pair")],
)
@pytest.mark.parametrize("slope", [None, 0.5])
def test_nifti(tmp_path, name, kind, slope):
    path, expected = save_nifti(tmp_path / name, kind, slope), CUBE if slope is None else CUBE / 2 + 10
    array = st.read(path)
    assert_array_equal(np.asarray(array), expected, strict=True)
    assert_array_equal(array[2, :, ::2], expected[2, :, ::2])
    fit = st.decompose(path, 30, memory=600)
    assert_allclose(fit.train.to_array(), expected, atol=1e-8)
    assert (fit.labels.coords["k"][1], fit.labels.coord_attrs["k"]) == (3, {"units": "mm"})
    assert fit.labels.attrs["affine"][2, 2] == 3


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_a_scan_that_is_cut_short(tmp_path, name):
    path = save_nifti(tmp_path / name)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match=f"cannot read .*{name}"):
        st.decompose(path, 2)


def save_envi(folder, cube=CUBE, metadata=None, **options):
    envi = pytest.importorskip("spectral.io.envi")
    envi.save_image(str(folder / "scene.hdr"), cube, metadata=metadata or {}, **options)
    return folder / "scene.hdr"


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize(("byteorder", "ext"), [("little", ".img"), ("big", "")])
def test_envi(tmp_path, interleave, byteorder, ext):
    metadata = {
        "wavelength": [400, 500, 600, 700, 800],
        "wavelength units": "nm",
        "band names": list("abcde"),
    }
    header = save_envi(tmp_path, CUBE, metadata, interleave=interleave, byteorder=byteorder, ext=ext)
    for path in (header, header.with_suffix(ext)):
        assert_array_equal(st.read(path), CUBE)
        fit = st.decompose(path, 30)
        assert_allclose(fit.train.to_array(), CUBE, atol=1e-8)
        assert (fit.labels.dims[2], fit.labels.coords["wavelength"][1]) == ("band", 500)
        assert fit.labels.coord_attrs["wavelength"] == {"units": "nm"}


@pytest.mark.parametrize("scale", [1, 1000])
def test_envi_gaps_and_scale(tmp_path, scale):
    cube = np.where(CUBE > 900, -9999, CUBE).astype("i2")
    path = save_envi(tmp_path, cube, {"data ignore value": -9999, "reflectance scale factor": scale})
    assert_allclose(np.asarray(st.read(path)), np.where(CUBE > 900, np.nan, CUBE / scale), rtol=1e-6)
    assert st.relative_error(path, st.decompose(CUBE / scale, 30)) < 1e-6


def test_envi_refusals(tmp_path):
    header = save_envi(tmp_path)
    (tmp_path / "scene.img").write_bytes(bytes(100))
    with pytest.raises(ValueError, match=r"420 bytes.*has 100"):
        st.read(header)
    (tmp_path / "scene.img").unlink()
    with pytest.raises(ValueError, match="no data file"):
        st.read(header)


@pytest.mark.parametrize(
    ("name", "dtype"), [("a.f32", None), ("a.bin", ">f8"), ("a.dat", np.uint16), ("a", "c8")]
)
def test_raw(tmp_path, name, dtype):
    CUBE.astype(dtype or "<f4").tofile(tmp_path / name)
    options = {"shape": CUBE.shape, "dtype": dtype}
    assert_array_equal(st.read(tmp_path / name, **options), CUBE)
    fit = st.decompose(tmp_path / name, 30, **options)
    assert st.relative_error(CUBE, fit) < 1e-6 and st.relative_error(tmp_path / name, fit, **options) < 1e-6
    assert st.relative_error(st.sketch(tmp_path / name, rank=2, rng=0, **options), fit) < 1e-5


def test_raw_numbers_that_look_like_another_format(tmp_path):
    (tmp_path / "a.raw").write_bytes(b"\x89PNG" + bytes(8))
    assert st.read(tmp_path / "a.raw", shape=(3, 4), dtype="u1")[0, 0] == 0x89


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.f32", {"shape": (7, 6, 4)}, "needs 672 bytes, but the file has 840"),
        ("a.f32", {"shape": (7, 6, 5), "dtype": "f8"}, "needs 1680 bytes, but the file has 840"),
        ("a.f32", {}, "set shape; its 840 bytes make 210 values"),
        ("a.f32", {"shape": (210,), "dtype": "floaty"}, "dtype must name a type"),
        ("a.f32", {"shape": (105,), "dtype": object}, "type of numbers"),
        ("a.bin", {"shape": (7, 6, 5)}, "set shape and dtype"),
    ],
)
def test_raw_refusals(tmp_path, name, options, message):
    CUBE.astype("f4").tofile(tmp_path / name)
    with pytest.raises(ValueError, match=message):
        st.read(tmp_path / name, **options)
