"""The dense arrays of other libraries, as plain numbers."""

from .containers import unwrap
from .plain import known_shape, numeric_dtype, plain_array

__all__ = ["known_shape", "numeric_dtype", "plain_array", "unwrap"]
