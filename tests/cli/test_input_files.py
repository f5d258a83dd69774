"""No output replaces a file that an input is read from, or is open to more people than that file."""

import json
import os
import stat
import struct
from pathlib import Path

import numpy as np
import pytest

import sketchtt as st

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")

X = (np.random.default_rng(0).random((4, 5, 6)) < 0.2).astype("u1")
STRANGERS = 54321


@pytest.fixture(autouse=True)
def usual_umask(run):
    before = os.umask(0o022)
    yield
    os.umask(before)


def envi(named="scan.hdr", part="scan.img"):
    extension = Path(part if named.endswith("hdr") else named).suffix
    pytest.importorskip("spectral.io.envi").save_image("scan.hdr", X, ext=extension)
    return named, part


def nifti(named="scan.hdr", part="scan.img"):
    nibabel = pytest.importorskip("nibabel")
    nibabel.save(nibabel.Nifti1Pair(X, np.eye(4)), "scan.img")
    return named, part


def hdf5(name):
    Path(name).parent.mkdir(exist_ok=True)
    return pytest.importorskip("h5py").File(name, "w")


def plain(name):
    with hdf5(name) as file:
        file["x"] = X
    return name


def virtual(name, source):
    with hdf5(name) as file:
        h5py = pytest.importorskip("h5py")
        layout = h5py.VirtualLayout(X.shape, X.dtype)
        layout[...] = h5py.VirtualSource(source, "x", X.shape)
        file.create_virtual_dataset("x", layout)
    return name


def link(name, target):
    with hdf5(name) as file:
        file["x"] = pytest.importorskip("h5py").ExternalLink(target, "x")
    return name


def external_storage():
    with hdf5("a.h5") as file:
        file.create_dataset("x", data=X, external=[("cells.bin", 0, X.nbytes)])
    return "a.h5", "cells.bin"


def behind_a_symbolic_link():
    os.symlink(virtual("far/a.h5", "part"), "near.h5")
    return "near.h5", plain("far/part")


def ome_set():
    sizes = 'DimensionOrder="XYZCT" Type="uint8" SizeX="6" SizeY="5" SizeZ="4" SizeC="1" SizeT="1"'
    planes = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="2"><UUID FileName="{name}">{name}</UUID></TiffData>'
        for z, name in ((0, "a.tif"), (2, "b.part"))
    )
    text = f'<?xml version="1.0"?><OME><Image ID="Image:0"><Pixels {sizes}>{planes}</Pixels></Image></OME>'
    for name, pages in (("a.tif", X[:2]), ("b.part", X[2:])):
        pytest.importorskip("tifffile").imwrite(name, pages, description=text, metadata=None)
    return "a.tif", "b.part"


def linked_chunk():
    pytest.importorskip("zarr").save("a.zarr", X)
    chunk = next(path for path in Path("a.zarr").rglob("0*") if path.is_file())
    chunk.rename("chunk")
    chunk.symlink_to(Path("chunk").absolute())
    return "a.zarr", "chunk"


# Each writes an input, and returns its name and that of another file that it needs.
INPUTS = {
    "ENVI header": envi,
    "ENVI header, bare data": lambda: envi(part="scan"),
    "ENVI data": lambda: envi("scan.dat", "scan.hdr"),
    "NIfTI header": nifti,
    "NIfTI data": lambda: nifti("scan.img", "scan.hdr"),
    "virtual": lambda: (virtual("a.h5", "part"), plain("part")),
    "virtual NetCDF": lambda: (virtual("a.nc", "part"), plain("part")),
    "virtual twice": lambda: (virtual("a.h5", virtual("b.h5", "part")), plain("part")),
    "link": lambda: (link("a.h5", "part"), plain("part")),
    "link to a link": lambda: (link("a.h5", link("middle", plain("c.h5"))), "middle"),
    "external storage": external_storage,
    "symbolic link": behind_a_symbolic_link,
    "OME-TIFF": ome_set,
    "Zarr": linked_chunk,
}
USES = {
    "compress": "compress {} --max-error 0",
    "sketch": "sketch {} --rank 2",
    "mask": "compress x.npy --rank 1 --missing {}",
}


def mode_of(name):
    return stat.S_IMODE(os.stat(name).st_mode)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("kind", INPUTS)
def test_every_file_of_an_input_is_kept_and_counts_for_permissions(run, kind, use):
    named, part = INPUTS[kind]()
    np.save("x.npy", np.ones(X.shape))
    command, before = USES[use].format(named), Path(part).read_bytes()
    os.symlink(part, "alias")
    for output in (part, "alias"):
        assert "also an input" in run(f"{command} -o {output} --force").refusal()
    assert Path(part).read_bytes() == before
    os.chmod(part, 0o600)
    assert run(f"{command} -o out").code == 0
    assert mode_of("out") == 0o600


def test_a_neighbour_of_a_pair_may_be_replaced(run):
    envi()
    Path("scan.stt").write_text("old")
    assert run("compress scan.hdr -o scan.stt --max-error 0 --force").code == 0


@pytest.mark.parametrize(
    ("line", "private", "outputs"),
    [
        ("compress cube.npy --max-error 1 -o a.stt", "cube.npy", ["a.stt"]),
        ("compress cube.npy --rank 2 -o a.npz --plot a.png", "cube.npy", ["a.npz", "a.png"]),
        ("compress cube.npy --init train.npz -o a.npz", "train.npz", ["a.npz"]),
        ("expand train.npz -o a.npy", "train.npz", ["a.npy"]),
        ("merge s.npz t.npz -o a.npz", "t.npz", ["a.npz"]),
    ],
)
def test_new_and_replaced_outputs_of_a_private_input_are_private(run, cube, line, private, outputs):
    pytest.importorskip("matplotlib")
    for name in ("s.npz", "t.npz"):
        st.sketch(cube, 64, rng=0).save(name)
    os.chmod(private, 0o600)
    for _ in range(2):
        assert run(f"{line} --force").code == 0
        for name in outputs:
            assert mode_of(name) == 0o600
            os.chmod(name, 0o666)
    st.load("s.npz").save("later.npz")
    assert mode_of("later.npz") == 0o644


def test_a_checkpoint_is_private_and_belongs_to_every_file_of_its_input(run, monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    envi()
    os.chmod("scan.img", 0o400)
    monkeypatch.setattr(st.Sketch, "save", interrupt)
    command = "sketch scan.hdr -o s.npz --memory 200 --checkpoint-seconds 0"
    assert run(command).code == 130
    assert mode_of("s.npz.checkpoint") == 0o600
    os.utime("scan.img", (2**31, 2**31))
    assert "input has changed" in run(command).refusal()
    # Released checkpoints know only the file that was named.
    with np.load("s.npz.checkpoint") as file:
        members = dict(file)
    job = json.loads(str(members["job"]))
    assert job.pop("input_parts")[0] > job["input_size"] == os.path.getsize("scan.hdr")
    with open("s.npz.checkpoint", "wb") as file:
        np.savez(file, **members | {"job": np.array(json.dumps(job))})
    assert "resuming" in run(command).err


@pytest.mark.parametrize(
    ("given", "umask", "expected"),
    [(0o640, 0o022, 0o640), (0o444, 0o002, 0o644), (0o777, 0o022, 0o644), (0o644, 0o077, 0o600)],
)
def test_the_input_and_the_umask_both_limit_the_mode(run, cube, given, umask, expected):
    os.chmod("train.npz", given)
    os.umask(umask)
    run("expand train.npz -o a.npy")
    assert mode_of("a.npy") == expected


def test_the_rights_of_a_group_go_to_no_other(run, cube):
    if os.geteuid():
        pytest.skip("only root can make other users' files")
    for name in ("cube.npy", "train.npz"):
        os.chmod(name, 0o640)
    os.chown("train.npz", -1, STRANGERS)
    run("expand train.npz -o a.npy")
    assert (mode_of("a.npy"), os.stat("a.npy").st_gid) == (0o640, STRANGERS)
    run("compress cube.npy --init train.npz -o a.npz")
    assert mode_of("a.npz") == 0o600


@pytest.mark.parametrize(("holder", "kind"), [("train.npz", "access"), (".", "default")])
def test_an_access_list_opens_the_output_to_nobody_new(run, cube, holder, kind):
    os.chmod("train.npz", 0o640)
    # The owner and one named user may read, and the group may not, though the mode shows 0640.
    entries = [(1, 6, -1), (2, 4, STRANGERS), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    rights = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(holder, f"system.posix_acl_{kind}", rights)
    except (AttributeError, OSError):
        pytest.skip("this file system has no access lists")
    run("expand train.npz -o a.npy")
    assert mode_of("a.npy") == 0o600
