"""Fast compression of large arrays into tensor trains and small files."""

import sys as _sys

from sketchtt import codecs, plot
from sketchtt._kernels.dispatch import instruction_set
from sketchtt._support.notices import AccuracyWarning
from sketchtt.api.archives import append, verify
from sketchtt.api.compress import compress
from sketchtt.api.compressed import Compressed
from sketchtt.api.compressed_dataset import CompressedDataset
from sketchtt.api.cross import cross
from sketchtt.api.decompose import decompose
from sketchtt.api.equations import Eigenpairs, Solution, eigsh, solve
from sketchtt.api.inputs import load
from sketchtt.api.metrics import psnr, relative_error
from sketchtt.api.sketch import sketch
from sketchtt.engine.fit import Fit
from sketchtt.engine.verifying import Verification
from sketchtt.io import read
from sketchtt.labels import Labels
from sketchtt.sketching.operators.count_sketch import CountSketch
from sketchtt.sketching.operators.tensor_sketch import TensorSketch
from sketchtt.sketching.sizes import sketch_size_bound
from sketchtt.sketching.sketch import Sketch
from sketchtt.solvers.settings import Sweep
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain, TrainMatrix, dequantize, quantize
from sketchtt.train.gaps.gap_map import GapMap

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Compressed",
    "CompressedDataset",
    "CountSketch",
    "Eigenpairs",
    "Fit",
    "GapMap",
    "Labels",
    "Sketch",
    "Solution",
    "SparseTensor",
    "Sweep",
    "TensorSketch",
    "TensorTrain",
    "TrainMatrix",
    "Verification",
    "append",
    "codecs",
    "compress",
    "cross",
    "decompose",
    "dequantize",
    "eigsh",
    "instruction_set",
    "load",
    "plot",
    "psnr",
    "quantize",
    "read",
    "relative_error",
    "sketch",
    "sketch_size_bound",
    "solve",
    "verify",
]

# A pickle names the module of its class or function. With this one, the files behind it are free to move.
for _name in __all__:
    if callable(_item := globals()[_name]):
        _item.__module__ = __name__

# The modules that older pickles name, where those no longer exist.
for _name in (
    "api.fit",
    "decomposition",
    "fit",
    "formats",
    "formats.dispatch",
    "inputs",
    "metrics",
    "sketching.count_sketch",
    "sketching.tensor_sketch",
    "solvers.control",
    "streaming",
):
    _sys.modules[f"{__name__}.{_name}"] = _sys.modules[__name__]
