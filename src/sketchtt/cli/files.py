"""Opening a command's inputs, and checking its outputs before any work is done."""

import os
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from sketchtt._support.files import writable_target
from sketchtt.api.compressed import Compressed
from sketchtt.api.inputs import Input, load, read_input
from sketchtt.cli.options import READING
from sketchtt.sketching.sketch import Sketch
from sketchtt.train import TensorTrain, TrainMatrix

Saved = TypeVar("Saved", TensorTrain, Sketch)

_KINDS = {TensorTrain: "train", TrainMatrix: "matrix", Sketch: "sketch", Compressed: "compressed array"}


def read_argument(args: Namespace, shape: Sequence[int] | None) -> Input:
    """Open the data file, train or sketch that the command line names."""
    return read_input(args.input, shape=shape, **{name: getattr(args, name) for name in READING})


def load_saved(path: Path, kind: type[Saved]) -> Saved:
    """Load a file that must hold a `kind`."""
    return checked_kind(load(path), path, kind)


def checked_kind(saved: object, path: Path, kind: type[Saved]) -> Saved:
    """Return what was loaded from `path`, which must be a `kind`."""
    if not isinstance(saved, kind):
        raise ValueError(f"{path} holds a {_KINDS[type(saved)]}, not a {_KINDS[kind]}")
    return saved


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path], force: bool) -> None:
    """Refuse outputs that cannot be written, or would replace an input, each other, or any file unasked."""
    for number, output in enumerate(outputs):
        target = _target(output)
        for source in inputs:
            if is_same_file(output, source):
                raise ValueError(f"cannot write {output}: it is also an input; choose another name")
            if target.is_relative_to(_target(source)):
                raise ValueError(f"cannot write {output}: it lies inside the input {source}")
        if any(is_same_file(output, other) for other in outputs[:number]):
            raise ValueError(f"cannot write {output}: two outputs have that name")
        _require_writable(output)
        if target.exists() and not force:
            raise FileExistsError(f"{output} exists; pass --force to replace it")


def is_same_file(first: Path, second: Path) -> bool:
    """Say whether two names lead to one file, which need not exist yet."""
    if first.exists() and second.exists():
        return first.samefile(second)
    return _target(first) == _target(second)


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _require_writable(output: Path) -> None:
    folder = writable_target(output).parent
    # Only an attempt tells the truth about read-only mounts and access lists.
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(output)) from None
