"""A plain HDF5 file as a data set."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

from sketchtt.io.dispatch import read_dataset

h5py = pytest.importorskip("h5py")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FIELD = np.random.default_rng(0).random((6, 4))


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        yield file


def read(file, **options):
    path = file.filename
    file.flush()
    dataset = read_dataset(path, options)
    return dataset, dataset and {variable.path: variable for variable in dataset.variables}


def test_every_kind_of_dataset(file):
    records = np.array([(1, b"ab"), (2, b"c")], [("n", ">i4"), ("s", "S2")])
    file["g/big"], file["g/h/scalar"], file["records"] = FIELD.astype(">f4"), 3, records
    file["words"], file["word"], file["null"] = ["é", "b"], "one", h5py.Empty("f4")
    file["complex"] = np.array([(1, 2)], [("re", "i2"), ("im", "i2")])
    file.create_dataset("ragged", (2,), h5py.vlen_dtype("i4"))[1] = [4, 5]
    file.create_dataset("rows", (6,), ("f8", 4))[...] = FIELD
    file.create_dataset("class", data=[0, 1], dtype=h5py.enum_dtype({"sea": 0, "land": 1}, "u1"))
    file.create_group("bare")
    dataset, found = read(file)
    assert set(dataset.groups) == {"", "g", "g/h", "bare"} and dataset.main is None
    cells = {name: each.values[(slice(None),) * len(each.shape)] for name, each in found.items()}
    assert all(block.dtype.isnative and block.shape == found[name].shape for name, block in cells.items())
    assert [row.tolist() for row in cells.pop("ragged")] == [[], [4, 5]]
    assert {name: block.tolist() for name, block in cells.items()} == {
        "g/big": FIELD.astype("f4").tolist(),
        "g/h/scalar": 3,
        "records": records.tolist(),
        "words": ["é", "b"],
        "word": "one",
        "null": [],
        "complex": [1 + 2j],
        "rows": FIELD.tolist(),
        "class": [0, 1],
    }
    assert sorted(found["class"].attrs["HDF5_enum"]) == ["0: sea", "1: land"]


def test_every_kind_of_attribute(file):
    file["x"] = FIELD
    file.attrs.update(fixed=np.bytes_("é".encode()), raw=np.bytes_(b"\xff"), names=["a", "b"], CLASS="GROUP")
    file.attrs.update(big=np.array([1, 2], ">i2"), none=h5py.Empty("f4"), link=file["x"].ref)
    file.attrs["pair"] = np.array((1, b"a"), [("n", "i4"), ("s", "S1")])
    expected = {"fixed": "é", "raw": [255], "names": ["a", "b"], "HDF5_CLASS": "GROUP", "big": [1, 2]}
    assert_equal(
        read(file)[0].groups[""].attrs, expected | {"none": [], "link": "/x", "pair": {"n": 1, "s": "a"}}
    )


@pytest.mark.parametrize("key", [None, "g/x"])
def test_scales_become_coordinates(file, key):
    file["g/x"], file["time"], file["g/depth"], file["far/level"] = (
        FIELD,
        np.arange(6),
        [1, 2, 3, 4],
        range(4),
    )
    for axis, name in [(0, "time"), (1, "far/level"), (1, "g/depth")]:
        file[name].make_scale()
        file["g/x"].dims[axis].attach_scale(file[name])
    dataset, found = read(file, key=key)
    assert (dataset.main, found["g/x"].dims, len(found)) == ("g/x", ("time", "depth"), 4)
    assert (dataset.groups[""].dims, dataset.groups["g"].dims) == ({"time": 6}, {"depth": 4})
    assert found["g/x"].attrs == {"HDF5_scales": ["1: /far/level"]}


def test_links(file, tmp_path):
    with h5py.File(tmp_path / "b.h5", "w") as other:
        other["g/y"], other["z"], other["g/near"] = FIELD, FIELD + 1, h5py.SoftLink("/z")
    file["x"], file["a"], file["out"] = FIELD, h5py.SoftLink("/x"), h5py.ExternalLink("b.h5", "/g")
    file["y"], file["loop"], file["x"].attrs["units"] = file["x"], file["/"], "K"
    dataset, found = read(file)
    assert set(found) == {"x", "out/y", "out/near"}
    assert_array_equal(found["out/near"].values[:, :], FIELD + 1)
    assert sorted(dataset.groups[""].attrs["HDF5_links"]) == ["a -> /x", "loop -> /", "y -> /x"]
    dataset, found = read(file, key="/a")
    assert (dataset.main, list(found), found["a"].attrs) == ("a", ["a"], {"units": "K"})


@pytest.mark.parametrize(
    "make",
    [
        lambda file: file.create_dataset("odd", data=[file["x"].ref], dtype=h5py.ref_dtype),
        lambda file: file.create_dataset("odd", (2,), [("s", h5py.string_dtype())]),
        lambda file: file.create_dataset("odd", (2,), h5py.vlen_dtype(h5py.ref_dtype)),
        lambda file: file.create_group("g").attrs.create("odd", file["x"].regionref[:2]),
        lambda file: file.update(odd=h5py.ExternalLink("gone.h5", "/x")),
    ],
)
def test_what_cannot_be_kept_is_refused_by_name(file, make):
    file.create_dataset("x", data=FIELD).attrs["units"] = "K"
    make(file)
    with pytest.raises(ValueError, match="'odd'"):
        read(file)
    assert list(read(file, key="x")[1]) == ["x"]


def test_a_lone_array_keeps_its_name(file):
    file["g/x"] = FIELD
    assert read(file)[0].main == "g/x"
    file["g"].attrs["run"] = 7
    assert read(file)[0].groups["g"].attrs == {"run": 7}
