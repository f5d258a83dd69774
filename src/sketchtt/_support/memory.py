"""How much memory there is, and refusal of work that needs more."""

import math
import re
from decimal import Decimal

from sketchtt._support.cgroups import memory_headroom

_UNITS = ("B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB")
# Asking the system costs more than a small decomposition does.
_ALWAYS_FITS = 64 << 20


def available_memory() -> int:
    """Return the bytes that can be allocated now, within any control group's or address-space limit."""
    import psutil

    limits = [psutil.virtual_memory().available, *memory_headroom()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
    return max(0, min(limits))


def require_memory(nbytes: int, purpose: str, advice: str = "") -> None:
    """Raise ``MemoryError``, naming the size, if `purpose` needs more bytes than are free."""
    if nbytes > _ALWAYS_FITS and nbytes > (free := available_memory()):
        message = f"{purpose} needs {format_bytes(nbytes)} of memory, but {format_bytes(free)} is available"
        raise MemoryError(f"{message}; {advice}" if advice else message)


def format_bytes(nbytes: int) -> str:
    """Write a size such as ``1.5 GiB``. Sizes past the float range are fine."""
    power = max(0, int(nbytes).bit_length() - 1) // 10
    if power >= len(_UNITS):
        return f"{Decimal(int(nbytes)):.2e} bytes"
    return f"{nbytes / 1024**power:.1f} {_UNITS[power]}" if power else f"{nbytes} B"


def parse_bytes(size: int | float | str) -> int:
    """Read a positive number of bytes, or text such as ``"512MiB"``, ``"2 GB"`` or ``"1G"``."""
    match = re.fullmatch(
        r"((?:\d+\.?\d*|\.\d+)(?:e\+?\d+)?)\s*(?:([kmgt])(i?))?(b?)", str(size).strip().lower()
    )
    if match:
        number, prefix, binary, byte = match.groups()
        base = 1000 if byte and not binary else 1024
        nbytes = float(number) * base ** ("kmgt".index(prefix) + 1 if prefix else 0)
        if 1 <= nbytes < math.inf:
            return int(nbytes)
    raise ValueError(f"memory must be a positive number of bytes or a size such as '512MiB', not {size!r}")
