"""The task graph that sums a Dask array: a few partitions of chunks, joined by a fixed tree.

A partition is a chain of steps on one worker. Each step absorbs many chunks into a new summary and adds the
step before. No task changes its inputs, so any of them may run twice.
"""

import sys
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from sketchtt._support.blas import call_in_worker
from sketchtt._support.magnitude import Summary
from sketchtt.sources.dask.chunks import Ancestry, Chunk, Key, Recipe, stacked


@dataclass
class Partition:
    """Chunks that are absorbed in turn, on `worker` for as long as it lives."""

    chunks: list[Chunk]
    worker: str | None = None


@dataclass
class Subtotal:
    """A summary whose size Dask can see, so that it knows the cost of moving it."""

    summary: Any

    def __sizeof__(self) -> int:
        return int(getattr(self.summary, "nbytes", sys.getsizeof(self.summary)))


@dataclass
class StepLimits:
    """Sizes, in cells, that decide where a partition is cut into steps."""

    most: float  # absorbed by one step
    most_waiting: float  # in the inputs of one step, which all exist before it starts
    least: float  # worth a summary of their own


@dataclass
class _Step:
    """Absorbs chunks. Being opaque to Dask, it keeps the tasks of its recipe from the scheduler."""

    recipe: Recipe
    threads: int

    def __repr__(self) -> str:
        return f"<absorb {len(self.recipe.chunks)} chunks>"

    def __call__(self, empty: Callable[[], Summary], before: Subtotal | None, *inputs: Any) -> Subtotal:
        summary = empty()
        for chunk, values in self.recipe.make(inputs):
            call_in_worker(
                partial(summary.absorb, offset=chunk.offset, workers=self.threads), chunk.as_block(values)
            )
            del values  # before the next chunk is made
        if before is not None:
            summary.merge(before.summary)
        return Subtotal(summary)


def _join(empty: Callable[[], Summary], left: Subtotal, right: Subtotal) -> Subtotal:
    summary = empty()
    summary.merge(left.summary)
    summary.merge(right.summary)
    return Subtotal(summary)


class Reduction:
    """The graph of one pass, whose steps absorb with `threads` threads each.

    `result` is the key of the final `Subtotal`, and `step_cells` gives the cells under each step's key.
    """

    def __init__(
        self,
        partitions: list[Partition],
        ancestry: Ancestry,
        empty: Callable[[], Summary],
        limits: StepLimits,
        threads: int,
    ) -> None:
        self._token = uuid.uuid4().hex
        self._homes: dict[Key, list[str]] = {}
        self.step_cells: dict[Key, int] = {}
        empty_key = f"empty-{self._token}"
        self._tasks: dict[Key, Any] = {empty_key: DataNode(empty_key, empty)}
        self._empty = TaskRef(empty_key)

        ends: dict[str | None, list[TaskRef]] = {}
        for partition in partitions:
            last = None
            for recipe in _steps(partition.chunks, ancestry, limits):
                step = _Step(recipe, threads)
                last = self._add("absorb", partition.worker, step, last, *map(TaskRef, recipe.inputs))
                self.step_cells[last.key] = _cells(recipe.chunks)
            if last is not None:
                ends.setdefault(partition.worker, []).append(last)
        # Joining within each worker first leaves one summary a worker to travel.
        totals = [self._tree([(worker, end) for end in own]) for worker, own in ends.items()]
        self.result = self._tree(totals)[1].key

    def graph(self, array_graph: Any) -> HighLevelGraph:
        """Return these tasks on top of those of `array_graph` that they still need."""
        # The preference is loose, so that the partitions of a dead worker move to the others.
        annotations = {"workers": self._homes.get, "allow_other_workers": True} if self._homes else None
        return stacked(array_graph, f"sum-{self._token}", self._tasks, annotations).cull({self.result})

    def _add(self, verb: str, worker: str | None, function: Callable[..., Subtotal], *inputs: Any) -> TaskRef:
        key = (f"{verb}-{self._token}", len(self._tasks))
        self._tasks[key] = Task(key, function, self._empty, *inputs)
        if worker is not None:
            self._homes[key] = [worker]
        return TaskRef(key)

    def _tree(self, parts: list[tuple[str | None, TaskRef]]) -> tuple[str | None, TaskRef]:
        if len(parts) == 1:
            return parts[0]
        half = len(parts) // 2
        (worker, left), (_, right) = self._tree(parts[:half]), self._tree(parts[half:])
        return worker, self._add("merge", worker, _join, left, right)


def split_evenly(chunks: list[Chunk], parts: int) -> list[list[Chunk]]:
    """Cut `chunks` into `parts` runs of near-equal size. Runs may be empty."""
    total = _cells(chunks)
    runs: list[list[Chunk]] = [[] for _ in range(parts)]
    done = 0
    for chunk in chunks:
        runs[(done + chunk.cells // 2) * parts // total].append(chunk)
        done += chunk.cells
    return runs


def _steps(chunks: list[Chunk], ancestry: Ancestry, limits: StepLimits) -> Iterator[Recipe]:
    """Halve `chunks` until each part is within `limits`."""
    cells = _cells(chunks)
    smallest = len(chunks) == 1 or cells <= limits.least
    if smallest or cells <= limits.most:
        recipe = ancestry.recipe(chunks)
        # Dask does not know the size of an input before it is made; a chunk's size is the best guess.
        if smallest or len(recipe.inputs) * cells / len(chunks) <= limits.most_waiting:
            if chunks:
                yield recipe
            return
    half = len(chunks) // 2
    yield from _steps(chunks[:half], ancestry, limits)
    yield from _steps(chunks[half:], ancestry, limits)


def _cells(chunks: list[Chunk]) -> int:
    return sum(chunk.cells for chunk in chunks)
