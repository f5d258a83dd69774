"""A small file cannot hold labels that fill the memory, and nothing is written that cannot be read."""

import json
import tracemalloc
import zipfile
import zlib
from dataclasses import replace

import numpy as np
import pytest

import sketchtt as st
from sketchtt._support import archive
from sketchtt.cli import main
from sketchtt.labels import packing
from sketchtt.labels.record import labels_to_bytes
from sketchtt.stt.container import Joined
from sketchtt.stt.file import file_of, from_bytes

X = np.ones((2, 3))
FIT = st.decompose(X, 1, rng=0)
DATES = {"units": "days since 2000-01-01", "calendar": "noleap", "has_year_zero": True}


def stored_with(**fields):
    plain = json.loads(zlib.decompress(labels_to_bytes(st.Labels(("a", "b")))))
    return json.dumps({"map": plain["map"] | fields}).encode()


def repeating(item, count, around=("@",)):
    """Labels in which an attribute lists `item` so many times."""
    head, tail = stored_with(attrs={"map": {"x": around}}).split(b'"@"')
    packer = zlib.compressobj()
    parts = [head, *[item * (count // 100)] * 100, b"0", tail]
    return b"".join(map(packer.compress, parts)) + packer.flush()


def files_with(labels, folder, save=np.savez):
    (plain,) = from_bytes(st.compress(X, max_error=0).to_bytes()).arrays[0].parts
    labelled = replace(plain, header=plain.header._replace(labels=labels))
    st.Compressed(file_of([Joined((labelled,))])).save(folder / "x.stt")
    FIT.save(folder / "x.npz")
    save(folder / "x.npz", **np.load(folder / "x.npz"), labels=np.frombuffer(labels, np.uint8))
    return folder / "x.stt", folder / "x.npz"


def assert_is_refused_in_little_memory(labels, folder, message):
    stt, npz = files_with(labels, folder)
    tracemalloc.start()
    try:
        for call in (lambda: st.load(stt).labels, lambda: st.Labels.load(npz)):
            with pytest.raises(ValueError, match=message):
                call()
        assert tracemalloc.get_traced_memory()[1] < 32 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("item", "around"),
    [(b"[],", ["@"]), (b"0,", {"array": {"shape": [-1], **DATES, "numbers": ["@"]}})],
    ids=["lists", "dates"],
)
def test_many_small_values(tmp_path, capsys, item, around):
    labels = repeating(item, 10**7, around)
    assert len(labels) < 88_000
    assert_is_refused_in_little_memory(labels, tmp_path, r"x\.... take .* limit of 1.0 GiB")
    for name in ("x.stt", "x.npz"):
        assert main(["info", str(tmp_path / name)]) == 1
        assert "limit of 1.0 GiB" in capsys.readouterr().err


def test_a_long_text(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "_FIXED_BYTES", 64 << 20)
    assert_is_refused_in_little_memory(repeating(b" ", 50 << 20), tmp_path, "limit")


RAGGED = ["x" * 5000, *[""] * 5000]


@pytest.mark.parametrize(
    "fields",
    [
        {"coords": {"map": {"a": RAGGED}}},
        {"attrs": {"map": {"x": {"array": {"shape": [-1], **DATES, "numbers": RAGGED}}}}},
        {"attrs": {"map": {"x": {"array": {"shape": [0], "dtype": "i1," * 10**5, "base64": ""}}}}},
        {
            "coords": {"map": {"a": {"array": {"shape": [0], "items": []}}}},
            "coord_dims": {"map": {"a": "x" * 4_000_000}},
        },
    ],
    ids=["coordinate", "dates", "type", "dimensions"],
)
def test_values_that_would_grow_as_they_are_converted(tmp_path, fields):
    assert_is_refused_in_little_memory(zlib.compress(stored_with(**fields)), tmp_path, "corrupt")


def test_an_archive_that_is_compressed_again_earns_no_more_room(tmp_path, monkeypatch):
    labels = zlib.compress(stored_with(name="x" * 10**6), level=0)
    _, npz = files_with(labels, tmp_path, np.savez_compressed)
    assert len(st.Labels.load(npz).name) == 10**6
    for module in (packing, archive):
        monkeypatch.setattr(module, "_FIXED_BYTES", 10**5)
        with pytest.raises(ValueError, match="limit"):
            st.Labels.load(npz)
        monkeypatch.undo()
    with zipfile.ZipFile(npz) as old, zipfile.ZipFile(tmp_path / "y.npz", "w", zipfile.ZIP_BZIP2) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name))
    with pytest.raises(ValueError, match="method that NumPy does not use"):
        st.Labels.load(tmp_path / "y.npz")


def test_what_is_written_can_be_read(tmp_path, monkeypatch):
    xr = pytest.importorskip("xarray")
    monkeypatch.setattr(packing, "_FIXED_BYTES", 10**5)
    within, beyond = (xr.DataArray(X, attrs={"x": [0] * count}) for count in (500, 700))
    st.decompose(within, 1).save(tmp_path / "x.npz")
    assert st.Labels.load(tmp_path / "x.npz").attrs == within.attrs
    assert st.Compressed(st.compress(within, max_error=0).to_bytes()).labels.attrs == within.attrs
    with pytest.raises(ValueError, match=r"limit.*drop the largest"):
        st.decompose(beyond, 1).save(tmp_path / "x.npz")
    with pytest.raises(ValueError, match=r"limit.*drop the largest"):
        st.compress(beyond, max_error=0)
    assert st.Labels.load(tmp_path / "x.npz").attrs == within.attrs


def test_an_axis_of_any_length_pays_for_itself(monkeypatch):
    cftime = pytest.importorskip("cftime")
    monkeypatch.setattr(packing, "_FIXED_BYTES", 0)
    steps = np.arange(50_000)
    names = np.array([f"station {step:07}" for step in steps])
    dates = cftime.num2date(steps, "days since 2000-01-01", "360_day")
    for axis in (steps, steps / 4, steps.astype("M8[h]").astype("M8[ns]"), names.astype(object), dates):
        assert labels_to_bytes(st.Labels("a", {"a": axis}))


def test_the_largest_constant_coordinate_opens(tmp_path):
    mask = np.zeros((2048, 4096))
    labels = st.Labels(("a", "b"), {"mask": mask}, coord_dims={"mask": ("a", "b")})
    train = st.TensorTrain([np.ones((1, length, 1)) for length in mask.shape])
    replace(FIT, train=train, labels=labels).save(tmp_path / "x.npz")
    assert st.Labels.load(tmp_path / "x.npz").coords["mask"].shape == mask.shape
