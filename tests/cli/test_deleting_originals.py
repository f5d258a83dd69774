"""`verify` passes a file only if deleting the original loses nothing, and then does pass it."""

import os
import stat
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

CELLS = np.random.default_rng(0).integers(0, 200, (16, 24)).astype(np.uint8)


def npy(more):
    with open("x.npy", "wb") as stream:
        for _ in range(1 + more):
            np.save(stream, CELLS)
    return "x.npy"


def npz(more):
    np.savez("x.npz", cells=CELLS, **({"names": ["a"]} if more else {}))
    return "x.npz"


def matlab(more):
    scipy.io.savemat("x.mat", {"cells": CELLS} | ({"note": "text"} if more else {}))
    return "x.mat"


def hdf5(more):
    with pytest.importorskip("h5py").File("x.h5", "w", userblock_size=512) as file:
        file["cells"] = CELLS
    with open("x.h5", "r+b") as stream:
        stream.write(b"notes" * more)
    return "x.h5"


def envi(more):
    pytest.importorskip("spectral")
    fields = "lines = 4\nsamples = 4\nbands = 24\ndata type = 1\ninterleave = bip\nbyte order = 0\n"
    Path("x.hdr").write_text(f"ENVI\n{fields}header offset = 2\n")
    Path("x.img").write_bytes(bytes([more, 0]) + CELLS.tobytes())
    return "x.hdr"


def plain_zarr(more):
    group = pytest.importorskip("zarr").open_group("x.zarr", mode="w").create_group("inner")
    group.create_array("cells", data=CELLS, attributes={"units": "K"} if more else {})
    if more:
        group.create_group("beside")
    return "x.zarr"


def labelled_zarr(more):
    pytest.importorskip("zarr")
    data = pytest.importorskip("xarray").Dataset({"cells": (("y", "x"), CELLS)})
    data.to_zarr("x.zarr", mode="w", zarr_format=2)
    if more:
        Path("x.zarr/README").touch()
    return "x.zarr"


def tiff(more):
    with pytest.importorskip("tifffile").TiffWriter("x.tif") as file:
        for page, kind in [(CELLS, 0), (CELLS[::5, ::5], 1)] + [(CELLS[:3], 1)] * more:
            file.write(page, subfiletype=kind, metadata=None)
    return "x.tif"


def grown_stack(more):
    tifffile = pytest.importorskip("tifffile")
    tifffile.imwrite("x.tif", np.stack([CELLS] * 5), imagej=True)
    if more:
        tifffile.imwrite("x.tif", CELLS, append="force", metadata=None)
    return "x.tif"


def raw_photograph(more):
    with pytest.importorskip("tifffile").TiffWriter("x.tif") as file:
        if more:
            file.write(CELLS[::4, ::4], subfiletype=1, subifds=1, metadata=None, description="A camera")
        file.write(CELLS, metadata=None)
    return "x.tif"


def picture(more):
    image = pytest.importorskip("PIL.Image").fromarray(CELLS)
    (image.convert("P") if more else image).save("x.png", dpi=(300, 300) if more else None)
    return "x.png"


def video(more):
    av = pytest.importorskip("av")
    with av.open("x.mkv", "w") as file:
        file.metadata.update({"title": "Clouds"} if more else {})
        for stream in [
            file.add_stream("ffv1", 10 if more else 25, height=16, width=24) for _ in range(1 + more)
        ]:
            for _ in range(3):
                file.mux(stream.encode(av.VideoFrame.from_ndarray(np.dstack([CELLS] * 3), format="rgb24")))
            file.mux(stream.encode())
    return "x.mkv"


@pytest.mark.parametrize(
    ("write", "parts"),
    [
        (npy, ["what follows"]),
        (npz, ["'names'"]),
        (matlab, ["'note'"]),
        (hdf5, ["user block"]),
        (envi, ["header inside"]),
        (plain_zarr, ["'units'", "'inner/beside'"]),
        (labelled_zarr, ["'README'"]),
        (tiff, ["series"]),
        (grown_stack, ["page 5"]),
        (raw_photograph, ["first page"]),
        (picture, ["(P)", "'dpi'"]),
        (video, ["stream 1", "10 frames", "'title'"]),
    ],
)
def test_what_no_reader_takes_is_absent(run, write, parts):
    for more in (False, True):
        name = write(more)
        assert run(f"compress {name} -o x.stt --max-error 0 --force").code == 0
        result = run(f"verify {name} x.stt")
        assert result.code == more, result.err
    assert result.err.count("is absent") == len(parts) and all(part in result.err for part in parts)


@pytest.mark.parametrize("write", [npz, matlab])
def test_a_key_passes_over_other_arrays(run, write):
    run(f"compress {write(True)} -o x.stt --max-error 0")
    assert run(f"verify {write(True)} x.stt --key cells").code == 0


def write_month(name, month=0, kind="f4", units="days since 2000-01-01", step=1):
    with pytest.importorskip("netCDF4").Dataset(name, "w") as file:
        file.createDimension("time", None)
        file.createDimension("x", 24)
        months = np.atleast_1d(month)
        file.createVariable("time", "f8", ("time",))[:] = (
            step * (31 * months[:, None] + np.arange(16)).ravel()
        )
        file["time"].units = units
        file.createVariable("v", kind, ("time", "x"))[:] = np.concatenate([CELLS + each for each in months])


@pytest.mark.parametrize(
    ("add", "named"),
    [
        (lambda file: file.create_dataset("half", data=np.ones(3, "f2")), "variable 'half'"),
        (lambda file: file.create_dataset("links", data=[file["v"].ref]), "variable 'links'"),
        (lambda file: file.attrs.create("checked", True), "attribute ':checked'"),
        (lambda file: file["time"].attrs.create("of", file["v"].ref), "attribute 'time:of'"),
    ],
)
def test_what_the_netcdf_library_overlooks_is_refused(run, add, named):
    write_month("x.nc")
    with pytest.importorskip("h5py").File("x.nc", "a") as file:
        add(file)
    assert f"cannot keep the {named}" in run("compress x.nc -o x.stt --max-error 0").refusal()
    assert run("compress x.nc -o x.stt --max-error 0 --key v").code == ("time" in named)


def test_other_types_are_found(run):
    write_month("x.nc")
    run("compress x.nc -o x.stt --max-error 0")
    write_month("y.nc", kind="f8")
    with pytest.importorskip("netCDF4").Dataset("y.nc", "a") as file:
        file.createEnumType("u1", "cover", {"ice": 1})
    said = run("verify y.nc x.stt").err
    assert "'v' has the type float32, not float64" in said and "differs in its types" in said


def test_tags_of_later_pages_and_the_kind_of_colours_are_compared(run):
    for name, year, colours in ("x.tif", 2020, "minisblack"), ("y.tif", 2021, "miniswhite"):
        with pytest.importorskip("tifffile").TiffWriter(name) as file:
            for date in (2000, year):
                file.write(CELLS, metadata=None, photometric=colours, datetime=f"{date}:01:01 00:00:00")
    run("compress x.tif -o x.stt --max-error 0")
    said = run("verify y.tif x.stt").err
    assert run("verify x.tif x.stt").code == 0 and "tags of its pages" in said and "colours" in said


def test_joined_files_may_count_time_in_their_own_way(run):
    write_month("0.nc", 0)
    write_month("1.nc", 1)
    write_month("both.nc", [0, 1], units="hours since 2000-01-01", step=24)
    assert run("compress 0.nc -o x.stt --max-error 0").code == run("append x.stt 1.nc").code == 0
    assert run("verify both.nc x.stt").code == 0


def test_each_appended_array_is_verified_alone(run):
    for number in range(4):
        np.save(f"{number}.npy", CELLS + 9 * number)
    run("compress 0.npy -o x.stt --max-error 1")
    assert [run(f"append x.stt {number}.npy --dim 1").code for number in (1, 2)] == [0, 0]
    assert [run(f"verify {number}.npy x.stt").code for number in range(4)] == [0, 0, 0, 1]


def test_a_ratio_that_leaves_no_error_promises_no_sign_of_zero(run):
    np.save("x.npy", np.round(np.random.default_rng(0).normal(0, 3, (40, 60))).astype("f4"))
    assert run("compress x.npy -o x.stt --ratio 3 --json").facts["max_error"] == 0
    assert run("verify x.npy x.stt").code == 0
    np.save("y.npy", np.load("x.npy") + np.eye(40, 60, dtype="f4") / 1000)
    assert run("verify y.npy x.stt").code == 1
    assert run("append x.stt y.npy").code == run("verify y.npy x.stt").code == 0


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such modes")
def test_private_steps_make_the_file_private(run, monkeypatch):
    np.save("x.npy", CELLS)
    run("compress x.npy -o x.stt --max-error 0")
    os.chmod("x.stt", 0o664)
    os.chmod("x.npy", 0o640)
    before = Path("x.stt").read_bytes()

    def refuse(*arguments):
        raise PermissionError(1, "Operation not permitted")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fchmod", refuse)
        assert "more users may read it" in run("append x.stt x.npy").refusal()
    assert Path("x.stt").read_bytes() == before
    assert run("append x.stt x.npy").code == 0 and stat.S_IMODE(os.stat("x.stt").st_mode) == 0o640


@pytest.mark.parametrize("line", ["verify cube.npy old.stt", "append old.stt cube.npy"])
def test_a_train_is_called_a_train_whatever_its_name(run, cube, line):
    os.rename("train.npz", "old.stt")
    assert "old.stt holds a train" in run(line).refusal()


@pytest.mark.filterwarnings("ignore:.*read as stored")
def test_a_train_keeps_the_packing_of_plain_hdf5(run):
    with pytest.importorskip("h5py").File("x.h5", "w") as file:
        file.create_dataset("cells", data=CELLS).attrs.update(scale_factor=0.5, add_offset=3.0)
    assert run("compress x.h5 -o x.npz --rank 16").code == run("expand x.npz -o x.nc").code == 0
    with pytest.importorskip("netCDF4").Dataset("x.nc") as file:
        np.testing.assert_allclose(file["data"][:], CELLS / 2 + 3, atol=1e-3)


@pytest.mark.parametrize("name", ["x.gif", "x.bmp", "x.jpg", "x.webp"])
def test_a_bare_picture_passes(run, name):
    pytest.importorskip("PIL.Image").fromarray(np.dstack([CELLS, CELLS // 2, CELLS])).save(name)
    assert run(f"compress {name} -o x.stt --max-error 0").code == run(f"verify {name} x.stt").code == 0


def test_moved_gaps_are_not_called_errors(run):
    np.save("x.npy", CELLS)
    np.save("mask.npy", CELLS > 150)
    run("compress x.npy -o x.stt --max-error 2 --missing mask.npy")
    assert "with other gaps" in run("verify x.npy x.stt").err
