"""NetCDF files with all that the format allows."""

import ctypes

import numpy as np

MODELS = ["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
FIELD = np.add.outer(np.sin(np.arange(6.0)), np.outer(np.arange(20.0), np.cos(np.arange(30.0) / 7)))


def c_call(function, *arguments):
    """Do what netCDF4 cannot."""
    import netCDF4

    assert not getattr(ctypes.CDLL(netCDF4._netCDF4.__file__), function)(*arguments)


def add(group, name, kind, dims, cells=None, attrs=None, **options):
    """Write a variable's cells as they are."""
    variable = group.createVariable(name, kind, dims, **options)
    variable.set_auto_maskandscale(False)
    if cells is not None:
        variable[...] = cells
    variable.setncatts(attrs or {})
    return variable


def write_odd_file(path, model="NETCDF4"):
    import netCDF4

    with netCDF4.Dataset(path, "w", format=model) as file:
        _classic_parts(file)
        if model.startswith("NETCDF4"):
            _storage(file)
        if model == "NETCDF4":
            _user_types(file)
            _groups(file)
    return path


def _classic_parts(file):
    for name, length in {"unused": 3, "t": None, "y": 20, "x": 30, "letters": 4}.items():
        file.createDimension(name, length)
    file.setncatts({"empty": "", "latin": b"caf\xe9", "nulls": b"a\0b", "utf8": "µm".encode()})
    file.setncatts(
        {"none": np.zeros(0, "f4"), "one": np.int16([7]), "nan": np.nan, "bytes": np.int8([1, -2])}
    )
    file._redef()
    c_call("nc_put_att_text", file._grpid, -1, b"no text", ctypes.c_size_t(0), b"")
    c_call("nc_put_att_text", file._grpid, -1, b"terminated", ctypes.c_size_t(3), b"ok\0")
    file._enddef()
    add(file, "field", "f4", ("t", "y", "x"), FIELD, {"units": "K", "least_significant_digit": 0})
    add(file, "t", "f8", "t", np.arange(6) / 3, {"units": "days since 2000-01-01"})
    add(file, "square", "i2", ("y", "y"), np.eye(20), {"scale_factor": 0.5}, fill_value=1)
    add(file, "unwritten", "i4", ("t", "y"))
    add(file, "scalar", "f8", (), np.pi)
    add(file, "letter", "S1", (), b"q", fill_value=b"\0")
    names = np.array(["ab", "é".encode().decode("latin-1")] * 10)
    letters = np.char.encode(names, "latin-1").astype("S4").view("S1").reshape(20, 4)
    add(file, "names", "S1", ("y", "letters"), letters, {"_Encoding": "utf-8"}, fill_value=b"-")
    add(file, "letters", "i1", ("y", "x"), FIELD[0], chunksizes=(7, 7))


def _storage(file):
    dims = ("t", "y", "x")
    add(file, "big", ">f8", dims, FIELD, endian="big", fill_value=-1.0, chunksizes=(1024, 3, 7))
    add(file, "unfilled", "i1", dims[1:], FIELD[0], fill_value=False)
    add(file, "deflated", "f4", dims, FIELD, zlib=True, complevel=7, fletcher32=True, chunksizes=(4, 9, 11))
    add(file, "unshuffled", "f4", dims, FIELD, zlib=True, shuffle=False)
    for mode, digits in {"BitGroom": 2, "GranularBitRound": 2, "BitRound": 5}.items():
        add(
            file, mode, "f4", dims, FIELD, significant_digits=digits, quantize_mode=mode, chunksizes=(2, 3, 5)
        )
    for name in ("zstd", "bzip2", "szip", "blosc_lz4"):
        if getattr(file, f"has_{name.partition('_')[0]}_filter")():
            add(file, name, "i4", dims, FIELD, compression=name, complevel=3, chunksizes=(3, 20, 30))


def _user_types(file):
    file.createDimension("never", None)
    add(file, "nothing", "u8", ("y", "never"))
    file.setncattr_string("string", "plain")
    file.setncatts({"strings": ["a", "", "ü"], "long": np.uint64(2**64 - 1)})
    file.setncattr_string("latin string", b"caf\xe9")
    words = np.array(["", "één", "two words"] * 2, object)
    add(file, "words", str, "t", words, fill_value="none")
    add(file, "word", str, (), "alone")
    cloud = file.createEnumType("u1", "cloud", {"clear": 0, "rain": 5, "unknown": 255})
    add(file, "sky", cloud, "t", np.uint8([0, 5, 0, 255, 5, 5]), fill_value=255)
    add(file, "unseen", file.createEnumType("i2", "switch", {"on": 1}), "t")
    ragged = file.createVLType("i2", "ragged")
    rows = add(file, "rows", ragged, "t")
    for row in range(5):
        rows[row] = np.arange(row, dtype="i2")
    add(file, "row", ragged, (), np.int16([4, 5]))
    inner = file.createCompoundType(np.dtype([("flag", "i1"), ("at", "f8", (2,))]), "inner")
    outer = file.createCompoundType(np.dtype([("id", "S1", (3,)), ("in", inner.dtype)]), "outer")
    records = np.zeros(6, outer.dtype)
    records["id"], records["in"]["flag"], records["in"]["at"] = b"z", 3, FIELD[:, 1, :2]
    add(file, "records", outer, "t", records, {"first": np.array([(1, (2, 3))], inner.dtype)})
    pair = file.createCompoundType(np.dtype([("r", "f4"), ("i", "f4")]), "pair")
    add(file, "wave", pair, "x", (FIELD[1, 1] * (1 + 2j)).astype("c8").view(pair.dtype))
    file.createVLType("f4", "spare")


def _groups(file):
    file.createGroup("hollow").note = "no variables"
    inner = file.createGroup("model/run")
    inner.createDimension("x", 2)
    inner.createDimension("step", None)
    add(inner, "field", "u2", ("step", "y", "x"), FIELD[:3, :, :2] + 2)
    add(inner, "sky", file.enumtypes["cloud"], "x", np.uint8([5, 0]))
