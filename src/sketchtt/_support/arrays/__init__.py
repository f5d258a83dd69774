"""The dense arrays of other libraries, as plain numbers."""

from sketchtt._support.arrays.alignment import aligned_slices
from sketchtt._support.arrays.containers import declares_nan, opened_array, unwrap
from sketchtt._support.arrays.kinds import is_a, known_shape, numeric_dtype, value_dtype
from sketchtt._support.arrays.masks import refuse_masked
from sketchtt._support.arrays.missing import Missing
from sketchtt._support.arrays.plain import array_with_gaps, plain_array

__all__ = [
    "Missing",
    "aligned_slices",
    "array_with_gaps",
    "declares_nan",
    "is_a",
    "known_shape",
    "numeric_dtype",
    "opened_array",
    "plain_array",
    "refuse_masked",
    "unwrap",
    "value_dtype",
]
