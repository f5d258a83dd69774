"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty temporary file, with the suffix of `path`, that replaces `path` on success.

    On any failure the temporary file is removed and `path` is left as it was.
    """
    name = os.fspath(path)
    # Writing through a link must change its target, not replace the link.
    target = Path(os.path.realpath(name))
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {name}: it is a folder")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {name}: it is not a regular file")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {name}: the folder {target.parent} does not exist")
    temporary = target.with_name(f".partial-{secrets.token_hex(8)}{Path(name).suffix}")
    try:
        try:
            temporary.touch(exist_ok=False)
        except OSError as error:
            raise OSError(error.errno, error.strerror, name) from None
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    finally:
        if temporary.exists():
            temporary.unlink()
