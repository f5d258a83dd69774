"""A file as text, whatever its compression and encoding."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TextIO

_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
# Without a byte-order mark, UTF-16 shows by the zero half of each ASCII character.
_WIDE_ENCODINGS = {
    rb"\xff\xfe\x00\x00|\x00\x00\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"([\t-~]\x00){2}": "utf-16-le",
    rb"(\x00[\t-~]){2}": "utf-16-be",
}


@contextmanager
def open_text(path: Path, encoding: str, errors: str, newline: str | None = None) -> Iterator[TextIO]:
    """Open `path` in `encoding`, unless its first bytes show UTF-16 or UTF-32."""
    with path.open("rb") as file:
        module = import_module(_recognise(file, _COMPRESSIONS) or "io")
    with module.open(path, "rb") as stream:
        yield io.TextIOWrapper(stream, _recognise(stream, _WIDE_ENCODINGS) or encoding, errors, newline)


def quote(text: str) -> str:
    """Quote a piece of a file for an error message, cut to a readable length."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _recognise(stream: io.BufferedIOBase, signatures: dict[bytes, str]) -> str | None:
    head = stream.read(8)
    stream.seek(0)
    return next((name for pattern, name in signatures.items() if re.match(pattern, head)), None)
