"""What the commands report about each kind of object. The names are the keys of ``--json``."""

import math
from decimal import Decimal
from typing import Any

import numpy as np

from sketchtt.api.compressed import Compressed
from sketchtt.api.compressed_dataset import CompressedDataset
from sketchtt.cli.messages import Facts
from sketchtt.engine.fit import Fit
from sketchtt.labels import Labels
from sketchtt.labels.record import span, units_of
from sketchtt.sketching.sketch import Sketch
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain, TrainMatrix
from sketchtt.train.gaps.gap_map import GapMap


def describe(data: Any, gaps: GapMap | None = None) -> Facts:
    """Describe anything that a file may hold, without reading an array's cells. `gaps` are a train's."""
    if isinstance(data, CompressedDataset):
        lossy = {
            path: {"max_error": each.max_error, "rmse": each.rmse}
            for path, each in data.items()
            if each.max_error
        }
        return {
            "kind": "dataset",
            "bytes": data.nbytes,
            "ratio": data.ratio,
            "variables": len(data),
            "approximate": lossy,
        }
    shape = tuple(None if length is None else int(length) for length in data.shape)
    common = {"shape": shape, "dtype": np.dtype(data.dtype).name}
    if isinstance(data, TensorTrain):
        return {
            "kind": "train",
            **common,
            "has_gaps": gaps is not None,
            "ranks": data.ranks,
            "parameters": data.n_parameters,
            "bytes": data.nbytes,
            # The number of cells may be beyond the range of a float.
            "compression": float(Decimal(data.size) / data.n_parameters),
        }
    if isinstance(data, TrainMatrix):
        modes = {"row_shape": data.row_shape, "column_shape": data.column_shape, "ranks": data.ranks}
        return {"kind": "matrix", **common, **modes, "parameters": data.n_parameters, "bytes": data.nbytes}
    if isinstance(data, Compressed):
        sizes = {"has_gaps": data.has_gaps, "tile": data.chunks, "bytes": data.nbytes, "ratio": data.ratio}
        errors = {"error": data.error, "rmse": data.rmse, "max_error": data.max_error}
        return {"kind": "compressed", **common, **sizes, **errors}
    if isinstance(data, Sketch):
        sizes = {"extent": data.extent, "sketch_size": data.sketch_size, "bytes": data.nbytes}
        return {"kind": "sketch", **common, **sizes}
    if isinstance(data, SparseTensor):
        return {"kind": "sparse", **common, "nnz": data.nnz, "bytes": data.coords.nbytes + data.values.nbytes}
    return {"kind": "dense", **common, "bytes": math.prod(map(int, data.shape)) * data.dtype.itemsize}


def describe_labels(labels: Labels | None) -> Facts:
    """Name the values and the axes, and give the ends of each coordinate."""
    if labels is None:
        return {}
    return {
        "name": None if labels.name is None else str(labels.name),
        "units": str(labels.attrs["units"]) if "units" in labels.attrs else None,
        "dims": tuple(map(str, labels.dims)),
        "coords": {
            str(name): f"{span(labels, name)} {units_of(labels, name)}".strip() for name in labels.coords
        },
    }


def describe_fit(fit: Fit, tol: float | None, has_goal: bool = False) -> Facts:
    """Describe a train and how it was found. It `has_goal` if it had to meet `tol`, an RMSE or a PSNR."""
    return {
        **describe(fit.train, fit.gaps),
        **describe_labels(fit.labels),
        "error": float(fit.error),
        "rmse": float(fit.rmse),
        "validation_error": fit.validation_error,
        "error_is_estimate": bool(fit.error_is_estimate),
        "tol": tol,
        "tol_reached": has_goal or None,
        "method": fit.method,
        "reason": fit.reason,
        "sweeps": fit.sweeps,
        "passes": fit.passes,
        "stop_reason": fit.stop_reason,
        "seconds": fit.seconds,
    }
