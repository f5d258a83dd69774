"""Opening a command's inputs, and checking its outputs before any work is done."""

import os
import tempfile
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from sketchtt._support.archive import archive_kind
from sketchtt._support.files import atomic_path, writable_target
from sketchtt._support.optional import import_optional
from sketchtt._support.permissions import no_more_open_than
from sketchtt.api.compressed import Compressed
from sketchtt.api.compressed_dataset import CompressedDataset
from sketchtt.api.inputs import load
from sketchtt.cli.options import READING, UsageError, named
from sketchtt.io import read
from sketchtt.io.companions import files_behind
from sketchtt.io.formats import formats_by_suffix
from sketchtt.io.opening import read_variable
from sketchtt.io.variable import Variable
from sketchtt.sketching.sketch import Sketch
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain, TrainMatrix

Saved = TypeVar("Saved", TensorTrain, Sketch)

_KINDS = {
    TensorTrain: "train",
    TrainMatrix: "matrix",
    Sketch: "sketch",
    Compressed: "compressed array",
    CompressedDataset: "compressed data set",
}
# Names that promise a format, besides those by which a reader is chosen.
_OTHER_SUFFIXES = (".stt", ".zarr", ".csv", ".tsv", ".tns", ".mtx", ".txt", ".hdr", ".img", ".gz")


def read_argument(args: Namespace, shape: Sequence[int] | None) -> Variable:
    """Open the data file, train or sketch that the command line names."""
    return read_variable(args.input, shape=shape, **named(args, *READING))


def running_arguments(args: Namespace) -> dict[str, Any]:
    """Return ``missing``, and the arguments that say how to run."""
    missing = _read_mask(args.missing) if isinstance(args.missing, Path) else args.missing
    return {"missing": missing, **named(args, "workers", "progress", "memory")}


def opening_arguments(args: Namespace) -> dict[str, Any]:
    """Return the same with those that say how to read the input."""
    return running_arguments(args) | named(args, "shape", *READING)


def read_array(path: Path) -> np.ndarray:
    stored = read(path)
    return stored.to_array() if isinstance(stored, SparseTensor) else np.asarray(stored)


def _read_mask(path: Path) -> np.ndarray:
    mask = read_array(path)
    if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
        raise ValueError(f"{path} is not a mask: it must hold only 1 for gaps and 0 for known cells")
    return mask.astype(bool, copy=False)


def load_saved(path: Path, kind: type[Saved]) -> Saved:
    """Load a file that must hold a `kind`."""
    return checked_kind(load(path), path, kind)


def require_small_file(path: Path) -> None:
    """Say what an archive holds, whose name may well end in ``.stt``."""
    if archive_kind(path) is not None:
        raise ValueError(
            f"{path} holds a {_KINDS[type(load(path))]}, not a small file; see compress --format"
        )


def checked_kind(saved: object, path: Path, kind: type[Saved]) -> Saved:
    """Return what was loaded from `path`, which must be a `kind`."""
    if not isinstance(saved, kind):
        raise ValueError(f"{path} holds a {_KINDS[type(saved)]}, not a {_KINDS[kind]}")
    return saved


def input_files(args: Namespace, *others: object) -> list[Path]:
    """Return what the input is read from, and likewise those of the `others` that are paths."""
    options = [name for name in READING if getattr(args, name) is not None]
    more = [file for other in others if isinstance(other, Path) for file in files_behind(other)]
    return files_behind(args.input, options) + more


@contextmanager
def writing(outputs: Sequence[Path], inputs: Sequence[Path], force: bool) -> Iterator[None]:
    """Check the `outputs`, and make what the block writes no more open than the `inputs`."""
    inputs = list(filter(Path.exists, inputs))
    check_outputs(outputs, inputs, force)
    with no_more_open_than(inputs):
        yield


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path], force: bool) -> None:
    """Refuse outputs that cannot be written, or would replace an input, each other, or any file unasked."""
    folders = list(filter(Path.is_dir, inputs))
    for number, output in enumerate(outputs):
        target = _target(output)
        if target.exists() and any(map(target.samefile, inputs)):
            raise ValueError(
                f"cannot write {output}: it is also an input, or a part of one; choose another name"
            )
        for folder in folders:
            if target.is_relative_to(_target(folder)):
                raise ValueError(f"cannot write {output}: it lies inside the input {folder}")
        if target in map(_target, outputs[:number]):
            raise ValueError(f"cannot write {output}: two outputs have that name")
        _require_writable(output)
        if target.exists() and not force:
            raise FileExistsError(f"{output} exists; pass --force to replace it")


def check_name(output: Path, suffix: str, content: str) -> None:
    """Refuse a name that stands for another format than the one whose `suffix` this is."""
    own = output.suffix.lower()
    if own != suffix and (own in _OTHER_SUFFIXES or formats_by_suffix(output)):
        raise UsageError(f"{output} would hold {content}, which its name denies; end the name with {suffix}")


def check_figure_path(path: Path, suffixes: Sequence[str] = (".png", ".pdf", ".svg")) -> None:
    """Refuse a name that gives no known format, and say so now if matplotlib is missing."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write a picture to {path}: end its name with {' or '.join(suffixes)}")
    import_optional("matplotlib.figure", "plotting")


def save_figure(figure: Any, path: Path, **settings: Any) -> None:
    """Write `figure` atomically."""
    with atomic_path(path) as temporary:
        figure.savefig(temporary, **settings)


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _require_writable(output: Path) -> None:
    folder = writable_target(output).parent
    # Only an attempt tells the truth about read-only mounts and access lists.
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(output)) from None
