"""A TIFF file as a data set, and back."""

import json
import struct
import zlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sketchtt as st
from sketchtt._support.progress import Progress
from sketchtt.io.dispatch import read_dataset
from sketchtt.io.writers.tiff import write_tiff_dataset

tifffile = pytest.importorskip("tifffile")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STACK = np.random.default_rng(0).integers(0, 256, (3, 37, 50)).astype("u1")
RGB = np.ascontiguousarray(STACK.transpose(1, 2, 0))
SHOWN = np.add.outer(np.arange(37), np.arange(50)) > 20
PLACE = [
    (33550, "d", 3, (30, 20, 0)),
    (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0)),
    (34735, "H", 12, (1, 1, 0, 2, 1025, 0, 1, 1, 3072, 0, 1, 32633)),
    (34737, "s", 0, "Zone 33 °N|".encode()),
    (65000, "2i", 2, (-1, 3, 2, 5)),
    (65001, "s", 0, b"caf\xe9"),
]
GRAY = {"photometric": "minisblack"}


def save(path, cells, mask=None, tags=(), byteorder=None, bigtiff=False, **options):
    with tifffile.TiffWriter(path, byteorder=byteorder, bigtiff=bigtiff) as file:
        file.write(cells, metadata=None, extratags=[*PLACE, *tags], **options)
        if mask is not None:
            file.write(mask, metadata=None, subfiletype=4, photometric="minisblack")
    return path


def copy_of(path, block_bytes=900, **options):
    write_tiff_dataset(read_dataset(path, options), path.with_name("copy.tif"), Progress(), block_bytes)
    return path.with_name("copy.tif")


def pages_of(path):
    """Return what a reader can tell of each page, wherever its bytes lie."""
    moved = {258, 273, 278, 279, 284, 324, 325, 339, 34665}
    with tifffile.TiffFile(path) as file:
        return [
            (
                (file.byteorder, file.is_bigtiff, page.shaped, page.dtype, page.asarray().tobytes()),
                [(tag.code, np.asarray(tag.value).tolist()) for tag in page.tags if tag.code not in moved],
            )
            for page in (page.aspage() for page in file.pages)
        ]


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (RGB, {}),
        (RGB.astype("i2"), {**GRAY, "planarconfig": "contig", "compression": "zlib", "predictor": True}),
        (STACK / 7, {**GRAY, "planarconfig": "separate", "tile": (16, 32), "byteorder": ">"}),
        (STACK, {"photometric": "rgb", "planarconfig": "separate", "rowsperstrip": 5, "bigtiff": True}),
        (STACK.astype("u4"), {**GRAY, "tile": (16, 16), "compression": "zlib"}),
        (STACK[0], {"colormap": np.arange(768).reshape(3, 256)}),
        (STACK[0] > 99, {}),
        (STACK[0, :1] * 1j, {}),
        (STACK, {**GRAY, "volumetric": True}),
    ],
)
def test_tags_and_layout_come_back(tmp_path, cells, options):
    path = save(tmp_path / "a.tif", cells, **options)
    assert pages_of(copy_of(path)) == pages_of(path)


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "byteorder": ">", "metadata": {"axes": "TCYX", "Labels": list("abcdef")}},
        {"ome": True, "metadata": {"axes": "TZYX", "PhysicalSizeX": 0.3}},
        {"metadata": {"exposure": 3}},
    ],
)
def test_a_stack_keeps_its_description_and_can_be_mapped(tmp_path, options):
    cells = np.stack([STACK, STACK[::-1]])
    tifffile.imwrite(tmp_path / "a.tif", cells, **GRAY, **options)
    copy = copy_of(tmp_path / "a.tif")
    assert pages_of(copy) == pages_of(tmp_path / "a.tif")
    assert type(st.read(copy)) is np.memmap and st.read(copy).shape == cells.shape


def test_each_page_keeps_its_tags_and_its_place(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for page, note in zip([STACK[0], RGB, STACK[1], STACK[2], STACK[0]], "abccd", strict=True):
            file.write(page, description=note, metadata=None)
    assert pages_of(copy_of(tmp_path / "a.tif")) == pages_of(tmp_path / "a.tif")


def test_one_series_of_an_ome_file_is_described_anew(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=True) as file:
        file.write(RGB), file.write(STACK, **GRAY)
    assert pages_of(copy_of(tmp_path / "a.tif")) == pages_of(tmp_path / "a.tif")
    copy = copy_of(tmp_path / "a.tif", key="series_1")
    assert_array_equal(st.read(copy), STACK)
    assert b"DimensionOrder" in copy.read_bytes()
    assert (
        json.loads(tifffile.tiffcomment(copy_of(tmp_path / "a.tif", key=0)))["descriptions"][0][-4:] == "OME>"
    )


@pytest.mark.parametrize("named", ["a.tif", "b.tif"])
def test_an_ome_set_becomes_one_file(tmp_path, named):
    sizes = 'DimensionOrder="XYZCT" Type="uint8" SizeX="50" SizeY="37" SizeZ="6" SizeC="1" SizeT="1"'
    planes = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="3"><UUID FileName="{name}">{name}</UUID></TiffData>'
        for z, name in ((0, "a.tif"), (3, "b.tif"))
    )
    text = f'<?xml version="1.0"?><OME><Image ID="Image:0"><Pixels {sizes}>{planes}</Pixels></Image></OME>'
    for name, pages in (("a.tif", STACK), ("b.tif", ~STACK)):
        tifffile.imwrite(tmp_path / name, pages, description=text, metadata=None, **GRAY)
    copy = copy_of(tmp_path / named)
    (tmp_path / "a.tif").unlink(), (tmp_path / "b.tif").unlink()
    assert_array_equal(st.read(copy), [*STACK, *~STACK])


@pytest.mark.parametrize(
    ("row", "encoding", "expected"),
    [
        (np.float32([1, 2]), {"zlib": True, "predictor": True}, "3f01 4080 0000 0000"),
        (np.uint16([0xABC, 0x123]), {"bits": 12}, "abc123"),
    ],
)
def test_codings_that_tifffile_cannot_read_by_itself(tmp_path, row, encoding, expected):
    dataset = read_dataset(save(tmp_path / "a.tif", row[None]), {})
    dataset.variables[-1].encoding.update(encoding)
    write_tiff_dataset(dataset, tmp_path / "b.tif", Progress(), 900)
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        data = (tmp_path / "b.tif").read_bytes()[file.pages[0].dataoffsets[0] :][
            : file.pages[0].databytecounts[0]
        ]
    assert (zlib.decompress(data) if "zlib" in encoding else data) == bytes.fromhex(expected)


def test_exif_comes_back(tmp_path):
    image = pytest.importorskip("PIL.Image")
    image.fromarray(RGB).save(tmp_path / "a.tif", tiffinfo={34853: {1: "N", 2: (48.0, 51.0, 29.5)}})
    with tifffile.TiffFile(copy_of(tmp_path / "a.tif")) as file:
        assert file.pages[0].tags["GPSTag"].value["GPSLatitude"] == (48, 1, 51, 1, 59, 2)


def test_overviews_are_left_out_but_no_other_small_page(tmp_path):
    for kind, count in ((1, 1), (0, 2)):
        path = save(tmp_path / f"{kind}.tif", STACK[0, :36])
        tifffile.imwrite(path, STACK[0, :36:2, ::2], append="force", metadata=None, subfiletype=kind)
        assert pages_of(copy_of(path)) == pages_of(path)[:count]


@pytest.mark.parametrize("options", [GRAY, {**GRAY, "compression": "zlib"}])
def test_a_plain_tiff_is_only_an_array(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", STACK, **options)
    assert read_dataset(tmp_path / "a.tif", {}) is None


@pytest.mark.parametrize(("raster", "shift"), [(1, 0.5), (2, 0)])
def test_coordinates_are_the_centres_of_cells(tmp_path, raster, shift):
    path = save(tmp_path / "a.tif", RGB)
    path.write_bytes(path.read_bytes().replace(*(struct.pack("4H", 1025, 0, 1, k) for k in (1, raster))))
    y, x, _ = read_dataset(path, {}).variables
    assert (y.values[2], x.values[1]) == (4e6 - 20 * (2 + shift), 5e5 + 30 * (1 + shift))


MASKED = {
    "every byte": (RGB, []),
    "zeros beneath": (RGB * SHOWN[..., None], []),
    "with a no-data tag": (RGB, [(42113, "s", 0, "7")]),
    "a spare value": (STACK[0].astype("i2"), []),
    "floats": (STACK[0] / 3, []),
    "bits": (STACK[0] > 99, []),
}


@pytest.mark.parametrize("case", MASKED)
def test_cells_under_a_mask_are_gaps(tmp_path, case):
    cells, tags = MASKED[case]
    path = save(tmp_path / "a.tif", cells, SHOWN, tags)
    gaps = (~SHOWN.T | np.zeros(cells.T.shape, bool)).T | (cells == 7 if tags else False)
    assert_array_equal(st.read(path).mask, gaps)
    assert_array_equal(st.read(path).data, cells, strict=True)
    assert pages_of(copy_of(path)) == pages_of(path)


def test_a_mask_belongs_to_the_page_before_it(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for page in (STACK[0], STACK[1], SHOWN, STACK[2]):
            file.write(page, metadata=None, subfiletype=4 * (page is SHOWN), **GRAY)
    assert_array_equal(st.read(tmp_path / "a.tif").mask, [SHOWN & False, ~SHOWN, SHOWN & False])
    assert pages_of(copy_of(tmp_path / "a.tif")) == pages_of(tmp_path / "a.tif")


def test_pages_with_no_data_values_of_their_own(tmp_path):
    for value, page in enumerate(STACK):
        tifffile.imwrite(tmp_path / "a.tif", page, append=True, extratags=[(42113, "s", 0, str(value))])
    image = read_dataset(tmp_path / "a.tif", {}).variables[0]
    assert_array_equal(image.values[...] == image.attrs["_FillValue"], np.arange(3)[:, None, None] == STACK)
    assert pages_of(copy_of(tmp_path / "a.tif")) == pages_of(tmp_path / "a.tif")
