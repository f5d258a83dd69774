"""The dense arrays of other libraries, as plain numbers."""

from sketchtt.arrays.alignment import aligned_slices
from sketchtt.arrays.containers import declares_nan, is_mapped, opened_array, unwrap
from sketchtt.arrays.kinds import is_a, known_shape, numeric_dtype, value_dtype
from sketchtt.arrays.masks import refuse_masked
from sketchtt.arrays.missing import Missing
from sketchtt.arrays.plain import array_with_gaps, plain_array

__all__ = [
    "Missing",
    "aligned_slices",
    "array_with_gaps",
    "declares_nan",
    "is_a",
    "is_mapped",
    "known_shape",
    "numeric_dtype",
    "opened_array",
    "plain_array",
    "refuse_masked",
    "unwrap",
    "value_dtype",
]
