"""Every tuning constant of the planner, the solvers and the encoder, with its reason.

Limits that follow from the precision of floating-point numbers stand beside their algorithms in `linalg`, the
default sizes of a `Sketch` in `sketching.sizes`, and the constants of the file format in `stt`.
"""

from sketchtt.tuning.coding import (
    Balancing,
    Bonds,
    Chunks,
    Coding,
    Entropy,
    Estimates,
    Forecast,
    Lossless,
    Patches,
    Prediction,
    Ratio,
    Search,
    Secants,
    Steps,
    Tiles,
    WildValues,
)
from sketchtt.tuning.equations import Convergence, Enrichment, LocalSolves
from sketchtt.tuning.gaps import Completion, Gaps, Holdout, Refill, Selection, Shrinkage
from sketchtt.tuning.planning import Absolute, Density, Memory
from sketchtt.tuning.sparse import SparseProducts, SparseStart
from sketchtt.tuning.svd import Costs, Small, Subspace, Svd, Tolerance, TwoPasses
from sketchtt.tuning.sweeps import HeavyCells, OnePass, Rows, Sweeps, Updates

__all__ = [
    "Absolute",
    "Balancing",
    "Bonds",
    "Chunks",
    "Coding",
    "Completion",
    "Convergence",
    "Costs",
    "Density",
    "Enrichment",
    "Entropy",
    "Estimates",
    "Forecast",
    "Gaps",
    "HeavyCells",
    "Holdout",
    "LocalSolves",
    "Lossless",
    "Memory",
    "OnePass",
    "Patches",
    "Prediction",
    "Ratio",
    "Refill",
    "Rows",
    "Search",
    "Secants",
    "Selection",
    "Shrinkage",
    "Small",
    "SparseProducts",
    "SparseStart",
    "Steps",
    "Subspace",
    "Svd",
    "Sweeps",
    "Tiles",
    "Tolerance",
    "TwoPasses",
    "Updates",
    "WildValues",
]
