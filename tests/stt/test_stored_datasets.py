"""Stored files of whole data sets open as they were written, follow the manual, and refuse damage."""

import json
import zlib
from pathlib import Path

import numpy as np
import pytest
from netcdf_copies import assert_same_netcdf
from stt import fuzzing, plain_decoder
from stt.plain_fields import Fields

import sketchtt as st
from sketchtt.cli import main
from sketchtt.stt.file import file_of, from_bytes

FOLDER = Path(__file__).parents[1] / "stored" / "stt-v2-datasets"
MANUAL = (Path(__file__).parents[2] / "docs" / "stt-format.md").read_text(encoding="utf-8")
DICTIONARY = MANUAL.split("preset dictionary")[1].split("```")[1].removeprefix("text").replace("\n", "")


def plain_description(data):
    return json.loads(zlib.decompressobj(zdict=DICTIONARY.encode()).decompress(data))


def plain_segments(data, root=None):
    """Return the description and the parts of each segment. A part comes with a file of it alone."""
    root = root or data[:17]
    offset = int.from_bytes(root[6:13], "little")
    directory = (fields := Fields(data[offset:])).record()
    assert zlib.crc32(root[:13] + data[offset : offset + fields.at]).to_bytes(4, "little") == root[13:]
    earlier, start = [], 17
    if 4 in directory:
        link = Fields(directory[4])
        earlier, _, start = plain_segments(data, link.take(17)), link.take(17), link.count()
    records, parts = Fields(directory[2]), []
    while records.at < len(records.data):
        record = records.record()
        continues = Fields(record.pop(6)).counts(2) if earlier else (len(parts), 0)
        directory_alone = fuzzing.record({2: fuzzing.record(record)})
        *_, index, _ = plain_decoder.opened(fuzzing.framed(directory_alone, b""))
        end = start
        while index.at < len(index.data):
            end, _ = end + index.count(), index.checksum()
        parts.append((*continues, fuzzing.framed(directory_alone, data[start:end])))
        start = end
    assert start == offset
    return [*earlier, (plain_description(directory[6]) if 6 in directory else None, parts)]


def test_a_grown_netcdf_file_comes_back(tmp_path):
    pytest.importorskip("netCDF4")
    assert main(["expand", str(FOLDER / "grown.stt"), "-o", str(tmp_path / "copy.nc")]) == 0
    assert_same_netcdf(FOLDER / "grown.nc", tmp_path / "copy.nc", {"heat": 0.05, "packed": [0.1, 0.3, 0.2]})
    assert st.verify(FOLDER / "grown.nc", FOLDER / "grown.stt")


def test_a_stored_file_goes_on_growing(tmp_path):
    xr = pytest.importorskip("xarray")
    (path := tmp_path / "x.stt").write_bytes((FOLDER / "grown.stt").read_bytes())
    old = xr.load_dataset(FOLDER / "grown.nc", decode_times=False)
    st.append(path, old.assign_coords(time=old.time.copy(data=old.time.values + 100)))
    assert st.load(path)["heat"].shape[0] == 2 * old.sizes["time"] and st.load(path)["heat"].max_error <= 0.05


def test_the_manual_describes_segments_and_variables():
    data = (FOLDER / "grown.stt").read_bytes()
    ((version, form, main, groups, variables), first), *later = plain_segments(data)
    assert (version, form, main, groups[0][0], len(later)) == (1, "NETCDF4", None, "", 2)
    assert later[-1][0] == [1, {"map": {"/": {"map": {"history": "third"}}}}]
    stored, names = st.CompressedDataset(data).to_xarray(decode_cf=False), [row[1] for row in variables]
    for name in ("heat", "packed", "time", "lev"):
        own = [part for parts in (first, *(parts for _, parts in later)) for part in parts]
        own = [(axis, file) for number, axis, file in own if number == names.index(name)]
        cells = np.concatenate([plain_decoder.decode(file).data for _, file in own], own[-1][0])
        np.testing.assert_array_equal(cells, stored[name].values, strict=True)


def test_every_truncation_and_every_altered_byte_of_a_grown_file_is_refused():
    data = (FOLDER / "grown.stt").read_bytes()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]):
            with pytest.raises(ValueError, match=r"corrupt|not a sketchtt file"):
                st.CompressedDataset(damaged)


def replaced_item(value, rng):
    if isinstance(value, list | dict) and value and rng.random() < 0.85:
        key = list(value)[rng.integers(len(value))] if isinstance(value, dict) else rng.integers(len(value))
        value[key] = replaced_item(value[key], rng)
        return value
    return [None, 7, -1, "", "O", "a/b", [], [[]], {"map": {}}, {"tuple": []}, True][rng.integers(11)]


def test_a_crafted_description_is_read_or_refused():
    file, rng, outcomes = from_bytes((FOLDER / "grown.stt").read_bytes()), np.random.default_rng(0), set()
    for _ in range(400):
        text = json.dumps(replaced_item(plain_description(file.descriptions[0]), rng))
        crafted = file_of(file.arrays, [zlib.compress(text.encode()), *file.descriptions[1:]]).to_bytes()
        try:
            for each in st.CompressedDataset(crafted).values():
                assert each.to_array().shape == each.shape
            outcomes.add("read")
        except ValueError as error:
            assert "corrupt" in str(error) or "upgrade" in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
