"""The stored forms of a train and of a matrix."""

import os

import numpy as np

from sketchtt._support.archive import Archive, write_archive
from sketchtt.train.cores import MATRIX_MODES, TENSOR_MODES, Cores, check_chain, checked_cores

KIND, MATRIX_KIND = "train", "matrix"
# The version of each kind, and the modes of its cores.
_FORMS = {KIND: (1, TENSOR_MODES), MATRIX_KIND: (1, MATRIX_MODES)}


def write_train(
    path: str | os.PathLike[str], cores: Cores, extra: dict[str, np.ndarray] | None = None, kind: str = KIND
) -> None:
    """Save `cores` atomically at `path`, with `extra` members that a reader of the train passes over."""
    version, modes = _FORMS[kind]
    check_chain(cores, modes)
    members = {"shape": _shape(cores), **{f"core_{k}": core for k, core in enumerate(cores)}}
    write_archive(path, kind, version, members | (extra or {}))


def cores_from_archive(archive: Archive) -> Cores:
    """Return the cores of the train or matrix in `archive`, or raise a ``ValueError`` that says why not."""
    if archive.kind not in _FORMS:
        raise ValueError(f"{archive.path} holds a {archive.kind}, not a train")
    version, modes = _FORMS[archive.kind]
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
