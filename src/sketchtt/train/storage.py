"""The stored form of a train."""

import os
from typing import TYPE_CHECKING

import numpy as np

from sketchtt._support.archive import Archive, write_archive
from sketchtt.train.cores import Cores, check_chain, shape_of

if TYPE_CHECKING:
    from sketchtt.train.tensor_train import TensorTrain

KIND = "train"
VERSION = 1


def write_train(path: str | os.PathLike[str], cores: Cores) -> None:
    """Save `cores` atomically at `path`."""
    check_chain(cores)
    members = {f"core_{k}": core for k, core in enumerate(cores)}
    write_archive(path, KIND, VERSION, {"shape": np.array(shape_of(cores), np.int64), **members})


def train_from_archive(archive: Archive) -> "TensorTrain":
    """Return the train in `archive`, or raise a ``ValueError`` that says why there is none."""
    # The class imports this module in order to save itself.
    from sketchtt.train.tensor_train import TensorTrain

    if archive.kind != KIND:
        raise ValueError(f"{archive.path} holds a {archive.kind}, not a train")
    archive.require_version(VERSION)
    shape = archive.arrays["shape"]
    cores = [archive.arrays[f"core_{k}"] for k in range(shape.size)]
    try:
        train = TensorTrain(cores)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{archive.path} is corrupt: {error}") from error
    if shape.tolist() != list(train.shape):
        raise ValueError(
            f"{archive.path} is corrupt: it states shape {shape}, but its cores give {train.shape}"
        )
    return train
