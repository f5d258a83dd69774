"""Versioned ``.npz`` files: named arrays, marked with what they are."""

import math
import os
import zipfile
import zlib
from dataclasses import dataclass
from tokenize import TokenError

import numpy as np

from sketchtt._support.files import atomic_path
from sketchtt._support.memory import format_bytes, require_memory
from sketchtt._support.printable import printable_errors

_KIND = "sketchtt_kind"
_VERSION = "sketchtt_version"
_LONGEST_MARK = 4096
# Our archives are not compressed, but a user may have deflated one.
_FIXED_BYTES, _MOST_EXPANSION = 256 << 20, 64
# What zipfile and NumPy's header parser raise on bad bytes.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    ValueError,
    RuntimeError,
    SyntaxError,
    TokenError,
    OSError,
)


class _Members(dict[str, np.ndarray]):
    """Arrays by name. A name that is absent means a damaged file."""

    path = ""

    def __missing__(self, name: str) -> np.ndarray:
        raise ValueError(f"{self.path} is incomplete: it has no member {name!r}")


@dataclass(frozen=True)
class Archive:
    """The contents of a file. Asking `arrays` for a missing member raises ``ValueError``."""

    path: str
    kind: str
    version: int
    arrays: dict[str, np.ndarray]

    def require_version(self, newest: int) -> None:
        """Refuse a file whose format is later than version `newest`."""
        if self.version > newest:
            raise ValueError(
                f"{self.path} is in version {self.version} of the {self.kind} format, which is newer than "
                f"this sketchtt reads (up to {newest}); upgrade sketchtt"
            )


@printable_errors()
def write_archive(
    path: str | os.PathLike[str], kind: str, version: int, arrays: dict[str, np.ndarray]
) -> None:
    """Write `arrays` atomically, at exactly `path`, as an uncompressed ``.npz`` with nothing pickled."""
    if _KIND in arrays or _VERSION in arrays:
        raise ValueError(f"the member names {_KIND!r} and {_VERSION!r} are reserved")
    members = {_KIND: np.array(kind), _VERSION: np.array(version, np.int64), **arrays}
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as bundle:
        for name, array in members.items():
            with bundle.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read_archive(path: str | os.PathLike[str]) -> Archive:
    """Read a whole archive, or raise a ``ValueError`` that says what is wrong with the file."""
    name = os.path.expanduser(path)
    arrays = _Members()
    arrays.path = name
    with open(name, "rb") as file:
        start = file.read(2)
        if start != b"PK":
            cause = "it is not an .npz archive" if start else "it is empty"
            raise ValueError(f"{name} is not a sketchtt file: {cause}")
        try:
            with zipfile.ZipFile(file) as bundle:
                if f"{_KIND}.npy" in bundle.namelist():
                    _require_room(bundle, name)
                    for entry in bundle.infolist():
                        arrays[entry.filename.removesuffix(".npy")] = _read_member(bundle, entry)
        except _DAMAGE as error:
            raise ValueError(f"{name} is truncated or corrupt: {error}") from error
    if not arrays:
        raise ValueError(f"{name} is not a sketchtt file: it has no member {_KIND!r}")
    kind, version = arrays[_KIND], arrays[_VERSION]
    if kind.ndim or kind.dtype.kind != "U" or version.ndim or version.dtype.kind not in "iu" or version < 1:
        raise ValueError(f"{name} is corrupt: its kind must be a string and its version a positive integer")
    del arrays[_KIND], arrays[_VERSION]
    return Archive(name, str(kind), int(version), arrays)


def archive_kind(path: str | os.PathLike[str]) -> str | None:
    """Return the kind of archive at `path` without reading its arrays; ``None`` if it is not one of ours."""
    try:
        with zipfile.ZipFile(os.path.expanduser(path)) as bundle:
            entry = bundle.getinfo(f"{_KIND}.npy")
            return str(_read_member(bundle, entry)) if entry.file_size <= _LONGEST_MARK else None
    except (KeyError, *_DAMAGE):
        return None


def _require_room(bundle: zipfile.ZipFile, name: str) -> None:
    size = sum(entry.file_size for entry in bundle.infolist())
    if size > _FIXED_BYTES + _MOST_EXPANSION * os.path.getsize(name):
        raise ValueError(
            f"it would unpack to {format_bytes(size)}, and the limit is {format_bytes(_FIXED_BYTES)} plus "
            f"{_MOST_EXPANSION} times its size"
        )
    require_memory(size, f"loading {name}")


def _read_member(bundle: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    # With any other method, zipfile unpacks without a bound, whatever size the entry declares.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{entry.filename} is compressed by a method that NumPy does not use")
    npy = np.lib.format
    with bundle.open(entry) as member:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(member)
        if dtype.hasobject:
            raise ValueError(f"{entry.filename} holds pickled objects, which are never loaded")
        # A wrong header would allocate at will, or stop short of the checksum at the member's end.
        if member.tell() + math.prod(shape) * dtype.itemsize != entry.file_size:
            raise ValueError(f"the length of {entry.filename} does not match its header")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)
