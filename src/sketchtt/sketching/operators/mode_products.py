"""The product of hash tables with one axis of a dense or a sparse array."""

import math
from collections.abc import Sequence

import numpy as np

from sketchtt._kernels.dispatch import kernels
from sketchtt._support.memory import require_memory
from sketchtt.sketching.hashes import Tables
from sketchtt.sketching.operators.operands import Operand, for_kernel, is_sparse
from sketchtt.sketching.operators.tables import tables_at, tables_of_cells
from sketchtt.train.cores import core_type


def mode_product(tables: Sequence[Tables], size: int, array: Operand, axis: int) -> Operand:
    """Sketch the `axis` that has an index for each cell. A sparse matrix stays sparse; a vector does not."""
    if not is_sparse(array):
        sketch = _dense_product(tables_of_cells(tables, size), size, array, axis)
    else:
        require_memory(64 * array.nnz + 16 * size, "the sketch")
        sketch = _summed(_hashed_entries(tables, size, array, axis), axis)
    return sketch.astype(core_type(array.dtype), copy=False)


def sketched_columns(tables: Tables, size: int, matrix: Operand) -> np.ndarray:
    """Return the CountSketch of each column, dense and in double precision."""
    if is_sparse(matrix):
        return _hashed_entries([tables], size, matrix.tocoo(), 0).toarray("F")
    return _dense_product(tables, size, matrix, 0)


def _dense_product(tables: Tables, size: int, array: np.ndarray, axis: int) -> np.ndarray:
    before, length, after = array.shape[:axis], array.shape[axis], array.shape[axis + 1 :]
    core = for_kernel(array).reshape(math.prod(before), length, math.prod(after))
    require_memory(core.nbytes // length * size, "the sketch")
    out = np.empty((len(core), core.shape[2], size), core.dtype)
    if out.size:
        kernels().count_sketch_core(core, *tables, out)
    return out.transpose(0, 2, 1).reshape(*before, size, *after)


def _hashed_entries(tables: Sequence[Tables], size: int, entries: Operand, axis: int) -> Operand:
    """Return the sketch in COO format, with the entries that share a bucket not yet summed."""
    coords, shape = list(entries.coords), list(entries.shape)
    coords[axis], signs = tables_at(tables, size, coords[axis])
    shape[axis] = size
    return type(entries)((signs * for_kernel(entries.data), tuple(coords)), shape=tuple(shape))


def _summed(entries: Operand, axis: int) -> Operand:
    if entries.ndim == 1:
        return entries.toarray()
    if math.prod(entries.shape) <= entries.nnz:
        # Summing in a dense array that is no larger saves sorting the entries.
        entries = type(entries)(entries.toarray())
    if entries.ndim == 2:
        # Only the sketched axis is known to be short enough for a pointer to each index.
        return entries.tocsc() if axis else entries.tocsr()
    entries.sum_duplicates()
    return entries
