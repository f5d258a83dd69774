"""Who may use a file that has been written."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

_ACCESS_LIST = "system.posix_acl_access"
_SHARED = stat.S_IRWXG | stat.S_IRWXO


class Access(NamedTuple):
    """The rights that a file gives to the members of its `group` and to others, as three bits each."""

    group: int
    members: int
    others: int

    def allowed_in(self, group: int | None) -> int:
        """Return the bits of a mode that give nobody more than this, in a file of `group`."""
        if group == self.group:
            return self.members << 3 | self.others
        everyone = self.members & self.others
        return everyone << 3 | everyone


_limits: ContextVar[frozenset[Access]] = ContextVar("limits", default=frozenset())


@contextmanager
def no_more_open_than(paths: Iterable[Path]) -> Iterator[None]:
    """Withhold from the files written in this block any right that one of `paths` withholds."""
    token = _limits.set(frozenset(map(_access_to, paths)))
    try:
        yield
    finally:
        _limits.reset(token)


def is_write_protected(path: Path) -> bool:
    """Say whether the existing file `path` is not this user's to change."""
    # The system lets root write to anything, but a file without write bits is meant to stay.
    may_write = os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids)
    return not (may_write and path.stat().st_mode & 0o222)


def usual_mode(unused: Path) -> int:
    """Return the mode that the umask, or the folder's access list, gives a new file of this name."""
    unused.touch(exist_ok=False)
    mode = stat.S_IMODE(unused.stat().st_mode)
    unused.unlink()
    return mode


def set_permissions(descriptor: int, target: Path, usual: int) -> None:
    """Give a private file those of the `target` that it replaces, or else the mode `usual`.

    The group, access list and owner are set as far as this user and file system allow.
    """
    if sys.platform == "win32":
        return
    limits = set(_limits.get())
    old = target.stat() if target.exists() else None
    # The rights of a group can be passed on only to that group.
    wanted = [old.st_gid] if old else [limit.group for limit in limits if limit.members != limit.others]
    if wanted:
        with suppress(OSError):
            os.fchown(descriptor, -1, min(wanted))
    group = os.fstat(descriptor).st_gid
    if old and group != old.st_gid:
        limits.add(_access_to(target))
    elif old and sys.platform == "linux":
        # The new file may have inherited a list from its folder.
        with suppress(OSError):
            os.removexattr(descriptor, _ACCESS_LIST)
        with suppress(OSError):
            os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(target, _ACCESS_LIST))
    mode = _limited(stat.S_IMODE(old.st_mode) if old else usual, limits, descriptor, group)
    with suppress(OSError):
        os.fchmod(descriptor, mode)
    if old:
        with suppress(OSError):
            os.fchown(descriptor, old.st_uid, -1)


def withhold_rights(descriptor: int) -> None:
    """Take from a file that is changed in place the rights that `no_more_open_than` withholds."""
    if sys.platform != "win32":
        old = stat.S_IMODE((status := os.fstat(descriptor)).st_mode)
        if (mode := _limited(old, _limits.get(), descriptor, status.st_gid)) != old:
            os.fchmod(descriptor, mode)


def _limited(mode: int, limits: Iterable[Access], descriptor: int, group: int) -> int:
    for limit in limits:
        # With a list, the group's bits also serve the users whom it names.
        mode &= ~_SHARED | limit.allowed_in(None if _has_access_list(descriptor) else group)
    return mode


def _access_to(path: Path) -> Access:
    status = path.stat()
    # A list may shut out any user, whatever the mode says.
    mode = 0 if _has_access_list(path) else status.st_mode
    return Access(status.st_gid, mode >> 3 & 7, mode & 7)


def _has_access_list(file: Path | int) -> bool:
    with suppress(OSError):
        return sys.platform == "linux" and _ACCESS_LIST in os.listxattr(file)
    return False
