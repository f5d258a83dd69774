"""What a command says: results on standard output, everything else on standard error."""

import json
import math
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


def report(facts: Facts, as_json: bool) -> None:
    """Print `facts` as one JSON object, or as a table for people."""
    if as_json:
        print(json.dumps({name: _finite_or_none(value) for name, value in facts.items()}, allow_nan=False))
        return
    shown = (row for name in facts if _is_shown(name, facts) for row in _rows(name, facts))
    rows = [(printable(label), printable(text)) for label, text in shown]
    width = max(len(label) for label, _ in rows)
    table = "\n".join(f"{label:<{width}}  {text}" for label, text in rows)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(table.encode(encoding, "backslashreplace").decode(encoding))


def _finite_or_none(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _is_shown(name: str, facts: Facts) -> bool:
    return facts[name] is not None and name != "error_is_estimate"


def _rows(name: str, facts: Facts) -> list[tuple[str, str]]:
    if isinstance(facts[name], dict):
        return [(f"  {key}", text) for key, text in facts[name].items()]
    return [(name.replace("_", " "), _in_words(name, facts))]


def _in_words(name: str, facts: Facts) -> str:
    value = facts[name]
    if name in ("error", "rmse", "max_error"):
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
