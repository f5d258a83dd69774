"""The numbered lines of a text file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from sketchtt._kernels.text import SPREADSHEET_ERROR
from sketchtt._support.memory import format_bytes
from sketchtt.io.text.files import quote

MAX_LINE_BYTES = 16 << 20
# Decoding and encoding copy a block, which is several times slower at 1 MiB.
_BLOCK_BYTES = 1 << 18

_BLANK_OR_COMMENT = re.compile(r'[\s,;|"]*$|\s*"?[#%]')
# Before three digits, a no-break space may separate thousands, and must not become a delimiter.
_NO_BREAK_SPACE = re.compile(r"(?<!\d)\xa0|\xa0(?!\d{3}(?!\d))")


class Lines:
    """Hands out the lines of a header one by one, then the rest of the file in blocks.

    `number` is the number of the first line that has not been taken.
    """

    def __init__(self, path: Path, text: TextIO) -> None:
        self.path = path
        self.number = 1
        self._text = text
        self._next = self._read()

    def peek(self, keep: re.Pattern[str] | None = None) -> str | None:
        """Move to the next line that has content or matches `keep`, and return it; ``None`` at the end."""
        while self._next:
            line = self._next[:-1]
            if "\0" in line:
                raise ValueError(
                    "it is binary data in none of the known formats; for raw numbers, set shape and dtype"
                )
            is_kept = SPREADSHEET_ERROR.match(line.encode()) or (keep and keep.match(line))
            if is_kept or not _BLANK_OR_COMMENT.match(line):
                return line
            self.skip()
        return None

    def skip(self) -> None:
        """Take the line that `peek` returned."""
        self.number += 1
        self._next = self._read()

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
        """Yield all that is left, in UTF-8 blocks of whole lines. The caller keeps `number` up to date."""
        while self._next:
            yield self._next.encode()
            self._next = self._read(_BLOCK_BYTES)

    def _read(self, size: int = 0) -> str:
        """Return `size` characters and the rest of their last line, with a line feed; nothing at the end."""
        block = self._text.read(size) + self._text.readline(MAX_LINE_BYTES + 1)
        if block and not block.endswith("\n"):
            # Old Windows programs end a file with Ctrl-Z.
            block = block.removesuffix("\x1a") + "\n"
        if len(block) - block.rfind("\n", 0, -1) - 2 > MAX_LINE_BYTES:
            number = self.number + block.count("\n") - 1
            raise ValueError(f"line {number} is longer than {format_bytes(MAX_LINE_BYTES)}")
        if block.isascii():
            return block
        return _NO_BREAK_SPACE.sub(
            " ", block.replace("\N{BYTE ORDER MARK}", "").replace("\N{MINUS SIGN}", "-")
        )
