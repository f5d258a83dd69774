"""Tensor-train compression by proximal alternating least squares with TensorSketch."""

from . import plot
from ._kernels.dispatch import instruction_set
from .decomposition import decompose
from .fit import AccuracyWarning, Fit
from .formats import read
from .inputs import load
from .metrics import psnr, relative_error
from .sketching.count_sketch import CountSketch
from .sketching.sizes import sketch_size_bound
from .sketching.sketch import Sketch
from .sketching.tensor_sketch import TensorSketch
from .solvers.control import Sweep
from .sparse_tensor import SparseTensor
from .streaming import sketch
from .train import TensorTrain, dequantize, quantize

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "CountSketch",
    "Fit",
    "Sketch",
    "SparseTensor",
    "Sweep",
    "TensorSketch",
    "TensorTrain",
    "decompose",
    "dequantize",
    "instruction_set",
    "load",
    "plot",
    "psnr",
    "quantize",
    "read",
    "relative_error",
    "sketch",
    "sketch_size_bound",
]
