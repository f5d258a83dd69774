"""Files that appear whole or not at all."""

import errno
import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

_ACCESS_LIST = "system.posix_acl_access"


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty temporary file, with the suffix of `path`, that replaces `path` on success.

    A file that is replaced passes on its permissions. On any failure the temporary file is removed, `path`
    is left as it was, and an ``OSError`` names `path`.
    """
    name = os.path.expanduser(path)
    target = writable_target(name)
    temporary = target.with_name(f".partial-{secrets.token_hex(8)}{Path(name).suffix}")
    mode = 0o600 if target.exists() else 0o666
    try:
        with open(temporary, "xb", buffering=0, opener=partial(os.open, mode=mode)) as file:
            yield temporary
            # Pillow overlooks a last write that is cut short. One more byte meets the same obstacle.
            size = file.seek(0, os.SEEK_END)
            file.write(b"\0")
            file.truncate(size)
            with suppress(FileNotFoundError):
                _copy_permissions(target, file.fileno())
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
        with suppress(OSError):
            temporary.unlink()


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
    return target


def _copy_permissions(source: Path, descriptor: int) -> None:
    """Copy the group, access list, mode and owner, as far as this user and file system allow."""
    if sys.platform == "win32":
        return
    status = source.stat()
    mode = stat.S_IMODE(status.st_mode)
    with suppress(OSError):
        os.fchown(descriptor, -1, status.st_gid)
    if os.fstat(descriptor).st_gid != status.st_gid:
        # Another group gets no more than everyone had.
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    elif sys.platform == "linux":
        # The new file may have inherited a list from its folder.
        with suppress(OSError):
            os.removexattr(descriptor, _ACCESS_LIST)
        with suppress(OSError):
            os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(source, _ACCESS_LIST))
    with suppress(OSError):
        os.fchmod(descriptor, mode)
    with suppress(OSError):
        os.fchown(descriptor, status.st_uid, -1)
