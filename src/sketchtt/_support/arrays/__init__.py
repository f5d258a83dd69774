"""The dense arrays of other libraries, as plain numbers."""

from sketchtt._support.arrays.containers import opened_array, unwrap
from sketchtt._support.arrays.kinds import is_a, known_shape, numeric_dtype, value_dtype
from sketchtt._support.arrays.labels import aligned_slices
from sketchtt._support.arrays.plain import plain_array

__all__ = [
    "aligned_slices",
    "is_a",
    "known_shape",
    "numeric_dtype",
    "opened_array",
    "plain_array",
    "unwrap",
    "value_dtype",
]
