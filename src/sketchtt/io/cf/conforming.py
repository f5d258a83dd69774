"""New steps as cells that mean the same under the attributes of the variable to which they are appended."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sketchtt.arrays.attributes import has_time_units
from sketchtt.arrays.conventions import DEFAULT_FILLS, PACKING, RANGE_NAMES
from sketchtt.io.cf.conforming_cells import Converted, numbers, objects, times
from sketchtt.io.cf.objects import respelled
from sketchtt.io.cf.time_counting import PROLEPTIC, Counting, calendar_named
from sketchtt.io.cf.times import native_counting
from sketchtt.io.datasets.mapped import mapped
from sketchtt.io.datasets.model import Dataset, StoredVariable
from sketchtt.io.datasets.native_values import kind_of
from sketchtt.io.datasets.repacking import conversion_in
from sketchtt.labels.coding import are_equal

Converter = Callable[[np.ndarray], Converted]
_MEANINGS = ("flag_values", "flag_masks", "flag_meanings", "enum")
_CALENDARS = ("month_lengths", "leap_year", "leap_month")
_PARENTS: WeakKeyDictionary[Dataset, dict[tuple[str, Any], StoredVariable]] = WeakKeyDictionary()


class Mismatch(ValueError):
    """A variable cannot be given the form of the stored one."""


def conformed(new: StoredVariable, new_set: Dataset, old: StoredVariable, old_set: Dataset) -> StoredVariable:
    """Return `old` with the values of `new`, or raise a `Mismatch` that names the difference.

    Each variable comes with its data set. A cell that cannot be converted exactly raises as it is read.
    """
    if new.dims != old.dims:
        if (text := respelled(new, old)) is None:
            raise Mismatch(f"{old.path!r} has the dimensions {old.dims}, not {new.dims}")
        new = replace(new, dims=old.dims, values=text)
    given, wanted = _described(new, new_set), _described(old, old_set)
    forms = [(v.values.dtype, v.encoding.get("native")) for v in (new, old)]
    is_alike = forms[0][0] == forms[1][0] and are_equal(forms[0][1], forms[1][1])
    if is_alike and _agree(given, wanted) and _gap_tests(new) == _gap_tests(old):
        return replace(old, values=new.values)
    try:
        converter = _converter(new, given, old, wanted)
    except ValueError as error:
        raise Mismatch(f"the variable {old.path!r} differs from the stored one: {error}") from None
    keys = [key for key in {**given, **wanted} if not _agree(given, wanted, key)]
    differences = [_difference(key, given, wanted) for key in keys]
    if forms[0][0] != forms[1][0]:
        differences.append(f"its type is {_type_of(new)}, but the file's is {_type_of(old)}")
    if forms[1][0].kind == "U":
        differences.append("text that may get longer must be compressed as objects, with astype(object)")
    if has_time_units(wanted):
        differences.append("a file that is made from an xarray Dataset takes any dates")
    message = f"a value of the variable {old.path!r} would change in the stored form"
    convert = partial(_exactly, converter, f"{message}: {'; '.join(differences)}" if differences else message)
    return replace(old, values=mapped(new.values, convert, old.values.dtype))


def _exactly(converter: Converter, message: str, block: np.ndarray) -> np.ndarray:
    cells, is_same = converter(block)
    if not np.all(is_same):
        raise Mismatch(message)
    return cells


def _described(variable: StoredVariable, dataset: Dataset) -> dict[str, Any]:
    """Return the attributes that say what the cells mean."""
    attrs = {
        **variable.attrs,
        **{key: variable.encoding[key] for key in ("enum",) if key in variable.encoding},
    }
    if kind_of(variable) == "packed":
        attrs |= conversion_in(variable.encoding)
    elif kind_of(variable) == "masked":
        attrs["_FillValue"] = variable.encoding["native"]["fill"]
    elif variable.conventions and variable.conventions.unpack:
        attrs |= variable.conventions.packing
    if "units" not in attrs and (parent := _parents(dataset).get((variable.group, variable.name))):
        attrs = {key: parent.attrs[key] for key in ("units", "calendar") if key in parent.attrs} | attrs
    kept = {key: attrs[key] for key in ("units", *RANGE_NAMES, *_MEANINGS, *_CALENDARS) if key in attrs}
    if has_time_units(kept):
        kept["calendar"] = calendar_named(attrs.get("calendar"))
    return kept | conversion_in(attrs)


def _parents(dataset: Dataset) -> dict[tuple[str, Any], StoredVariable]:
    """Map bounds to the variables of dates whose units they take."""
    if dataset not in _PARENTS:
        dated = (v for v in dataset.variables if has_time_units(v.attrs))
        keys = ("bounds", "climatology")
        _PARENTS[dataset] = {(v.group, str(v.attrs[key])): v for v in dated for key in keys if key in v.attrs}
    return _PARENTS[dataset]


def _agree(given: dict[str, Any], wanted: dict[str, Any], key: str | None = None) -> bool:
    if key is None:
        return all(_agree(given, wanted, key) for key in {**given, **wanted})
    first, second = (np.asarray(described.get(key)) for described in (given, wanted))
    if key in PACKING and first.dtype != second.dtype:
        return False
    if first.dtype.names or second.dtype.names or first.dtype == object:
        return are_equal(first, second)
    pairs = zip(first.ravel().tolist(), second.ravel().tolist(), strict=False)
    return first.size == second.size and all(a == b or (a != a and b != b) for a, b in pairs)


def _require_same(given: dict[str, Any], wanted: dict[str, Any], *keys: str) -> None:
    for key in keys:
        if not _agree(given, wanted, key):
            raise ValueError(_difference(key, given, wanted))


def _difference(key: str, given: dict[str, Any], wanted: dict[str, Any]) -> str:
    first, second = (
        repr(np.asarray(part[key]).tolist()) if key in part else "absent" for part in (given, wanted)
    )
    return f"its {key} is {first}, but the file's is {second}"


def _type_of(variable: StoredVariable) -> str:
    note = variable.encoding.get("native", {"kind": "packed"})
    return str(variable.values.dtype if note["kind"] == "packed" else note.get("dtype", note["kind"]))


def _gap_tests(variable: StoredVariable) -> set[Any]:
    gaps = variable.conventions.gaps if variable.conventions else ()
    return {(gap.test, gap.value) for gap in gaps if gap.value == gap.value}


def _converter(
    new: StoredVariable, given: dict[str, Any], old: StoredVariable, wanted: dict[str, Any]
) -> Converter:
    _require_same(given, wanted, *_MEANINGS, *_CALENDARS)
    mismatch = f"its type is {_type_of(new)}, but the file's is {_type_of(old)}"
    if (
        new.conventions
        and old.conventions
        and _agree(given, wanted, "units")
        and _agree(given, wanted, "calendar")
    ):
        pair = [new.conventions, old.conventions]
        if pair[0].ignored_packing or pair[1].ignored_packing:
            # Then only the stored numbers can be compared.
            _require_same(given, wanted, *PACKING)
            pair = [conventions._replace(unpack=None) for conventions in pair]
        return partial(numbers, pair[0], pair[1], conversion_in(wanted), old.values.dtype)
    source, target = _counting(new, given, old), _counting(old, wanted, new)
    if source and target and (source.calendar is None) == (target.calendar is None):
        calendars = [source.calendar, target.calendar]
        # These two agree on what time it is, though not on what to call early days.
        if calendars[0] != calendars[1] and set(calendars) != {"standard", PROLEPTIC}:
            raise ValueError("its calendar is {!r}, but the file's is {!r}".format(*calendars))
        return partial(times, source, target)
    _require_same(given, wanted, "units")
    notes = [variable.encoding.get("native") for variable in (new, old)]
    is_text = [v.values.dtype.kind in "OU" or kind_of(v) == "category" for v in (new, old)]
    kinds = {(variable.values.dtype.kind, kind_of(variable)) for variable in (new, old)}
    if not all(is_text) and kinds != {("S", None)}:
        raise ValueError(mismatch)
    return partial(objects, notes[0], notes[1], old.values.dtype)


def _counting(variable: StoredVariable, described: dict[str, Any], other: StoredVariable) -> Counting | None:
    if variable.conventions is None:
        return native_counting(variable)
    read_as = other.values.dtype if other.values.dtype.kind in "mM" else None
    units, conversion = str(described.get("units")), conversion_in(described)
    dtype = variable.values.dtype
    if any(gap == (np.equal, DEFAULT_FILLS.get(dtype.str[1:])) for gap in _gap_tests(variable)):
        conversion.setdefault("_FillValue", DEFAULT_FILLS[dtype.str[1:]])
    counting = Counting(dtype, described.get("calendar"), units, conversion, read_as)
    try:
        _ = counting.scale
    except ValueError:
        return None
    # A length of time in other units is refused like any other quantity, unless one side is NumPy's.
    return counting if counting.calendar or read_as is not None else None
