"""The stored forms of a train and of a matrix."""

import os
from collections.abc import Sequence

import numpy as np

from sketchtt._support.archive import Archive, write_archive
from sketchtt.train.cores import MATRIX_MODES, TENSOR_MODES, Cores, check_chain, checked_cores

KIND, VERSION = "train", 1
MATRIX_KIND, MATRIX_VERSION = "matrix", 1


def write_train(
    path: str | os.PathLike[str], cores: Cores, extra: dict[str, np.ndarray] | None = None
) -> None:
    """Save `cores` atomically at `path`, with `extra` members that a reader of the train passes over."""
    write_archive(path, KIND, VERSION, {**_members(cores, TENSOR_MODES), **(extra or {})})


def write_matrix(path: str | os.PathLike[str], cores: Cores) -> None:
    """Save the cores of a matrix atomically at `path`."""
    write_archive(path, MATRIX_KIND, MATRIX_VERSION, _members(cores, MATRIX_MODES))


def cores_from_archive(archive: Archive) -> Cores:
    """Return the cores of the train or matrix in `archive`, or raise a ``ValueError`` that says why not."""
    if archive.kind not in (KIND, MATRIX_KIND):
        raise ValueError(f"{archive.path} holds a {archive.kind}, not a train")
    version, modes = (VERSION, TENSOR_MODES) if archive.kind == KIND else (MATRIX_VERSION, MATRIX_MODES)
    archive.require_version(version)
    shape = archive.arrays["shape"]
    cores = [archive.arrays[f"core_{k}"] for k in range(shape.size // len(modes))]
    try:
        cores = checked_cores(cores, modes)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{archive.path} is corrupt: {error}") from error
    if shape.tolist() != (found := _shape(cores).tolist()):
        raise ValueError(
            f"{archive.path} is corrupt: it states shape {shape}, but its cores give {tuple(found)}"
        )
    return cores


def _shape(cores: Cores) -> np.ndarray:
    """Return the size of each mode, which for a matrix is a pair."""
    return np.array([core.shape[1] if core.ndim == 3 else core.shape[1:3] for core in cores], np.int64)


def _members(cores: Cores, modes: Sequence[str]) -> dict[str, np.ndarray]:
    check_chain(cores, modes)
    return {"shape": _shape(cores), **{f"core_{k}": core for k, core in enumerate(cores)}}
