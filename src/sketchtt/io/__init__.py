"""A path becomes a tensor: one module for each format, and the table in `dispatch` that chooses."""

from sketchtt.io.dispatch import read

__all__ = ["read"]
