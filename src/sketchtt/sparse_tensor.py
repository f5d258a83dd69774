"""A tensor stored as its entries, checked once so that kernels can trust it."""

import math
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sketchtt._kernels.sorting import first_of_each_cell, is_sorted, sort_entries
from sketchtt._support.axes import cells_key, require_axes
from sketchtt._support.memory import require_memory
from sketchtt._support.threads import resolve_workers, run_parallel, threads_for
from sketchtt.arrays import Missing, is_a
from sketchtt.arrays.masks import GAP_ADVICE
from sketchtt.labels import Labels

# Trains of more modes would take minutes to fit, so a longer line of text is taken for a mistake.
MAX_ORDER = 1024
MAX_MODE_SIZE = 2**31 - 1


class SparseTensor:
    """A tensor given by the coordinates and values of its entries; every other cell is zero.

    The entries are copied and sorted, with mode 0 slowest, and those with equal coordinates are summed.
    With ``missing="unlisted"`` they are samples of one cell, and are averaged instead. Time and memory are
    linear in the number of entries, whatever the shape. The result cannot be changed.

    Parameters
    ----------
    coords : array_like of int, shape (d, nnz)
        The 0-based indices, one row a mode. The order d is at most 1024.
    values : array_like, shape (nnz,)
        Finite numbers. Single precision is kept; integers and booleans become float64.
    shape : sequence of int, optional
        The mode sizes, each at most 2**31 - 1. By default, one more than the largest index of each mode.

    Examples
    --------
    >>> x = SparseTensor([[1, 0, 1], [2, 0, 2]], [1.0, 5.0, 2.0])
    >>> x.to_array()
    array([[5., 0., 0.],
           [0., 0., 3.]])
    """

    __slots__ = ("_coords", "_gaps", "_is_reordered", "_labels", "_repeats", "_shape", "_values")

    def __init__(self, coords: ArrayLike, values: ArrayLike, shape: Iterable[int] | None = None) -> None:
        sizes = None if shape is None else checked_shape(shape)
        indices = _index_table(coords, sizes)
        numbers = _floating_values(values, indices.shape)
        self._shape = _enclosing_shape(indices, sizes)
        if (entry := _first_not_finite(numbers)) is not None:
            raise ValueError(f"{_name_entry(indices, entry)} is {numbers[entry]}; values must be finite")
        indices, given, is_reordered = _sorted_copy(indices, numbers, self._shape)
        indices, numbers, starts = _sum_duplicates(indices, given)
        self._repeats = None if starts is None else (starts, given)
        self._coords, self._values = _read_only(indices), _read_only(numbers)
        self.__setstate__((np.empty((len(indices), 0), np.int64), None, is_reordered))

    @property
    def coords(self) -> NDArray[np.int64]:
        """The distinct coordinates in lexicographic order, shaped (d, nnz)."""
        return self._coords.view()

    @property
    def values(self) -> NDArray[Any]:
        """The value at each column of `coords`."""
        return self._values.view()

    @property
    def gaps(self) -> NDArray[np.int64]:
        """The coordinates of the cells that a table lists without a value, shaped (d, count)."""
        return self._gaps.view()

    @property
    def labels(self) -> Labels | None:
        """What the indices stand for, if the tensor was read from a table."""
        return self._labels

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each mode."""
        return self._shape

    @property
    def ndim(self) -> int:
        """The order: the number of modes."""
        return len(self._shape)

    @property
    def nnz(self) -> int:
        """The number of stored entries, explicit zeros included."""
        return len(self._values)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values: float32, float64, complex64 or complex128."""
        return self._values.dtype

    def to_array(self) -> NDArray[Any]:
        """Return the tensor as a dense array.

        Returns
        -------
        numpy.ndarray
            A new array of this shape and type, with NaN in any `gaps`.

        Raises
        ------
        MemoryError
            If the array would not fit in memory. The message gives its size.
        """
        require_axes(self.ndim, "the dense array")
        require_memory(math.prod(self.shape) * self.dtype.itemsize, f"a dense array of shape {self.shape}")
        dense = np.zeros(self.shape, self.dtype)
        dense[cells_key(self._coords, self.shape)] = self._values
        dense[cells_key(self._gaps, self.shape)] = np.nan
        return dense

    def __repr__(self) -> str:
        return f"SparseTensor(shape={self.shape}, nnz={self.nnz}, dtype={self.dtype})"

    def __reduce__(self) -> tuple[Any, ...]:
        samples, state = samples_of(self), (self._gaps, self._labels, self._is_reordered)
        return type(self), (samples.coords, samples.values, self._shape), state

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._gaps, self._labels, self._is_reordered = _read_only(state[0]), state[1], any(state[2:])


class Samples(NamedTuple):
    """The entries of a tensor as they were given, but sorted. Those of a cell begin at its `starts`."""

    cells: NDArray[np.int64]
    starts: NDArray[np.intp] | None
    values: NDArray[Any]
    is_reordered: bool

    @property
    def counts(self) -> Any:
        """The number of samples of each cell."""
        return 1 if self.starts is None else np.diff(self.starts, append=len(self.values))

    @property
    def coords(self) -> NDArray[np.int64]:
        return self.cells if self.starts is None else np.repeat(self.cells, self.counts, axis=1)

    def sums(self, numbers: NDArray[Any]) -> NDArray[Any]:
        """Add a number for each sample up to one for each cell."""
        return numbers if self.starts is None else np.add.reduceat(numbers, self.starts)


def samples_of(tensor: SparseTensor) -> Samples:
    """Return the entries of `tensor` before any were summed."""
    starts, values = tensor._repeats or (None, tensor._values)
    return Samples(tensor._coords, starts, values, tensor._is_reordered)


def averaged(tensor: SparseTensor) -> SparseTensor:
    """Return `tensor` with the mean in place of the sum, where a cell has several entries."""
    if (samples := samples_of(tensor)).starts is None:
        return tensor
    sums = samples.sums(samples.values.astype(np.promote_types(tensor.dtype, float)))
    means = SparseTensor(tensor.coords, (sums / samples.counts).astype(tensor.dtype), tensor.shape)
    means.__setstate__((tensor.gaps, tensor.labels))
    return means


def with_gaps(coords: Any, values: Any, shape: Iterable[int], labels: Labels | None = None) -> SparseTensor:
    """Return a tensor in which a cell whose entries are all NaN is a gap."""
    coords, is_nan = np.asarray(coords), np.isnan(values)
    tensor = SparseTensor(coords[:, ~is_nan], values[~is_nan], shape)
    gaps = tensor.gaps
    if is_nan.any():
        counts = SparseTensor(coords, ~is_nan, tensor.shape)
        gaps = counts.coords[:, counts.values == 0]
    tensor.__setstate__((gaps, labels, tensor._is_reordered))
    return tensor


def as_sparse(obj: Any, missing: Missing | None = None) -> SparseTensor | None:
    """Convert a sparse object of SciPy, pydata/sparse or pyttb; return ``None`` for anything else.

    Gaps are refused unless `missing` is given.
    """
    if isinstance(obj, SparseTensor):
        if missing is None and obj.gaps.size:
            raise ValueError(f"the cell at {tuple(obj.gaps[:, 0].tolist())} has no value; {GAP_ADVICE}")
        return obj
    if (listing := listing_of(obj)) is None:
        return None
    if (fill := getattr(obj, "fill_value", 0)) != 0 and not (missing and missing.covers_unlisted(fill)):
        raise ValueError(
            f"a sparse array must have the fill value 0, not {fill}; "
            "if its unlisted cells are gaps, say so with missing='unlisted'"
        )
    return (with_gaps if missing and missing.has_nan else SparseTensor)(*listing, obj.shape)


def listing_of(obj: Any) -> tuple[Any, Any] | None:
    """Return the coordinates and the values of another library's sparse object, in its own order."""
    if is_a(obj, "scipy") and hasattr(obj, "tocoo"):
        entries = obj.tocoo()
    elif is_a(obj, "sparse") and hasattr(obj, "asformat"):
        entries = obj.asformat("coo")
    elif is_a(obj, "pyttb", "sptensor"):
        return obj.subs.reshape(-1, len(obj.shape)).T, obj.vals.reshape(-1)
    else:
        return None
    return entries.coords, entries.data


def checked_shape(shape: Iterable[int]) -> tuple[int, ...]:
    """Return `shape` as a tuple of Python integers within the limits of a sparse tensor."""
    try:
        sizes = tuple(operator.index(size) for size in shape)
    except TypeError:
        raise TypeError(f"shape must be a sequence of integers, not {shape!r}") from None
    _check_order(len(sizes))
    for mode, size in enumerate(sizes):
        if not 1 <= size <= MAX_MODE_SIZE:
            raise ValueError(f"mode {mode} has size {size}; sizes must be from 1 to {MAX_MODE_SIZE}")
    return sizes


def _check_order(order: int) -> None:
    if not 1 <= order <= MAX_ORDER:
        raise ValueError(f"the data must have from 1 to {MAX_ORDER} modes, not {order}")


def _index_table(coords: ArrayLike, shape: tuple[int, ...] | None) -> NDArray[Any]:
    try:
        indices = np.asarray(coords)
    except ValueError:
        raise ValueError("coords must have shape (d, nnz), but its rows differ in length") from None
    if indices.shape == (0,) and shape is not None:
        indices = indices.reshape(len(shape), 0)
    if indices.ndim != 2:
        raise ValueError(f"coords must have shape (d, nnz), one row a mode, not {indices.shape}")
    if shape is not None and len(shape) != len(indices):
        raise ValueError(f"shape {shape} needs coords of shape ({len(shape)}, nnz), not {indices.shape}")
    if indices.dtype.kind == "f":
        fractional = (~np.isfinite(indices) | (indices != np.floor(indices))).any(axis=0)
        if fractional.any():
            raise ValueError(
                f"{_name_entry(indices, fractional.argmax())} has an index that is not an integer"
            )
    elif indices.dtype.kind not in "iu":
        raise TypeError(f"coords must be integers from 0 to {MAX_MODE_SIZE - 1}, not of type {indices.dtype}")
    return indices


def _floating_values(values: ArrayLike, coords_shape: tuple[int, ...]) -> NDArray[Any]:
    if np.ma.is_masked(values):
        raise ValueError("values has masked entries; fill them in or leave them out")
    numbers = np.asarray(values)
    if numbers.shape != coords_shape[1:]:
        hint = "; transpose coords" if numbers.shape == coords_shape[:1] else ""
        raise ValueError(
            f"coords of shape (d, nnz) = {coords_shape} needs {coords_shape[1]} values, "
            f"but values has shape {numbers.shape}{hint}"
        )
    kind, size = numbers.dtype.kind, numbers.dtype.itemsize
    if kind not in "biufc":
        raise TypeError(f"values must be numbers, not of type {numbers.dtype}")
    if kind == "c":
        return numbers.astype(np.complex64 if size == 8 else np.complex128, copy=False)
    return numbers.astype(np.float32 if kind == "f" and size <= 4 else np.float64, copy=False)


def _enclosing_shape(indices: NDArray[Any], shape: tuple[int, ...] | None) -> tuple[int, ...]:
    """Check each index against `shape`, or return the smallest shape that holds them all."""
    _check_order(len(indices))
    if indices.size == 0:
        if shape is None:
            raise ValueError("a sparse tensor without entries needs a shape")
        return shape
    extents = []
    for mode, row in enumerate(indices):
        size = MAX_MODE_SIZE if shape is None else shape[mode]
        lowest, highest = int(row.min()), int(row.max())
        if lowest < 0 or highest >= size:
            entry = row.argmin() if lowest < 0 else row.argmax()
            raise ValueError(
                f"{_name_entry(indices, entry)} is out of range: mode {mode} runs from 0 to {size - 1}"
            )
        extents.append(highest + 1)
    return shape or tuple(extents)


def _name_entry(indices: NDArray[Any], entry: int | np.integer[Any]) -> str:
    return f"entry {entry} at {tuple(indices[:, entry].tolist())}"


def _first_not_finite(values: NDArray[Any]) -> int | None:
    finite = np.isfinite(values)
    return None if finite.all() else int(finite.argmin())


def _sorted_copy(
    indices: NDArray[Any], values: NDArray[Any], shape: tuple[int, ...]
) -> tuple[NDArray[np.int64], NDArray[Any], bool]:
    """Return the entries in order, and whether that differs from theirs."""
    if indices.dtype not in (np.int32, np.int64) or not indices.flags.aligned:
        indices = indices.astype(np.int32)
    if is_sorted(indices):
        return np.array(indices, np.int64, order="C"), values.copy(), False
    threads = threads_for(len(values), resolve_workers(None))
    coords, values = sort_entries(indices, values, shape, threads, run_parallel)
    return coords, values, True


def _sum_duplicates(
    coords: NDArray[np.int64], values: NDArray[Any]
) -> tuple[NDArray[np.int64], NDArray[Any], NDArray[np.intp] | None]:
    """Return the cells and their sums, and where each cell's entries begin if any has several."""
    first = first_of_each_cell(coords)
    if first.all():
        return coords, values, None
    starts = np.flatnonzero(first)
    with np.errstate(over="ignore", invalid="ignore"):
        # Single precision would lose small terms of a long sum.
        sums = np.add.reduceat(values, starts, dtype=np.promote_types(values.dtype, np.float64))
        sums = sums.astype(values.dtype, copy=False)
    coords = coords.take(starts, axis=1)
    if (entry := _first_not_finite(sums)) is not None:
        raise ValueError(
            f"the sum of the entries at {tuple(coords[:, entry].tolist())} overflows {sums.dtype}"
        )
    return coords, sums, starts


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array
