"""Warnings about how a file was understood."""

from pathlib import Path

from sketchtt._support.notices import warn_caller


def warn_about(path: Path, message: str) -> None:
    """Warn about `path`, at the user's own line."""
    warn_caller(f"{path}: {message}")
