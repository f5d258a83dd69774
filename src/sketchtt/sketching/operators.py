"""The public linear operators."""

from .count_sketch import CountSketch
from .tensor_sketch import TensorSketch

__all__ = ["CountSketch", "TensorSketch"]
