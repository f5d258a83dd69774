"""All of a data set but its cells, as the bytes that an ``.stt`` file holds, and back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from sketchtt.arrays.conventions import Conventions, Gap, is_nan, unpacked
from sketchtt.io.datasets.model import Dataset, Group, StoredVariable
from sketchtt.labels import coding
from sketchtt.labels.packing import TooLargeError
from sketchtt.stt.fields import CorruptError, NewerError, require

VERSION = 1
# What most descriptions repeat. Stored files depend on every byte of it.
_DICTIONARY = (
    b'"standard_name":"long_name":"units":"degrees_north"degrees_east"latitude"longitude"bounds":"axis":"'
    b'"Conventions":"CF-1."history":"title":"calendar":"proleptic_gregorian","days since 00:00:00"'
    b'"coordinates":"cell_methods":"missing_value":"scale_factor":"add_offset":"contiguous":true,'
    b'"zlib":true,"shuffle":true,"complevel":4,"chunksizes":[1,"xarray","data","NETCDF4",'
    b'{"coords":["time"],"is_array":true}}]],"<M8[ns]",{"name":null}},[1,"NETCDF3_CLASSIC",null,'
    b'"<i8","base64":"AgAAAAAAAIA="}}]],true,{"tuple":[-9223372036854775806]},'
    b'"<i2","base64":"AYA="}}]],true,{"tuple":[-32767]},'
    b'"<i4","base64":"AQAAgA=="}}]],true,{"tuple":[-2147483647]},'
    b'"<f8","base64":"AAAAAAAA+H8="}}"<f8","base64":"AAAAAAAAnkc="}}"<f4","base64":"AADAfw=="}}'
    b'[["",[{"tuple":["time",]}],{"tuple":[]},{"map":{}},{"map":{}}]],[["","'
    b'{"map":{"_FillValue":{"scalar":{"shape":[],"dtype":"<f4","base64":"AADwfA=="}}]],true,'
    b'{"tuple":[9.969209968386869e+36]},{"map":{}},null,[]]],["","'
)
_TESTS = (np.equal, is_nan, np.less, np.greater)
# The attributes that some appended file had of its own, by the path of their variable or group.
Differences = dict[str, dict[str, Any]]
# Gives the values of the variable with this number, given the rest of it and the type of its cells.
Filler = Callable[[int, StoredVariable, np.dtype], StoredVariable]


def description_of(dataset: Dataset) -> bytes:
    groups = [
        [path, list(group.dims.items()), group.unlimited, group.attrs, group.encoding]
        for path, group in dataset.groups.items()
    ]
    variables = [
        [
            each.group,
            each.name,
            each.dims,
            _descr(each.values.dtype),
            each.attrs,
            each.encoding,
            _listed(each.conventions),
        ]
        for each in dataset.variables
    ]
    return _to_bytes([VERSION, dataset.format, dataset.main, groups, variables])


def differences_to_bytes(differences: Differences) -> bytes:
    return _to_bytes([VERSION, differences]) if differences else b""


def _to_bytes(value: Any) -> bytes:
    try:
        return coding.to_bytes(value, dictionary=_DICTIONARY)
    except TooLargeError as error:
        raise ValueError(f"the attributes {error}; drop the largest") from None


def _descr(dtype: Any) -> Any:
    """Name a type with the offsets of its fields, if it has any."""
    dtype = np.dtype(dtype)
    if dtype.names:
        fields: Any = dtype.fields
        parts = [[name, _descr(fields[name][0]), fields[name][1]] for name in dtype.names]
        return {"fields": parts, "itemsize": dtype.itemsize}
    return (_descr(dtype.base), dtype.shape) if dtype.shape else dtype.str


def _dtype(descr: Any) -> np.dtype:
    if isinstance(descr, dict):
        names, formats, offsets = zip(*descr["fields"], strict=True)
        return np.dtype(
            {
                "names": names,
                "formats": [*map(_dtype, formats)],
                "offsets": offsets,
                "itemsize": descr["itemsize"],
            }
        )
    return np.dtype((_dtype(descr[0]), descr[1])) if isinstance(descr, tuple) else np.dtype(str(descr))


def _listed(conventions: Conventions | None) -> list[Any] | None:
    if conventions is None:
        return None
    dtype, unpack = conventions.dtype, conventions.unpack
    gaps, disputed = (
        [[_TESTS.index(gap.test), gap.value] for gap in each]
        for each in (conventions.gaps, conventions.disputed)
    )
    unpacked_type = unpack and conventions.unpacked_dtype(dtype).str
    return [
        dtype.str,
        gaps,
        conventions.has_nan,
        conventions.fills,
        conventions.packing,
        unpacked_type,
        disputed,
    ]


def _conventions(
    dtype: str, gaps: Any, has_nan: bool, fills: Any, packing: Any, unpacked_type: Any, disputed: Any
) -> Conventions:
    numbers = [*(value for _, value in gaps + disputed), *fills, *packing.values()]
    require(
        all(np.asarray(each).dtype.kind in "biufc" and not np.ndim(each) for each in numbers),
        "a convention is no number",
    )
    return Conventions(
        _dtype(dtype),
        tuple(Gap(_TESTS[test], value, "is a gap") for test, value in gaps),
        bool(has_nan),
        fills=tuple(fills),
        packing=dict(packing),
        unpack=unpacked_type and partial(unpacked, packing, _dtype(unpacked_type)),
        disputed=tuple(Gap(_TESTS[test], value, "is disputed") for test, value in disputed),
    )


def described(data: bytes, fill: Filler) -> Dataset:
    """Decode what `description_of` gave. A dimension gets the length that its variables have now."""
    with _reading(data) as (form, main, listed_groups, listed_variables):
        groups = {
            str(path): Group(dict(dims), tuple(unlimited), dict(attrs), dict(encoding))
            for path, dims, unlimited, attrs, encoding in listed_groups
        }
        variables = []
        for number, (group, name, dims, dtype, attrs, encoding, own) in enumerate(listed_variables):
            variable = StoredVariable(
                name, tuple(dims), None, dict(attrs), dict(encoding), own and _conventions(*own), group
            )
            variables.append(fill(number, variable, _dtype(dtype)))
        dataset = Dataset(tuple(variables), groups, str(form), main)
        for variable in variables:
            for dim, length in zip(variable.dims, variable.shape, strict=True):
                groups[dataset.owner_of(variable.group, dim)].dims[dim] = length
        require(
            "" in groups and main in (None, *(each.path for each in variables)), "its data set is not whole"
        )
        return dataset


def differences_in(data: bytes) -> Differences:
    if not data:
        return {}
    with _reading(data) as (differences,):
        return {path: dict(attrs) for path, attrs in differences.items()}


@contextmanager
def _reading(data: bytes) -> Iterator[list[Any]]:
    try:
        version, *fields = coding.from_bytes(data, len(data), _DICTIONARY)
        if version > VERSION:
            raise NewerError(f"a description of version {version}")
        yield fields
    except (NewerError, CorruptError):
        raise
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise CorruptError(f"its description cannot be read: {error}") from error
