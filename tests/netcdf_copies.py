"""Comparing a NetCDF file with its copy, through netCDF4 alone."""

import ctypes
import warnings

import numpy as np
from numpy.testing import assert_array_equal

ADDED = "sketchtt"


def assert_same_netcdf(original, copy, errors=None, only=None):
    """Assert that `copy` has all of `original`, in its order and as it was stored.

    `errors` maps the path of a variable, such as "T" or "model/sst", to its bound in unpacked units. The
    others must be equal bit for bit. With `only`, a list of paths, the copy must hold just these variables.
    Attributes that sketchtt adds are ignored.
    """
    import netCDF4

    # netCDF4 warns of each attribute that it ignores.
    with netCDF4.Dataset(original) as a, netCDF4.Dataset(copy) as b, warnings.catch_warnings(action="ignore"):
        assert a.data_model == b.data_model
        first, second = dict(groups_in(a)), dict(groups_in(b))
        assert only or list(first) == list(second)
        seen = []
        for path, group in second.items():
            source = first[path]
            names = [name for name in source.variables if not only or path + name in only]
            assert list(group.variables) == names
            assert dimensions(group) == [
                d for d in dimensions(source) if not only or d[0] in group.dimensions
            ]
            assert (attributes(group), user_types(group)) == (attributes(source), user_types(source)), path
            for name in names:
                assert description(group.variables[name]) == description(source.variables[name]), path + name
                assert_same_cells(
                    source.variables[name], group.variables[name], (errors or {}).get(path + name)
                )
                seen.append(path + name)
        assert set(only or ()) | set(errors or ()) <= set(seen)


def groups_in(group, prefix=""):
    yield prefix, group
    for name, child in group.groups.items():
        yield from groups_in(child, f"{prefix}{name}/")


def dimensions(group):
    return [(name, len(dim), dim.isunlimited()) for name, dim in group.dimensions.items()]


def user_types(group):
    return [(name, str(kind)) for name, kind in (group.enumtypes | group.vltypes | group.cmptypes).items()]


def attributes(owner):
    """List each name with its type, its length and its value. Only the C library tells the first two."""
    import netCDF4

    library, found = ctypes.CDLL(netCDF4._netCDF4.__file__), []
    place = owner._grpid, owner._varid if isinstance(owner, netCDF4.Variable) else -1
    for name in owner.ncattrs():
        kind, count, title = ctypes.c_int(), ctypes.c_size_t(), ctypes.create_string_buffer(257)
        assert not library.nc_inq_att(*place, name.encode(), ctypes.byref(kind), ctypes.byref(count))
        assert not library.nc_inq_type(place[0], kind, title, None)
        value = np.asarray(owner.getncattr(name, encoding="latin-1"))
        found.append((name, title.value, count.value, repr(value.tolist())))
    return [item for item in found if not item[0].startswith(ADDED)]


def description(variable):
    return {
        "dimensions": (variable.dimensions, variable.shape),
        "type": str(variable.datatype),
        "attributes": attributes(variable),
        "storage": (variable.chunking(), variable.filters(), variable.endian(), variable.quantization()),
        "fills": variable.get_fill_value() is not None,
    }


def assert_same_cells(a, b, error):
    stored, decoded = [], []
    for variable in (a, b):
        variable.set_auto_chartostring(False)
        if error is not None:
            decoded.append(variable[...])
        variable.set_auto_maskandscale(False)
        stored.append(np.asarray(variable[...]))
    if error is None:
        assert cell_bytes(stored[0]) == cell_bytes(stored[1]), a.name
        return
    mask = np.ma.getmaskarray(decoded[0])
    assert_array_equal(np.ma.getmaskarray(decoded[1]), mask, a.name)
    first, second = (np.ma.getdata(values).astype(float) for values in decoded)
    kept = mask | ~np.isfinite(first)
    assert stored[0][kept].tobytes() == stored[1][kept].tobytes(), a.name
    assert np.all(abs(first[~kept] - second[~kept]) <= np.broadcast_to(error, mask.shape)[~kept]), a.name


def cell_bytes(cells):
    if cells.dtype.names:
        return [cell_bytes(cells[name]) for name in cells.dtype.names]
    return [np.asarray(cell).tobytes() for cell in cells.flat] if cells.dtype == object else cells.tobytes()
