import tracemalloc

import numpy as np
import pytest

import sketchtt as st
from sketchtt.io import read
from sketchtt.io.tiff import series as tiff

tifffile = pytest.importorskip("tifffile")

RGB = np.random.default_rng(0).integers(0, 256, (6, 8, 3), np.uint8)
STACK = np.arange(5 * 6 * 8, dtype=np.uint16).reshape(5, 6, 8)


@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"compression": "zlib"}, {"imagej": True}])
def test_tiff_stacks_have_their_pages_first(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", STACK, **options)
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), STACK)
    whole = (tmp_path / "a.tif").read_bytes()
    (tmp_path / "cut.tif").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(ValueError, match="truncated"):
        read(tmp_path / "cut.tif")


def test_tiff_pages_appended_one_by_one(tmp_path):
    for page in STACK:
        tifffile.imwrite(tmp_path / "a.tif", page, append=True)
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), STACK)


def test_unlike_tiff_series_take_a_key(tmp_path):
    for series in (STACK, RGB):
        tifffile.imwrite(tmp_path / "a.tif", series, append=True)
    with pytest.raises(ValueError, match=r"'0' \(5, 6, 8\), '1' \(6, 8, 3\)"):
        read(tmp_path / "a.tif")
    np.testing.assert_array_equal(read(tmp_path / "a.tif", key=1), RGB)


def save_pages(path, pages, description, append=False, **options):
    with tifffile.TiffWriter(path, append=append) as file:
        for place, page in enumerate(pages):
            file.write(page, description=None if place else description, metadata=None, **options)
    return path


def ome(*images):
    """Describe images of five planes, each given as the content of its Pixels element."""
    sizes = 'DimensionOrder="XYZCT" Type="uint16" SizeX="8" SizeY="6" SizeZ="5" SizeC="1" SizeT="1"'
    body = "".join(f'<Image ID="Image:0"><Pixels {sizes}>{data}</Pixels></Image>' for data in images)
    return f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">{body}</OME>'


def planes_in(name, first, count):
    return f'<TiffData FirstZ="{first}" PlaneCount="{count}"><UUID FileName="{name}">{name}</UUID></TiffData>'


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("held", [1, 3])
@pytest.mark.parametrize(
    "description",
    [
        "ImageJ=1.54f\nimages=5\nslices=5\n",
        "ImageJ=1.54f\nimages=5\n",
        '{"shape": [5, 6, 8]}',
        ome("<TiffData/>"),
    ],
    ids=["ImageJ", "ImageJ without axes", "tifffile", "OME"],
)
def test_a_stack_with_fewer_pages_than_it_declares(tmp_path, description, held, compression):
    whole = save_pages(tmp_path / "whole.tif", STACK, description, compression=compression)
    np.testing.assert_array_equal(read(whole), STACK)
    with pytest.raises(ValueError, match=f"declares 5 pages but holds {held}"):
        read(save_pages(tmp_path / "a.tif", STACK[:held], description, compression=compression))


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"imagej": True, "truncate": True}])
def test_a_stack_that_ends_within_its_pixels(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", STACK, **options)
    end = read(tmp_path / "a.tif").offset + STACK[:3].nbytes + 5
    (tmp_path / "cut.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:end])
    with pytest.raises(ValueError, match="declares 5 pages but holds 3"):
        read(tmp_path / "cut.tif")


def test_an_ome_stack_that_has_lost_its_end(tmp_path):
    path = save_pages(tmp_path / "a.tif", STACK, ome("<TiffData/>"))
    with tifffile.TiffFile(path) as file:
        end = file.pages[3].offset
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(ValueError, match="declares 5 pages but holds 3"):
        read(path)


def test_a_later_series_that_is_cut_short(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK)
    save_pages(tmp_path / "a.tif", STACK[:3], '{"shape": [5, 6, 8]}', append=True)
    with pytest.raises(ValueError, match="declares 5 pages but holds 3"):
        read(tmp_path / "a.tif", key=1)


def test_unwritten_tiles_are_gaps_or_give_a_warning(tmp_path):
    for name, tags in {"a.tif": [], "gaps.tif": no_data("-3.4028234663852886e+38")}.items():
        tiles = iter([np.ones((16, 16), "f4"), None, None, None])
        tifffile.imwrite(tmp_path / name, tiles, shape=(32, 32), dtype="f4", tile=(16, 16), extratags=tags)
    assert read(tmp_path / "gaps.tif").count() == 256
    with pytest.warns(UserWarning, match="holds 1 of 4 strips or tiles"):
        assert read(tmp_path / "a.tif").sum() == 256


def test_an_ome_stack_in_two_files(tmp_path):
    description = ome(planes_in("a.tif", 0, 3) + planes_in("b.tif", 3, 2))
    save_pages(tmp_path / "a.tif", STACK[:3], description)
    with pytest.raises(ValueError, match=r"declares 5 pages but holds 3; the file b\.tif is missing"):
        read(tmp_path / "a.tif")
    save_pages(tmp_path / "b.tif", STACK[3:], description)
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), STACK)


def test_ome_series_in_files_of_their_own(tmp_path):
    description = ome(planes_in("a.tif", 0, 5), planes_in("b.tif", 0, 5))
    save_pages(tmp_path / "a.tif", STACK, description, contiguous=True)
    with pytest.raises(ValueError, match=r"declares 2 series but holds 1; the file b\.tif is missing"):
        read(tmp_path / "a.tif")
    np.testing.assert_array_equal(read(tmp_path / "a.tif", key=0), STACK)
    save_pages(tmp_path / "b.tif", STACK + 1, description, contiguous=True)
    np.testing.assert_array_equal(read(tmp_path / "a.tif", key=1), STACK + 1)


def test_an_ome_file_whose_description_is_in_a_companion(tmp_path):
    description = ome().replace("</OME>", '<BinaryOnly MetadataFile="a.companion.ome"/></OME>')
    path = save_pages(tmp_path / "a.tif", STACK, description)
    with pytest.raises(ValueError, match=r"a\.companion\.ome is missing"):
        read(path)
    (tmp_path / "a.companion.ome").write_text(ome(planes_in("a.tif", 0, 5)))
    with pytest.warns(UserWarning, match="only its own pages are read"):
        np.testing.assert_array_equal(read(path), STACK)


def no_data(text):
    return [(42113, "s", 0, text, True)]


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"byteorder": ">"}])
@pytest.mark.parametrize(
    ("dtype", "tag", "value"),
    [
        ("i2", "-9999", -9999),
        ("u1", "255.0", 255),
        ("u8", str(2**64 - 1), 2**64 - 1),
        ("f4", "1e+20", 1e20),
        ("f4", "-3.40282e+38", np.finfo("f4").min),
        ("f8", "nan", np.nan),
    ],
)
def test_cells_that_equal_the_no_data_tag_are_masked(tmp_path, monkeypatch, dtype, tag, value, options):
    monkeypatch.setattr(tiff, "_BLOCK_CELLS", 50, raising=False)
    cells = STACK.astype(dtype)
    tifffile.imwrite(tmp_path / "whole.tif", cells, extratags=no_data(tag), **options)
    assert not np.ma.isMaskedArray(read(tmp_path / "whole.tif"))
    cells[4, 2, 1] = value
    tifffile.imwrite(tmp_path / "a.tif", cells, extratags=no_data(tag), **options)
    result = read(tmp_path / "a.tif")
    assert np.argwhere(np.ma.getmaskarray(result)).tolist() == [[4, 2, 1]]
    np.testing.assert_array_equal(result.data, cells)
    assert st.relative_error(tmp_path / "a.tif", st.decompose(STACK.astype(float), 40)) < 1e-6


@pytest.mark.parametrize("tag", ["-9999", "nan", "0.5"])
def test_a_no_data_value_that_the_type_cannot_hold_masks_nothing(tmp_path, tag):
    tifffile.imwrite(tmp_path / "a.tif", STACK, extratags=no_data(tag))
    assert type(read(tmp_path / "a.tif")) is np.memmap


def test_gaps_in_pages_appended_one_by_one(tmp_path):
    for page in STACK:
        tifffile.imwrite(tmp_path / "a.tif", page, append=True, extratags=no_data("100"))
    np.testing.assert_array_equal(np.ma.getmaskarray(read(tmp_path / "a.tif")), STACK == 100)


def test_the_mask_of_a_mapped_file_stays_out_of_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff, "_BLOCK_CELLS", 1 << 16, raising=False)
    tifffile.imwrite(tmp_path / "a.tif", shape=(2000, 2000), dtype="u1", extratags=no_data("0"))
    tracemalloc.start()
    try:
        result = read(tmp_path / "a.tif")
        with pytest.raises(ValueError, match="no known cell"):
            st.relative_error(result, [np.ones((1, 2000, 1))] * 2, memory="1MB")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < result.size / 2
