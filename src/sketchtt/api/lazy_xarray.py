"""The module that older pickles of the results of ``to_xarray`` name. Importing it imports xarray."""

from sketchtt.io.to_xarray import CompressedArray, TrainArray

__all__ = ["CompressedArray", "TrainArray"]
