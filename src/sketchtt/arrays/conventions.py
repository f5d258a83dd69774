"""What NetCDF's attributes say about stored numbers: their sign, their packing, and which are gaps."""

import math
from collections.abc import Callable, Container, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sketchtt.arrays.attributes import (
    PACKING,
    RANGE_NAMES,
    cells_equal_to,
    fits_integer_type,
    has_unsigned_range,
    numbers_in,
    packing_of,
    signed_dtype,
    with_sign,
)
from sketchtt.arrays.kinds import value_dtype

CF_FILL_NAMES = ("_FillValue", "missing_value")
FILL_NAMES = (*CF_FILL_NAMES, "nodata", "nodatavals")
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
    # Data that netCDF4 takes for gaps, or gives another sign. No goal changes or makes such cells.
    disputed: tuple[Gap, ...] = ()

    @property
    def ignored_packing(self) -> list[str]:
        """The names of the attributes that nobody applies."""
        return [] if self.is_unpacked or self.unpack else list(self.packing)

    def unpacked_dtype(self, dtype: np.dtype) -> np.dtype:
        """Return the type that cells of `dtype` have after `unpack`, if there is one."""
        return self.unpack(np.zeros(1, dtype)).dtype if self.unpack else dtype

    def changes(self, array: Any) -> bool:
        """Say whether decoding would mask or convert what `array` gives."""
        return bool(self.gaps or self.unpack) or self.dtype != getattr(array, "dtype", None)


def parse_conventions(
    attributes: Mapping[str, Any],
    stored: np.dtype,
    is_netcdf: bool = False,
    applied: Callable[[np.ndarray], np.ndarray] | None = None,
    masked: Container[str] = (),
) -> Conventions:
    """Interpret `attributes`.

    If the array's library converts `stored` numbers, `applied` does the same. The library may also have
    `masked` the fill values of some names.
    """
    dtype = signed_dtype(attributes, stored)
    disputed = []
    if has_unsigned_range(attributes, stored) and applied:
        attributes = {name: value for name, value in attributes.items() if name not in RANGE_NAMES}
    elif has_unsigned_range(attributes, stored):
        dtype = np.dtype(np.uint8)
        disputed.append(Gap(np.greater, dtype.type(127), "is negative to those who ignore the range"))
    if dtype.kind not in "iufc":
        return Conventions(dtype, has_nan=is_netcdf, stored=stored)
    fills = [
        (name, value, f"equals its {name} ({value!s})")
        for name in FILL_NAMES
        for value in numbers_in(attributes.get(name), dtype)
    ]
    if is_netcdf and (default := DEFAULT_FILLS.get(stored.str[1:])):
        reason = "equals NetCDF's default _FillValue for unwritten cells"
        own = numbers_in(attributes.get("_FillValue"))
        if "_FillValue" not in attributes and dtype == stored:
            fills.append(("default", default, reason))
        elif dtype.kind in "iu" and not applied and not any(fits_integer_type(v.real, stored) for v in own):
            disputed.append(Gap(np.equal, np.array(default, stored).astype(dtype)[()], reason))
    convert = applied or np.asarray
    with np.errstate(over="ignore"):
        gaps = [
            Gap(np.equal if cell == cell else is_nan, convert(np.array([cell], dtype))[0], reason)
            for name, value, reason in fills
            for cell in cells_equal_to(value, stored, dtype)
            if not (name in masked and cell == value and _is_blurred(np.array([cell], dtype), convert))
        ]
        gaps += _outside_range(attributes, stored, dtype, convert)
    return Conventions(
        convert(np.zeros(1, dtype)).dtype,
        tuple(gaps),
        has_nan=is_netcdf,
        stored=stored,
        fills=tuple(value for _, value, _ in fills),
        packing=packing_of(attributes),
        is_unpacked=applied is not None,
        disputed=tuple(disputed),
    )


def _is_blurred(cell: np.ndarray, convert: Callable[[np.ndarray], np.ndarray]) -> bool:
    """Say whether unpacking rounds a stored number and one of its neighbours to the same value."""
    if cell.dtype.kind == "c":
        return False
    ends = np.array([-np.inf, np.inf], cell.dtype) if cell.dtype.kind == "f" else None
    around = np.concatenate([cell - 1, cell + 1]) if ends is None else np.nextafter(cell, ends)
    return bool((convert(around) == convert(cell)).any())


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


def unpacked(packing: Mapping[str, Any], dtype: np.dtype | None, cells: np.ndarray) -> np.ndarray:
    """Scale `cells` with the roundings of NetCDF's libraries, so that the results can be compared exactly."""
    cells = np.asarray(cells, dtype)
    cells = np.asarray(cells * packing.get("scale_factor", 1), dtype)
    return np.asarray(cells + packing.get("add_offset", 0), dtype)


def is_nan(cells: np.ndarray, _: Any) -> np.ndarray:
    """The test for a fill value of NaN, which equals nothing."""
    return np.isnan(cells)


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
    low, high = (with_sign(end, stored, dtype) for end in ends)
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
