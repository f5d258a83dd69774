"""The dense arrays of other libraries, as plain numbers."""

from .containers import opened_array, unwrap
from .kinds import known_shape, numeric_dtype, value_dtype
from .labels import aligned_slices
from .notices import warn_caller
from .plain import plain_array

__all__ = [
    "aligned_slices",
    "known_shape",
    "numeric_dtype",
    "opened_array",
    "plain_array",
    "unwrap",
    "value_dtype",
    "warn_caller",
]
