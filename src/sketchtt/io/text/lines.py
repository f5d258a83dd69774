"""A text file as UTF-8 lines, whatever its compression, encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO

from sketchtt._kernels.text import SPREADSHEET_ERROR
from sketchtt._support.memory import format_bytes

MAX_LINE_BYTES = 16 << 20
_BLOCK_BYTES = 1 << 20

_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
# Without a byte-order mark, UTF-16 shows by the zero half of each ASCII character.
_WIDE_ENCODINGS = {
    rb"\xff\xfe\x00\x00|\x00\x00\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"([\t-~]\x00){2}": "utf-16-le",
    rb"(\x00[\t-~]){2}": "utf-16-be",
}
_BLANK_OR_COMMENT = re.compile(r'[\s,;|"]*$|\s*"?[#%]')
# Before three digits, a no-break space may separate thousands, and must not become a delimiter.
_NO_BREAK_SPACE = re.compile(rb"(?<!\d)\xc2\xa0|\xc2\xa0(?!\d{3}(?!\d))")


class Lines:
    """Hands out the lines of a header one by one, then the rest of the file in blocks.

    `number` is the number of the first line that has not been taken.
    """

    def __init__(self, path: Path, stream: IO[bytes]) -> None:
        self.path = path
        self.number = 1
        self._blocks = _whole_lines(_utf8_chunks(stream))
        self._block, self._offset = b"", 0

    def peek(self, keep: re.Pattern[str] | None = None) -> str | None:
        """Move to the next line that has content or matches `keep`, and return it; ``None`` at the end."""
        while True:
            if self._offset == len(self._block):
                self._block, self._offset = self._next_block(), 0
                if not self._block:
                    return None
            raw = self._block[self._offset : self._block.index(b"\n", self._offset)]
            if b"\x00" in raw:
                raise ValueError(
                    "it is binary data in none of the known formats; for raw numbers, set shape and dtype"
                )
            line = raw.decode(errors="replace")
            if (
                not _BLANK_OR_COMMENT.match(line)
                or SPREADSHEET_ERROR.match(raw)
                or (keep and keep.match(line))
            ):
                return line
            self.skip()

    def skip(self) -> None:
        """Take the line that `peek` returned."""
        self._offset = self._block.index(b"\n", self._offset) + 1
        self.number += 1

    def take_words(self, keep: re.Pattern[str] | None = None) -> list[str]:
        """Take the next line of a header, and return its words in lower case."""
        line = self.peek(keep)
        if line is None:
            raise ValueError(f"line {self.number}: the file ends within its header")
        self.skip()
        return re.findall(r'[^\s,;|"]+', line.partition("#")[0].lower())

    def take_integers(self, meaning: str, count: int | None = None) -> list[int]:
        """Take a line of whole numbers, `count` of them if given, that a header holds as `meaning`."""
        words = self.take_words()
        if not all(re.fullmatch("[0-9]{1,30}", word) for word in words) or count not in (None, len(words)):
            raise ValueError(f"line {self.number - 1}: expected {meaning}, found {quote(' '.join(words))}")
        return [int(word) for word in words]

    def rest(self) -> Iterator[bytes]:
        """Yield all that is left, in blocks of whole lines. The caller keeps `number` up to date."""
        block = self._block[self._offset :] or self._next_block()
        self._block, self._offset = b"", 0
        while block:
            yield block
            block = self._next_block()

    def _next_block(self) -> bytes:
        try:
            return next(self._blocks, b"")
        except _LineTooLongError:
            raise ValueError(f"line {self.number} is longer than {format_bytes(MAX_LINE_BYTES)}") from None


def open_bytes(path: Path) -> IO[bytes]:
    """Open `path`, through a decompressor if its first bytes call for one."""
    with path.open("rb") as stream:
        module = _look_up(_COMPRESSIONS, stream.read(8))
    return import_module(module).open(path, "rb") if module else path.open("rb")


@contextmanager
def open_lines(path: Path) -> Iterator[Lines]:
    """Open the lines of `path`."""
    with open_bytes(path) as stream:
        yield Lines(path, stream)


def wide_encoding(head: bytes) -> str | None:
    """Name the kind of UTF-16 or UTF-32 that a file with this beginning is in, if any."""
    return _look_up(_WIDE_ENCODINGS, head)


def quote(text: str) -> str:
    """Quote a piece of a file for an error message, cut to a readable length."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


class _LineTooLongError(Exception):
    pass


def _look_up(signatures: dict[bytes, str], head: bytes) -> str | None:
    return next((name for pattern, name in signatures.items() if re.match(pattern, head)), None)


def _utf8_chunks(stream: IO[bytes]) -> Iterator[bytes]:
    """Recode UTF-16 and UTF-32. Other encodings differ from ASCII only outside the numbers."""
    chunk = stream.read(_BLOCK_BYTES)
    encoding = wide_encoding(chunk)
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace") if encoding else None
    while chunk:
        yield decoder.decode(chunk).encode() if decoder else chunk
        chunk = stream.read(_BLOCK_BYTES)
    if decoder:
        yield decoder.decode(b"", final=True).encode()


def _whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Regroup `chunks` into blocks that end with a line feed."""
    unfinished, after_return = b"", False
    for chunk in chunks:
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = chunk.rfind(b"\n") + 1
        if len(unfinished) + (chunk.index(b"\n") if end else len(chunk)) > MAX_LINE_BYTES:
            raise _LineTooLongError
        if end:
            yield _plain_characters(unfinished + chunk[:end])
            unfinished = b""
        unfinished += chunk[end:]
    # Old Windows programs end a file with Ctrl-Z.
    yield _plain_characters(unfinished.removesuffix(b"\x1a") + b"\n")


def _plain_characters(block: bytes) -> bytes:
    if block.isascii():
        return block
    block = block.replace(codecs.BOM_UTF8, b"").replace("\N{MINUS SIGN}".encode(), b"-")
    return _NO_BREAK_SPACE.sub(b" ", block)
