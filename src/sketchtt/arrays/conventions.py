"""What NetCDF's attributes say about stored numbers: their sign, their packing, and which are gaps."""

import base64
import math
import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sketchtt.arrays.kinds import value_dtype

FILL_NAMES = ("_FillValue", "missing_value", "nodata", "nodatavals")
RANGE_NAMES = ("valid_range", "valid_min", "valid_max")
PACKING = {"scale_factor": 1, "add_offset": 0}
GAP_NAMES = (*FILL_NAMES, *RANGE_NAMES)
ATTRIBUTES = (*GAP_NAMES, *PACKING, "_Unsigned")
# What NetCDF leaves in unwritten cells. Every value of a single byte counts as data.
DEFAULT_FILLS = {"f4": 15 * 2.0**119, "f8": 15 * 2.0**119, "i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63}
DEFAULT_FILLS |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}


class Gap(NamedTuple):
    """Cells for which ``test(cells, value)`` holds are missing, for `reason`."""

    test: Callable[[np.ndarray, Any], np.ndarray]
    value: Any
    reason: str


class Conventions(NamedTuple):
    """What the numbers that an array gives stand for, and how its file holds them."""

    # The type of those numbers, once they have their right sign, and the tests that find gaps among them.
    dtype: np.dtype
    gaps: tuple[Gap, ...] = ()
    # Whether NaN marks a gap too, as it does in NetCDF and in xarray.
    has_nan: bool = False
    # The type in the file, if it is known, with the file's fill values, ``scale_factor`` and ``add_offset``.
    stored: np.dtype | None = None
    fills: tuple[Any, ...] = ()
    packing: Mapping[str, Any] = {}
    # Either the array's library has applied the packing, or `unpack` will, or the numbers stay packed.
    is_unpacked: bool = False
    unpack: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def ignored_packing(self) -> list[str]:
        """The names of the attributes that nobody applies."""
        return [] if self.is_unpacked or self.unpack else list(self.packing)

    def changes(self, array: Any) -> bool:
        """Say whether decoding would mask or convert what `array` gives."""
        return bool(self.gaps or self.unpack) or self.dtype != getattr(array, "dtype", None)


def parse_conventions(
    attributes: Mapping[str, Any],
    stored: np.dtype,
    is_netcdf: bool = False,
    applied: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Conventions:
    """Interpret `attributes`. If the array's library converts `stored` numbers, `applied` does the same."""
    dtype = signed_dtype(attributes, stored)
    if dtype.kind not in "iufc":
        return Conventions(dtype, has_nan=is_netcdf, stored=stored)
    fills = [
        (value, f"equals its {name} ({value!s})")
        for name in FILL_NAMES
        for value in numbers_in(attributes.get(name), dtype)
    ]
    if is_netcdf and "_FillValue" not in attributes and dtype == stored and dtype.str[1:] in DEFAULT_FILLS:
        fills.append((DEFAULT_FILLS[dtype.str[1:]], "equals NetCDF's default _FillValue for unwritten cells"))
    convert = applied or np.asarray
    with np.errstate(over="ignore"):
        gaps = [
            Gap(np.equal if cell == cell else is_nan, convert(np.array([cell], dtype))[0], reason)
            for value, reason in fills
            for cell in _cells_equal_to(value, stored, dtype)
        ]
        gaps += _outside_range(attributes, stored, dtype, convert)
    return Conventions(
        convert(np.zeros(1, dtype)).dtype,
        tuple(gaps),
        has_nan=is_netcdf,
        stored=stored,
        fills=tuple(value for value, _ in fills),
        packing=packing_of(attributes),
        is_unpacked=applied is not None,
    )


def file_conventions(attributes: Mapping[str, Any], stored: np.dtype, is_netcdf: bool) -> Conventions | None:
    """Return the conventions of a variable in a file, which unpack it, or ``None`` if it holds no numbers."""
    if value_dtype(stored).kind not in "biufc":
        return None
    aliases = {"nodata": attributes["fill_value"]} if "fill_value" in attributes else {}
    found = parse_conventions(aliases | dict(attributes), stored, is_netcdf)._replace(has_nan=True)
    factors = [numbers_in(attributes[name]) for name in PACKING if name in attributes]
    # Which axis a vector lies along is anybody's guess.
    if not found.packing or any(len(numbers) != 1 for numbers in factors):
        return found
    # This is xarray's choice of type, but that would scale by a whole number without widening.
    is_single = "scale_factor" in attributes and all(type(numbers[0]) is np.float32 for numbers in factors)
    is_long = found.dtype.kind in "iu" and found.dtype.itemsize == 4 and len(factors) == 2
    dtype = np.promote_types(found.dtype, float)
    dtype = np.dtype(np.float32) if is_single and not is_long and dtype.kind == "f" else dtype
    return found._replace(unpack=partial(unpacked, found.packing, dtype))


def signed_dtype(attributes: Mapping[str, Any], stored: np.dtype) -> np.dtype:
    """Return the type of the values, with the sign that ``_Unsigned`` gives to integers."""
    flag = _items(attributes.get("_Unsigned"))
    kind = {"true": "u", "false": "i"}.get(str(flag[0]).lower()) if flag else None
    if kind and stored.kind in "iu" and kind != stored.kind:
        return np.dtype(f"{kind}{stored.itemsize}")
    return value_dtype(stored)


def packing_of(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return ``scale_factor`` and ``add_offset``, where they change anything."""
    found = {name: numbers_in(attributes.get(name)) for name in PACKING}
    return {name: values[0] for name, values in found.items() if any(v != PACKING[name] for v in values)}


def unpacked(packing: Mapping[str, Any], dtype: np.dtype | None, cells: np.ndarray) -> np.ndarray:
    """Scale `cells` with the roundings of NetCDF's libraries, so that the results can be compared exactly."""
    cells = np.asarray(cells, dtype)
    cells = np.asarray(cells * packing.get("scale_factor", 1), dtype)
    return np.asarray(cells + packing.get("add_offset", 0), dtype)


def is_nan(cells: np.ndarray, _: Any) -> np.ndarray:
    """The test for a fill value of NaN, which equals nothing."""
    return np.isnan(cells)


def _items(attribute: Any) -> list[Any]:
    """Flatten an attribute, with text split into words."""
    if isinstance(attribute, bytes):
        attribute = attribute.decode(errors="replace")
    if isinstance(attribute, str):
        return attribute.replace(",", " ").replace("\0", " ").split()
    if isinstance(attribute, list | tuple | np.ndarray):
        parts = attribute.flat if isinstance(attribute, np.ndarray) else attribute
        return [item for part in parts for item in _items(part)]
    return [] if attribute is None else [attribute]


def numbers_in(attribute: Any, dtype: np.dtype | None = None) -> list[Any]:
    """Return the numbers in an attribute, whether or not they are written as text."""
    numbers = []
    for item in _items(attribute):
        if isinstance(item, int | float | complex | np.number):
            numbers.append(item)
        elif isinstance(item, str):
            with suppress(ValueError, struct.error):
                # In Zarr 3, xarray writes a float as its bytes in base 64.
                is_coded = item.endswith("=")
                numbers.append(struct.unpack("<d", base64.b64decode(item))[0] if is_coded else float(item))
    if dtype is not None and dtype.kind == "c" and len(numbers) == 2 and isinstance(attribute, list):
        return [complex(*numbers)]
    return numbers


def _with_sign(value: Any, stored: np.dtype, dtype: np.dtype) -> Any:
    """Return an attribute's `value` as a Python number, wrapped around if it has the stored sign."""
    value = value.item() if isinstance(value, np.generic) else value
    if dtype.kind in "iu" and fits_integer_type(value, stored):
        return np.array(int(value), stored).astype(dtype).item()
    return value


def fits_integer_type(value: Any, dtype: np.dtype) -> bool:
    """Say whether the integer type `dtype` holds `value` exactly."""
    return np.iinfo(dtype).min <= value <= np.iinfo(dtype).max and value % 1 == 0


def _cells_equal_to(value: Any, stored: np.dtype, dtype: np.dtype) -> set[Any]:
    """Return the cells that a fill value stands for, though it may be of another type."""
    if value.imag and dtype.kind != "c":
        return set()
    if dtype.kind in "iu":
        value = _with_sign(value, stored, dtype)
        return {int(value)} if fits_integer_type(value, dtype) else set()
    if value != value:
        return {np.nan}
    # A float32 1e20 may stand for the float64 1e20, which is another number.
    return (
        {dtype.type(value), dtype.type(str(value))} if isinstance(value, np.floating) else {dtype.type(value)}
    )


def _outside_range(
    attributes: Mapping[str, Any], stored: np.dtype, dtype: np.dtype, convert: Callable[..., Any]
) -> Iterator[Gap]:
    whole, least, most = (numbers_in(attributes.get(name)) for name in RANGE_NAMES)
    given = whole if len(whole) == 2 else least[:1] + most[:1]
    if not given or dtype.kind == "c":
        return
    names = ["valid_range"] if len(whole) == 2 else ["valid_min"] * bool(least) + ["valid_max"] * bool(most)
    reason = f"is outside its {' and '.join(names)} ({', '.join(map(str, given))})"
    ends = whole if len(whole) == 2 else [(least or [-np.inf])[0], (most or [np.inf])[0]]
    low, high = (_with_sign(end, stored, dtype) for end in ends)
    if not low <= high:
        return
    if dtype.kind in "iu":
        packing = PACKING | packing_of(attributes)
        if packing != PACKING and all(isinstance(end, float | np.floating) for end in given):
            # Against the convention, such bounds are often in unpacked units. Whole ones may be in either.
            packed = np.sort(
                np.rint((np.array(ends, float) - packing["add_offset"]) / packing["scale_factor"])
            )
            is_whole = all(end % 1 == 0 for end in given)
            low, high = (min(low, packed[0]), max(high, packed[1])) if is_whole else packed
        limits = np.iinfo(dtype)
        low, high = (min(limits.max, max(limits.min, end)) for end in (low, high))
        low, high = math.ceil(low), math.floor(high)
    low, high = np.sort(convert(np.array([low, high], dtype)))
    yield Gap(np.less, low, reason)
    yield Gap(np.greater, high, reason)
