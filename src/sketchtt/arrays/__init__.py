"""The dense arrays of other libraries, as plain numbers."""

from sketchtt.arrays.alignment import aligned_slices
from sketchtt.arrays.containers import is_mapped, unwrap
from sketchtt.arrays.conventions import Conventions
from sketchtt.arrays.decoding import DecodedArray
from sketchtt.arrays.kinds import is_a, known_shape, numeric_dtype, value_dtype
from sketchtt.arrays.masks import refuse_masked
from sketchtt.arrays.missing import Missing
from sketchtt.arrays.plain import array_with_gaps, plain_array

__all__ = [
    "Conventions",
    "DecodedArray",
    "Missing",
    "aligned_slices",
    "array_with_gaps",
    "is_a",
    "is_mapped",
    "known_shape",
    "numeric_dtype",
    "plain_array",
    "refuse_masked",
    "unwrap",
    "value_dtype",
]
