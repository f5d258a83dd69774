"""The chunks of a Dask array, and recipes that make a run of them inside one task.

Left to the scheduler, a chunk is made on any free worker, ahead of need, and then sent to the summary.
A recipe makes it in the task that absorbs it, at that moment.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.core import get_dependencies
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import GraphNode

from sketchtt._support.memory import require_memory
from sketchtt.arrays import array_with_gaps

Key = Any

# More tasks than this behind a chunk are a computation that deserves the whole cluster.
_MOST_TASKS_A_CHUNK = 32
# A chunk cut from more inputs than this is cheaper to send in pieces than they are to send whole.
_MOST_INPUTS_A_CHUNK = 4


@dataclass
class Chunk:
    """The key of one chunk, and its place in the array."""

    key: Key
    offset: tuple[int, ...]
    shape: tuple[int, ...]

    @property
    def cells(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    def as_block(self, values: Any) -> np.ndarray:
        """Return the computed chunk as a dense array, masked if it has gaps."""
        subject = f"the chunk at {self.offset}"
        if hasattr(values, "todense"):
            require_memory(self.cells * values.dtype.itemsize, f"densifying {subject}", "use smaller chunks")
            values = values.todense()
        return array_with_gaps(values, subject, self.shape)


@dataclass
class Recipe:
    """Some `chunks`, the `tasks` that only they need, and the `inputs` that the scheduler must supply."""

    chunks: list[Chunk]
    tasks: dict[Key, GraphNode]
    inputs: list[Key]

    def make(self, inputs: tuple[Any, ...]) -> Iterator[tuple[Chunk, Any]]:
        """Yield each chunk with its values, keeping a result only while something still needs it."""
        values = dict(zip(self.inputs, inputs, strict=True))
        uses = Counter(key for task in self.tasks.values() for key in task.dependencies)
        uses.update(chunk.key for chunk in self.chunks)

        def take(key: Key) -> Any:
            uses[key] -= 1
            return values[key] if uses[key] else values.pop(key)

        for chunk in self.chunks:
            pending = [chunk.key]
            while pending:
                key = pending.pop()
                if key in values:
                    continue
                task = self.tasks[key]
                if missing := [needed for needed in task.dependencies if needed not in values]:
                    pending += [key, *missing]
                else:
                    values[key] = task({needed: take(needed) for needed in task.dependencies})
            yield chunk, take(chunk.key)


def list_chunks(array: Any) -> tuple[list[Chunk], Any]:
    """Return the chunks of `array` that have cells, in C order, and the graph that makes them."""
    # Optimising would drop annotations.
    delayed = array.to_delayed(optimize_graph=not _is_annotated(array.dask)).ravel()
    starts = (itertools.accumulate(map(int, lengths[:-1]), initial=0) for lengths in array.chunks)
    places = zip(delayed, itertools.product(*starts), itertools.product(*array.chunks), strict=True)
    chunks = [Chunk(part.key, offset, tuple(map(int, shape))) for part, offset, shape in places]
    return [chunk for chunk in chunks if chunk.cells], delayed[0].dask


def stacked(graph: Any, name: str, tasks: dict[Key, Any], annotations: Any = None) -> HighLevelGraph:
    """Return a layer of `tasks` on top of `graph`."""
    # Culling keeps all of a layer from which nothing is needed, and the scheduler would be sent it.
    is_needed = any(key not in tasks for task in tasks.values() for key in task.dependencies)
    layers, dependencies = (graph.layers, graph.dependencies) if is_needed else ({}, {})
    layer = MaterializedLayer(tasks, annotations=annotations)
    return HighLevelGraph({**layers, name: layer}, {**dependencies, name: set(layers)})


def _is_annotated(graph: Any) -> bool:
    return any(layer.annotations for layer in getattr(graph, "layers", {}).values())


class Ancestry:
    """Which tasks of an array's `graph` need which."""

    def __init__(self, graph: Any, chunks: list[Chunk]) -> None:
        tasks = dict(graph)
        # Futures and old-style tuple tasks stay with the scheduler.
        self._tasks = {key: task for key, task in tasks.items() if isinstance(task, GraphNode)}
        self._chunk_keys = {chunk.key for chunk in chunks}
        self._users: dict[Key, set[Key]] = {}
        for key, task in tasks.items():
            for needed in task.dependencies if key in self._tasks else get_dependencies(tasks, key):
                self._users.setdefault(needed, set()).add(key)
        # The scheduler must see every task to honour annotations or to run a peer-to-peer rechunk.
        self._hands_off = _is_annotated(graph) or any(
            isinstance(key, str) and key.startswith("shuffle-barrier") for key in tasks
        )

    def recipe(self, chunks: list[Chunk]) -> Recipe:
        """Return the recipe for `chunks`. If their tasks are better left to the scheduler, it has none."""
        keys = [chunk.key for chunk in chunks]
        most_tasks = _MOST_TASKS_A_CHUNK * len(chunks)
        wanted = set(keys)
        own: dict[Key, GraphNode] = {}
        own_users: Counter[Key] = Counter()
        pending = [] if self._hands_off else list(keys)
        while pending and len(own) <= most_tasks:
            key = pending.pop()
            shared = own_users[key] < len(self._users.get(key, ()))
            foreign = key in self._chunk_keys and key not in wanted
            if key in self._tasks and key not in own and not shared and not foreign:
                own[key] = self._tasks[key]
                own_users.update(own[key].dependencies)
                pending += own[key].dependencies
        inputs = [key for key in {*keys, *own_users} if key not in own]
        if len(own) > most_tasks or len(inputs) > _MOST_INPUTS_A_CHUNK * len(chunks):
            return Recipe(chunks, {}, keys)
        return Recipe(chunks, own, inputs)

    def origins(self, chunk: Chunk) -> set[Key]:
        """Return the keys close behind `chunk` that no task makes. Its persisted inputs are among them."""
        found, pending = set(), [chunk.key]
        for key in itertools.islice(pending, _MOST_TASKS_A_CHUNK):
            if key in self._tasks:
                pending += sorted(self._tasks[key].dependencies, key=str)[:_MOST_TASKS_A_CHUNK]
            else:
                found.add(key)
        return found
