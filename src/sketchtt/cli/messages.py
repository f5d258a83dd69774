"""What a command says: results on standard output, everything else on standard error."""

import json
import math
import os
import sys
from contextlib import suppress
from typing import Any

from sketchtt._support.memory import format_bytes
from sketchtt._support.printable import printable

Facts = dict[str, Any]


def tell(message: str) -> None:
    """Write one line to standard error."""
    if sys.stderr is None:
        return
    # In a terminal a progress bar may stand on the line.
    start = "\r" if sys.stderr.isatty() else ""
    with suppress(OSError):
        print(f"{start}sketchtt: {printable(message)}", file=sys.stderr, flush=True)


def show(text: str) -> None:
    """Write `text`, and whatever waits before it, to standard output."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), end="", flush=True)
    except OSError as error:
        # The interpreter would meet the same error again as it exits.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise OSError(error.errno, error.strerror, "standard output") from None


def report(facts: Facts, as_json: bool) -> None:
    """Print `facts` as one JSON object, or as a table for people."""
    show((_as_json if as_json else _as_table)(facts) + "\n")


def _as_json(facts: Facts) -> str:
    return json.dumps({name: _finite_or_none(value) for name, value in facts.items()}, allow_nan=False)


def _finite_or_none(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_table(facts: Facts) -> str:
    rows = []
    for name, value in facts.items():
        if isinstance(value, dict):
            rows += [(f"  {printable(key)}", _in_line(entry)) for key, entry in value.items()]
        elif value is not None and name != "error_is_estimate":
            rows.append((name.replace("_", " "), _in_words(name, facts)))
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {printable(text)}" for label, text in rows)


def _in_line(entry: str | Facts) -> str:
    if isinstance(entry, str):
        return entry
    return ", ".join(f"{name.replace('_', ' ')} {_in_words(name, entry)}" for name in entry)


def _in_words(name: str, facts: Facts) -> str:
    value = facts[name]
    if name in ("error", "rmse", "max_error", "validation_error"):
        return f"{value:.4g}" + (" (estimate)" if facts.get("error_is_estimate") else "")
    if name in ("compression", "ratio"):
        return f"{value:,.1f}x" if 1 <= value < 1e6 else f"{value:.2g}x"
    if name in ("bytes", "input_bytes"):
        return format_bytes(value)
    if name == "seconds":
        return f"{value:.3f}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        separator = ", " if name in ("ranks", "dims") else " x "
        return separator.join("open" if item is None else str(item) for item in value)
    return f"{value:.6g}" if isinstance(value, float) else str(value)
