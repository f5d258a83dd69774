"""The one way in: whatever a user hands over becomes a `Variable`."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sketchtt import arrays
from sketchtt._support.axes import cells_key, require_axes
from sketchtt._support.memory import require_memory
from sketchtt._support.notices import warn_caller
from sketchtt._support.printable import printable_errors
from sketchtt.arrays import Conventions, DecodedArray, Missing, is_a
from sketchtt.arrays.kinds import SEQUENCES
from sketchtt.arrays.libraries import conventions_of
from sketchtt.io.datasets.from_xarray import dataset_of_groups, dataset_of_xarray
from sketchtt.io.datasets.model import Dataset
from sketchtt.io.datasets.roles import choose_variable, only
from sketchtt.io.dispatch import omitted_from, read_dataset, read_file
from sketchtt.io.missing import checked_missing
from sketchtt.io.saved import is_saved, read_saved
from sketchtt.io.small_files.reading import dataset_in
from sketchtt.io.variable import Slices, Variable
from sketchtt.io.weights import checked_weights
from sketchtt.labels.with_xarray import labels_of, labels_or_default
from sketchtt.sketching.sketch import Sketch
from sketchtt.sparse_tensor import SparseTensor, as_sparse, averaged
from sketchtt.stt.file import File, is_stt, open_file
from sketchtt.train import TensorTrain
from sketchtt.train.gaps.gap_map import Blanked

_DECLARED = Missing()


def open_variable(
    data: Any,
    missing: Any = None,
    axis: int | None = None,
    takes_gaps: bool = True,
    weights: Any = None,
    **read_options: Any,
) -> Variable:
    """Open any input without reading its cells. Unless the caller `takes_gaps`, they will be refused."""
    options = _given(read_options)
    # The commonest input is told apart first, since on a small one the other tests would show in the time.
    is_plain = type(data) is np.ndarray and data.dtype.kind in "iuf" and data.dtype.isbuiltin == 1
    if is_plain and missing is None and axis is None and weights is None and not options:
        return Variable(data, None, None, _DECLARED if takes_gaps else None)
    given = read_variable(data, **options)
    if missing is not None or weights is not None:
        _require_cells(given.values, axis, "weights" if missing is None else "missing")
    rule = checked_missing(missing, given.labels) if takes_gaps else None
    values, conventions = arrays.unwrap(given.values)
    conventions = given.conventions or conventions
    if rule is not None and (declared := conventions or _first_conventions(values)) and declared.has_nan:
        rule = replace(rule, has_nan=True)
    values, rule = _as_known_kind(values, rule, axis)
    if axis is not None and not isinstance(values, Slices):
        warn_caller("axis has no effect here: this input is not an iterator of slices")
    if rule is not None and rule.mask is not None:
        rule = rule.fitted_to(tuple(values.shape))
    opened = given._replace(values=values, missing=rule, conventions=conventions)
    return (
        opened if weights is None else opened._replace(weights=checked_weights(weights, given.values, opened))
    )


@printable_errors()
def read_variable(data: Any, **read_options: Any) -> Variable:
    """Take the first step of `open_variable`: a path, a table or a Dataset gives its values and labels."""
    options = _given(read_options)
    is_path = isinstance(data, str | os.PathLike)
    if (is_path and not is_saved(data)) or (options and is_a(data, "pandas", "DataFrame")):
        data, is_path, options = read_file(data, options), False, {}
    elif is_a(data, "xarray", "Dataset") and options.keys() <= {"key"}:
        name = _variable_of(data, options.get("key"))
        return Variable(data[name], labels_of(data[name], data.attrs))
    if is_path and options.keys() <= {"key"}:
        return read_saved(data, **options)
    if options:
        raise ValueError(f"{next(iter(options))} applies only to the path of a data file")
    if isinstance(data, Variable):
        return data
    labels = labels_of(data)
    if labels is None and isinstance(data, DecodedArray) and data.conventions.ignored_packing:
        # Without its factors, the result could never be unpacked.
        labels = replace(labels_or_default(None, data.ndim), attrs=dict(data.conventions.packing))
    return Variable(data, labels)


@printable_errors()
def open_dataset(data: Any, options: Mapping[str, Any]) -> Dataset | None:
    """Open all that `data` holds, as it is stored, or return ``None`` if `open_variable` loses nothing of it.

    With the option ``key``, the other main variables are left out.
    """
    if type(data) is np.ndarray or "axis" in (options := _given(dict(options))):
        return None
    key, is_path = options.get("key"), isinstance(data, str | os.PathLike)

    def selected(dataset: Dataset) -> Dataset:
        return dataset if key is None else only(dataset, choose_variable(dataset, key))

    if is_path and not is_saved(data):
        dataset = read_dataset(data, options)
        return dataset if dataset is None or dataset.main else selected(dataset)
    if options.keys() - {"key"}:
        return None
    if is_a(data, "xarray", "Dataset", "DataTree") or (is_a(data, "xarray", "DataArray") and key is None):
        return dataset_of_xarray(data, selected)
    if isinstance(data, DecodedArray) and data.stored_file and key is None:
        return only(data.stored_file, next(v for v in data.stored_file.variables if v.values is data.stored))
    file = open_file(data) if is_path and is_stt(data) else data
    return selected(dataset_in(file)) if isinstance(file, File) and file.descriptions[0] else None


def omissions_of(data: Any, options: Mapping[str, Any]) -> list[str]:
    """Name what `data` holds that is lost however it is opened."""
    is_file = isinstance(data, str | os.PathLike) and not is_saved(data)
    return omitted_from(data, _given(dict(options))) if is_file else []


def as_dense(variable: Variable) -> Variable:
    """Return an opened variable in a form that has every cell."""
    data, missing = variable.values, variable.missing or _DECLARED
    if isinstance(data, Sketch):
        raise TypeError("a Sketch does not hold the cells that compress needs; give it to decompose")
    if isinstance(data, TensorTrain):
        # As a lazy array, it is expanded block by block.
        lazy = Blanked(data, variable.gaps) if variable.gaps else DecodedArray(data, Conventions(data.dtype))
        return variable._replace(values=lazy, gaps=None)
    if not isinstance(data, SparseTensor):
        return variable
    require_axes(data.ndim, "the dense form of the sparse tensor")
    data = averaged(data) if missing.is_unlisted else data
    nbytes = math.prod(data.shape) * (data.dtype.itemsize + 1)
    require_memory(nbytes, "the dense form of the sparse tensor", "use decompose")
    cells, mask = np.zeros(data.shape, data.dtype), np.full(data.shape, missing.is_unlisted)
    listed = cells_key(data.coords, data.shape)
    cells[listed], mask[listed], mask[cells_key(data.gaps, data.shape)] = data.values, False, True
    values = np.ma.array(cells, mask=mask) if mask.any() else cells
    return variable._replace(values=values, missing=replace(missing, is_unlisted=False))


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _first_conventions(data: Any) -> Conventions | None:
    """The first item of a list says for all whether NaN is a gap."""
    return _first_conventions(data[0]) if isinstance(data, SEQUENCES) and data else conventions_of(data)


def _variable_of(dataset: Any, key: str | None) -> Any:
    try:
        return choose_variable(dataset_of_groups({"/": dataset}, "xarray"), key).name
    except ValueError as error:
        raise (ValueError if key else TypeError)(f"cannot take the xarray Dataset: {error}") from None


def _require_cells(data: Any, axis: int | None, name: str) -> None:
    """Refuse the argument `name` for an input that cannot have gaps."""
    if isinstance(data, Sketch | TensorTrain):
        raise ValueError(f"{name} applies to data, not to a train or a sketch")
    if isinstance(data, Iterator) or (axis is not None and not hasattr(data, "shape")):
        raise ValueError(
            f"an iterator of slices can be read only once, which is too few for {name}=; "
            "pass an array, a Dask array or a file"
        )


def _as_known_kind(data: Any, missing: Missing | None, axis: int | None) -> tuple[Any, Missing | None]:
    """Return `data` as one of the kinds of values that a `Variable` holds."""
    if isinstance(data, Sketch):
        return data, missing
    data = TensorTrain(data) if is_a(data, "tensorly", "TTTensor") else data
    if (sparse := as_sparse(data, missing)) is not None:
        if missing and missing.covers_unlisted(getattr(data, "fill_value", 0)):
            missing = replace(missing, is_unlisted=True)
        return sparse, missing
    if axis is not None:
        if hasattr(data, "shape") or not isinstance(data, Iterable):
            raise ValueError("axis applies only to an iterator of slices")
        return Slices(data, axis), None
    if isinstance(data, TensorTrain):
        return data, missing
    if missing and missing.is_unlisted:
        raise ValueError(
            "missing='unlisted' applies only to sparse data and tables; this input lists every cell"
        )
    if isinstance(data, Iterator):
        raise TypeError("an iterator of slices needs axis=, the mode along which the slices lie")
    if _is_lazy(data):
        return data, missing
    return (arrays.plain_array if missing is None else arrays.array_with_gaps)(data, "the data"), missing


def _is_lazy(data: Any) -> bool:
    if isinstance(data, np.ndarray | np.generic):
        return arrays.is_mapped(data)
    has_cells = isinstance(getattr(data, "dtype", None), np.dtype) and hasattr(data, "shape")
    is_sliced = hasattr(data, "slice_axis") or (has_cells and hasattr(data, "__getitem__"))
    return is_sliced and not is_a(data, "pandas") and data.shape != () and 0 not in (data.shape or ())
