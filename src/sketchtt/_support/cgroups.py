"""The memory and CPU limits of this process's control groups (v1 or v2), as under Slurm or Docker."""

import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

_PROC = Path("/proc/self")


def memory_headroom() -> Iterator[int]:
    """Yield the bytes left under each memory limit. Page cache counts as free, since it can be reclaimed."""
    for group in _groups("memory"):
        if limits := _numbers(group, "memory.max", "memory.high", "memory.limit_in_bytes"):
            stats = {name: int(n) for name, n in re.findall(r"(\w+) (\d+)", _read(group / "memory.stat"))}
            # In v1 only the totals include subgroups, and a container sees its parents' limit only here.
            cached = sum(stats.get(f"total_{n}", stats.get(n, 0)) for n in ("active_file", "inactive_file"))
            limit = min(*limits, stats.get("hierarchical_memory_limit", limits[0]))
            used = sum(_numbers(group, "memory.current", "memory.usage_in_bytes"))
            yield limit - max(0, used - cached)


@cache
def cpu_quotas() -> tuple[int, ...]:
    """Return each CPU quota in cores, rounded up."""
    found = (_numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for group in _groups("cpu"))
    # Without a quota, which reads "max" or -1, only the period is found.
    return tuple(-(-pair[0] // pair[1]) for pair in found if len(pair) == 2 and all(pair))


@cache
def _groups(controller: str) -> tuple[Path, ...]:
    """Return the folders of this process's group and of every visible group above it."""
    paths = {
        name: PurePosixPath(path)
        for names, path in re.findall(r"(?m)^\d+:([^:\n]*):(.*)", _read(_PROC / "cgroup"))
        for name in names.split(",")
    }
    # A controller that no v1 hierarchy has belongs to v2, whose line names none.
    is_v1 = controller in paths
    own = paths.get(controller if is_v1 else "")
    folders: list[Path] = []
    mounts = re.findall(r"(?m)^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)", _read(_PROC / "mountinfo"))
    for root, mount_point, kind, options in mounts:
        has_controller = controller in options.split(",") if is_v1 else kind == "cgroup2"
        # A container mounts only its own part of the hierarchy.
        if has_controller and own and own.is_relative_to(_unescape(root)):
            below = own.relative_to(_unescape(root))
            if ".." not in below.parts:
                folders += (Path(_unescape(mount_point), level) for level in (below, *below.parents))
    return tuple(folders)


def _unescape(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _numbers(group: Path, *files: str) -> list[int]:
    return [int(word) for file in files for word in _read(group / file).split() if word.isdecimal()]


def _read(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
