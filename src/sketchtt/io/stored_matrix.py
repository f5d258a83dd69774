"""Sparse matrices in the compressed layouts that SciPy and MATLAB store."""

from typing import Any

from sketchtt.sparse_tensor import SparseTensor


def from_stored_matrix(matrix: Any) -> SparseTensor:
    """Convert a SciPy sparse array whose index arrays came from a file, and so may be damaged."""
    if hasattr(matrix, "check_format"):
        # SciPy's conversions follow these pointers without checking them.
        pointers = matrix.indptr
        if (pointers[1:] < pointers[:-1]).any():
            raise ValueError("the index pointers of its sparse matrix are damaged")
        matrix.check_format(full_check=True)
    entries = matrix.tocoo()
    return SparseTensor(entries.coords, entries.data, entries.shape)
