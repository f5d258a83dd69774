"""Figures saved to files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sketchtt._support.files import atomic_path
from sketchtt._support.optional import import_optional


def check_figure_path(path: Path, suffixes: Sequence[str] = (".png", ".pdf", ".svg")) -> None:
    """Refuse a name that gives no known format, and say so now if matplotlib is missing."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write a picture to {path}: end its name with {' or '.join(suffixes)}")
    import_optional("matplotlib.figure", "plotting")


def save_figure(figure: Any, path: Path, **settings: Any) -> None:
    """Write `figure` atomically."""
    with atomic_path(path) as temporary:
        figure.savefig(temporary, **settings)
