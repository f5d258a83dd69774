"""Files that appear whole or not at all, and errors that say where a write failed."""

import errno
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from sketchtt._support.permissions import is_write_protected, set_permissions, usual_mode
from sketchtt._support.signals import before_hangup


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty temporary file, with the suffix of `path`, that replaces `path` on success.

    A file that is replaced passes on its permissions. On any failure the temporary file is removed, `path`
    is left as it was, and an ``OSError`` names `path`.
    """
    name = os.path.expanduser(path)
    target = writable_target(name)
    temporary = target.with_name(f".partial-{secrets.token_hex(8)}{Path(name).suffix}")

    def discard() -> None:
        with suppress(OSError):
            temporary.unlink()

    with before_hangup(discard):
        try:
            mode = usual_mode(temporary)
            with open(temporary, "xb", buffering=0, opener=partial(os.open, mode=0o600)) as file:
                yield temporary
                # Pillow overlooks a last write that is cut short.
                require_room_to_grow(temporary, 1)
                set_permissions(file.fileno(), target, mode)
                os.fsync(file.fileno())
            temporary.replace(target)
        except OSError as error:
            # A writer may also fail to read something else, such as a font.
            if os.path.isabs(other := str(error.filename)) and other != str(temporary):
                raise
            if error.errno is None:
                raise OSError(f"cannot write {name}: {str(error).replace(str(temporary), name)}") from None
            raise OSError(error.errno, error.strerror, name) from None
        finally:
            discard()


def writable_target(path: str | os.PathLike[str]) -> Path:
    """Return the file that writing to `path` would make or replace, or raise an ``OSError``."""
    name = os.fspath(path)
    # Writing through a link must change its target, not replace the link.
    target = Path(os.path.realpath(name))
    if os.path.isdir(name):
        raise OSError(errno.EISDIR, "it is a folder", name)
    if os.path.exists(name) and not os.path.isfile(name):
        raise OSError(errno.EINVAL, "it is not a regular file", name)
    if not target.parent.is_dir():
        raise OSError(errno.ENOENT, f"the folder {target.parent} does not exist", name)
    if target.exists() and is_write_protected(target):
        raise OSError(errno.EACCES, "it is write-protected", name)
    return target


def require_room_to_grow(path: Path, nbytes: int) -> None:
    """Raise the system's own error if `path` cannot take `nbytes` more. Some libraries hide that error."""
    with path.open("ab") as file:
        size = file.tell()
        # A file system that compresses would find room for zeros.
        file.write(os.urandom(nbytes))
        file.truncate(size)


@contextmanager
def in_temporary_folder(what: str) -> Iterator[None]:
    """Name the temporary folder in an ``OSError`` from the block, which keeps `what` in a nameless file."""
    folder = tempfile.gettempdir()
    try:
        yield
    except OSError as error:
        cause = f"{error.strerror} while keeping {what} in the temporary folder; set TMPDIR to use another"
        raise OSError(error.errno, cause, folder) from None
