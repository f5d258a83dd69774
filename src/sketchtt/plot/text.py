"""A user's labels, made fit for a figure."""

from typing import Any

from sketchtt._support.printable import printable

_LONGEST_LABEL = 40


def short_text(label: Any) -> str:
    """Keep a label short, and keep matplotlib from taking it for a formula."""
    line = printable(" ".join(str(label).split()))
    return (line if len(line) <= _LONGEST_LABEL else line[: _LONGEST_LABEL - 1] + "…").replace("$", r"\$")
