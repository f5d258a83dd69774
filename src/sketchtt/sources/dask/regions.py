"""A function of each box of a regular grid over a Dask array, called on the workers of a cluster.

The scheduler takes longer over a task than a worker does over a small chunk. So runs of chunks are made
within one task each, and only these are cut into the regions.
"""

import itertools
import math
import uuid
from collections import deque
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any

import dask.array
import distributed
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef
from distributed.protocol import pickle

from sketchtt._support.tiling import box_shape
from sketchtt.sources.dask.chunks import Ancestry, Chunk, Key, Recipe, list_chunks, stacked
from sketchtt.sources.dense.blockwise import Block
from sketchtt.sources.dense.tiles import require_castable


class Regions:
    """The chunks of an `array`, which `client` computes anew for each use."""

    def __init__(self, client: Any, array: Any) -> None:
        self._client, self._array = client, array
        self._chunks, self._graph = list_chunks(array)
        self._ancestry = Ancestry(self._graph, self._chunks)
        # An adaptive cluster starts its workers only once there are tasks.
        self.threads = max(sum(client.nthreads().values()), 1)

    def first_chunk(self) -> tuple[tuple[int, ...], np.dtype]:
        """Return its shape, and its true type, which may not be the one declared."""
        recipe, name = self._ancestry.recipe(self._chunks[:1]), _name("type")
        tasks = {name: Task(name, partial(_type_of, recipe), *map(TaskRef, recipe.inputs))}
        return self._chunks[0].shape, self._client.get(stacked(self._graph, name, tasks).cull({name}), name)

    def map(
        self,
        function: Callable[[Block], Any],
        sides: Sequence[int],
        dtype: np.dtype,
        only_first: bool = False,
    ) -> Generator[Any, None, None]:
        """Yield the results for regions with these `sides`, in C order. Closing cancels what has not run."""
        regions = self._runs(sides, dtype).rechunk(tuple(sides), method="tasks")
        name, shared = _name("encode"), _name("job")
        tasks: dict[Key, Any] = {}
        for place in itertools.islice(np.ndindex(regions.numblocks), 1 if only_first else None):
            key, offset = (name, *place), tuple(i * side for i, side in zip(place, sides, strict=True))
            tasks[key] = Task(key, partial(_call, offset), TaskRef(shared), TaskRef((regions.name, *place)))
        graph = stacked(regions.dask, name, {shared: DataNode(shared, function), **tasks}).cull(set(tasks))
        waiting, ended = deque(self._client.get(graph, list(tasks), sync=False)), set()
        try:
            for future in distributed.as_completed(waiting, loop=self._client.loop):
                if future.status in ("error", "cancelled"):
                    future.result()  # raises the task's own exception
                ended.add(future.key)
                # Results that are early wait on the workers, which can spill them.
                while waiting and waiting[0].key in ended:
                    yield waiting[0].result()
                    waiting.popleft().release()
        finally:
            for future in waiting:
                future.release()

    def _runs(self, sides: Sequence[int], dtype: np.dtype) -> Any:
        """Return the array in boxes of whole chunks, which are the regions if those are such boxes."""
        chunk = self._array.chunksize
        steps = box_shape(np.maximum(sides, chunk).tolist(), math.prod(sides), range(len(sides)), chunk)
        groups: dict[tuple[int, ...], list[Chunk]] = {}
        for each in self._chunks:
            place = tuple([start // step for start, step in zip(each.offset, steps, strict=True)])
            groups.setdefault(place, []).append(each)
        corners = [chunks[0].offset for chunks in groups.values()]
        edges = [sorted(set(starts)) for starts in zip(*corners, strict=True)]
        lengths = [np.diff([*own, n]).tolist() for own, n in zip(edges, self._array.shape, strict=True)]
        name, tasks = _name("gather"), {}
        for place, chunks in zip(np.ndindex(*map(len, edges)), groups.values(), strict=True):
            key, recipe = (name, *place), self._ancestry.recipe(chunks)
            # The scheduler passes bytes on, where it would unpickle and pickle each task of a recipe.
            tasks[key] = Task(
                key, partial(_joined, pickle.dumps(recipe), dtype), *map(TaskRef, recipe.inputs)
            )
        return dask.array.Array(stacked(self._graph, name, tasks), name, tuple(map(tuple, lengths)), dtype)


def _name(verb: str) -> str:
    return f"{verb}-{uuid.uuid4().hex}"


def _call(offset: tuple[int, ...], function: Callable[[Block], Any], cells: np.ndarray) -> Any:
    return function((offset, cells))


def _type_of(recipe: Recipe, *inputs: Any) -> np.dtype:
    ((chunk, values),) = recipe.make(inputs)
    return chunk.as_block(values).dtype


def _joined(pickled: bytes, dtype: np.dtype, *inputs: Any) -> np.ndarray:
    """Return the chunks of a box as one array, which is masked if any of them is."""
    recipe: Recipe = pickle.loads(pickled)
    first, last = recipe.chunks[0], recipe.chunks[-1]
    shape = np.subtract(np.add(last.offset, last.shape), first.offset).tolist()
    cells, mask = np.empty(shape, dtype), None
    for chunk, values in recipe.make(inputs):
        block, corner = chunk.as_block(values), np.subtract(chunk.offset, first.offset)
        require_castable((chunk.offset, block), dtype)
        cells[box := tuple(map(slice, corner, corner + chunk.shape))] = block
        if np.ma.is_masked(block):
            mask = np.zeros(cells.shape, bool) if mask is None else mask
            mask[box] = np.ma.getmask(block)
    return cells if mask is None else np.ma.array(cells, mask=mask)
