"""The ``sketchtt`` command."""

from .entry import main

__all__ = ["main"]
