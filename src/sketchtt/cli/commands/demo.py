"""Compress a hyperspectral scene into a train and a small file, and draw it."""

from argparse import ArgumentParser, Namespace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from sketchtt import plot
from sketchtt._kernels.dispatch import instruction_set
from sketchtt._support.memory import format_bytes
from sketchtt.api.compress import compress
from sketchtt.api.decompose import decompose
from sketchtt.api.inputs import load
from sketchtt.cli import options
from sketchtt.cli.facts import describe_fit
from sketchtt.cli.files import check_figure_path, check_outputs, save_figure
from sketchtt.cli.messages import report, tell
from sketchtt.io.variable import Variable
from sketchtt.labels import Labels

_RANK = 20
_SHOWN = ("shape", "ranks", "compression", "error", "error_is_estimate", "method", "seconds")
# Kept in the files that the demo writes, so that a second run may replace those and nothing else.
_MARK = "sketchtt demo"
_HEADER_BYTES = 256
_LABELS = Labels(("row", "column", "band"), name="radiance", attrs={"source": _MARK})


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    what = "the PNG picture to write; an .stt file is written beside it (default: %(default)s)"
    options.add_output(parser, what, "sketchtt-demo.png")


def run(args: Namespace) -> None:
    """Decompose Indian Pines, save the picture and the small file, and report."""
    scene_file = _scene_file()
    check_figure_path(args.output, [".png"])
    check_outputs([args.output], [scene_file], args.force or _is_demo_picture(args.output))
    small_file = args.output.with_suffix(".stt")
    may_write = args.force or not small_file.exists() or _is_demo_file(small_file)
    scene = np.load(scene_file)
    # The first call imports SciPy, which would be most of the time shown.
    decompose(scene[:4, :4, :4], 2, rng=0)
    fit = decompose(scene, _RANK, rng=0)
    facts = describe_fit(fit, None)
    figure = plot.comparison(scene, fit.train)
    figure.axes[2].set(xlabel="band", ylabel="radiance")
    gain = f"{facts['compression']:.0f}× fewer numbers, {fit.error:.1%} error"
    figure.suptitle(f"Indian Pines at rank {_RANK}: {gain}", fontweight="bold")
    save_figure(figure, args.output, metadata={"Software": _MARK})
    shown = {name: facts[name] for name in _SHOWN}
    where = {"instruction_set": instruction_set(), "picture": str(args.output)}
    small = compress(Variable(scene, _LABELS), tol=fit.error, rng=0)
    if may_write:
        small.save(small_file)
    else:
        tell(f"warning: {small_file} exists and was left as it is; pass --force to replace it")
    where["small_file"] = (
        f"{small_file if may_write else 'not written'}: {format_bytes(small.nbytes)} at the same error, "
        f"{small.ratio:,.0f} times smaller than the scene's {format_bytes(scene.nbytes)}"
    )
    report({"data": "Indian Pines, a hyperspectral scene", **shown, **where}, as_json=False)


def _scene_file() -> Path:
    # Importing tensorly would take longer than the decomposition.
    package = find_spec("tensorly")
    if package is not None and package.origin is not None:
        file = Path(package.origin).parent / "datasets" / "data" / "Indian_pines_corrected.npy"
        if file.is_file():
            return file
    raise ImportError(
        "the demo's data comes with tensorly; install it with: pip install -U tensorly matplotlib"
    )


def _is_demo_file(path: Path) -> bool:
    try:
        return getattr(load(path), "labels", None) == _LABELS
    except (OSError, ValueError):
        return False


def _is_demo_picture(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as picture:
        return f"Software\0{_MARK}".encode() in picture.read(_HEADER_BYTES)
