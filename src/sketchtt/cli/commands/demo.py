"""Compress a hyperspectral scene and draw it before and after."""

from argparse import ArgumentParser, Namespace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from sketchtt._kernels.dispatch import instruction_set
from sketchtt.api.decompose import decompose
from sketchtt.cli import options
from sketchtt.cli.commands.demo_picture import draw_scene
from sketchtt.cli.facts import describe_fit
from sketchtt.cli.figures import check_figure_path, save_figure
from sketchtt.cli.files import check_outputs
from sketchtt.cli.messages import report

_RANK = 20
_SHOWN = ("shape", "ranks", "compression", "error", "error_is_estimate", "method", "seconds")
# Kept in the picture's header, so that a second run may replace it and nothing else.
_MARK = "sketchtt demo"
_HEADER_BYTES = 256


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_output(parser, "the PNG picture to write (default: %(default)s)", "sketchtt-demo.png")


def run(args: Namespace) -> None:
    """Decompose Indian Pines, save the picture and report."""
    scene_file = _scene_file()
    check_figure_path(args.output, [".png"])
    check_outputs([args.output], [scene_file], args.force or _is_demo_picture(args.output))
    scene = np.load(scene_file)
    # The first call imports SciPy, which would be most of the time shown.
    decompose(scene[:4, :4, :4], 2, rng=0)
    fit = decompose(scene, _RANK, rng=0)
    save_figure(draw_scene(scene, fit), args.output, metadata={"Software": _MARK})
    facts = describe_fit(fit, None)
    shown = {name: facts[name] for name in _SHOWN}
    where = {"instruction_set": instruction_set(), "picture": str(args.output)}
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


def _is_demo_picture(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as picture:
        return f"Software\0{_MARK}".encode() in picture.read(_HEADER_BYTES)
