"""Warnings about how a file was understood."""

import inspect
import warnings
from collections.abc import Container
from pathlib import Path


def warn_about(path: Path, message: str) -> None:
    """Warn at the first caller outside this package, since readers sit at different depths."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("sketchtt."):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"{path}: {message}", stacklevel=level)


def warn_if_packed(path: Path, attributes: Container[str]) -> None:
    """Warn where NetCDF's attributes say that the stored numbers are not the measured ones."""
    if names := [name for name in ("scale_factor", "add_offset", "missing_value") if name in attributes]:
        warn_about(path, f"the numbers are read as stored, without {' or '.join(names)}; xarray applies them")
