"""The stored state of an unfinished ``sketch`` run."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt._support.archive import read_archive, write_archive
from sketchtt.sketching.sketch import Sketch, contents_of, from_contents
from sketchtt.sketching.storage import contents_from_members, stored_members

KIND = "checkpoint"
VERSION = 1

Job = dict[str, Any]

_COUNTS = ("memory", "blocks_done", "cells_done")


@dataclass
class Checkpoint:
    """The sketch of the first blocks of an input, as cut under the budget `memory`."""

    job: Job
    sketch: Sketch
    memory: int
    blocks_done: int = 0
    cells_done: int = 0


def checkpoint_path(output: Path) -> Path:
    """Return where the run that writes `output` keeps its checkpoint."""
    return output.with_name(f"{output.name}.checkpoint")


def identify_job(source: Path, parts: list[Path], checkpoint: Path, options: dict[str, Any]) -> Job:
    """Return what must be equal for one run to continue another. `source` is read from the `parts`."""
    size, modified = _extent(source.rglob("*") if source.is_dir() else [source])
    name = source.resolve()
    # A relative name lets the input and the checkpoint move together. Two drives have none.
    with suppress(ValueError):
        name = Path(os.path.relpath(name, checkpoint.resolve().parent))
    job = {"input": name.as_posix(), "input_size": size, "input_mtime_ns": modified, **options}
    return json.loads(json.dumps({**job, "input_parts": _extent(parts)}))


def _extent(paths: Iterable[Path]) -> tuple[int, int]:
    """Return the bytes of the files among `paths`, and the latest time at which one was modified."""
    statuses = [path.stat() for path in paths if path.is_file()]
    return sum(each.st_size for each in statuses), max((each.st_mtime_ns for each in statuses), default=0)


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """Save `checkpoint` atomically."""
    counts = {name: np.array(getattr(checkpoint, name), np.int64) for name in _COUNTS}
    members = {"job": np.array(json.dumps(checkpoint.job)), **counts}
    write_archive(path, KIND, VERSION, {**members, **stored_members(contents_of(checkpoint.sketch))})


def read_checkpoint(path: Path, job: Job, memory: int | None) -> Checkpoint:
    """Load the checkpoint of `job`, or raise a ``ValueError`` that says why the file is not that."""
    archive = read_archive(path)
    if archive.kind != KIND:
        raise ValueError(f"{path} holds a {archive.kind}, not a checkpoint")
    archive.require_version(VERSION)
    try:
        stored = dict(json.loads(str(archive.arrays["job"])))
        counts = {name: int(archive.arrays[name]) for name in _COUNTS}
        if min(counts.values()) < 1:
            raise ValueError("its counts must be positive")
        checkpoint = Checkpoint(stored, from_contents(contents_from_members(archive.arrays)), **counts)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is corrupt: {error}") from error
    stored.setdefault("input_parts", job["input_parts"])
    changed = [name for name in {**job, **stored} if job.get(name) != stored.get(name)]
    if memory not in (None, checkpoint.memory):
        changed.append("memory")
    if any(name.startswith("input") for name in changed):
        raise ValueError(f"{path} was made from another input, or the input has changed since")
    if changed:
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in changed)
        raise ValueError(f"{path} was made with another {flags}")
    return checkpoint
