"""The ``sketchtt`` command."""

from sketchtt.cli.entry import main

__all__ = ["main"]
