"""The stored form of a train."""

import os

import numpy as np

from sketchtt._support.archive import Archive, write_archive
from sketchtt.train.cores import Cores, check_chain, checked_cores, shape_of

KIND = "train"
VERSION = 1


def write_train(
    path: str | os.PathLike[str], cores: Cores, extra: dict[str, np.ndarray] | None = None
) -> None:
    """Save `cores` atomically at `path`, with `extra` members that a reader of the train passes over."""
    check_chain(cores)
    members = {f"core_{k}": core for k, core in enumerate(cores)}
    write_archive(
        path, KIND, VERSION, {"shape": np.array(shape_of(cores), np.int64), **members, **(extra or {})}
    )


def cores_from_archive(archive: Archive) -> Cores:
    """Return the cores in `archive`, or raise a ``ValueError`` that says why there are none."""
    if archive.kind != KIND:
        raise ValueError(f"{archive.path} holds a {archive.kind}, not a train")
    archive.require_version(VERSION)
    shape = archive.arrays["shape"]
    cores = [archive.arrays[f"core_{k}"] for k in range(shape.size)]
    try:
        cores = checked_cores(cores)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{archive.path} is corrupt: {error}") from error
    if shape.tolist() != list(shape_of(cores)):
        raise ValueError(
            f"{archive.path} is corrupt: it states shape {shape}, but its cores give {shape_of(cores)}"
        )
    return cores
