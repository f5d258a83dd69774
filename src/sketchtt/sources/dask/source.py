"""Dask arrays, summed where their chunks live. Dask is imported only once one is given."""

import math
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from sketchtt._support.magnitude import AnySummary
from sketchtt._support.tiling import LARGEST_BLOCK_BYTES, Box, overlap
from sketchtt.arrays import Missing, known_shape, numeric_dtype
from sketchtt.sources.dense.array import StoredSource
from sketchtt.sources.dense.blockwise import Block
from sketchtt.sources.facts import Traits
from sketchtt.sources.source import Reading

if TYPE_CHECKING:
    from sketchtt.sources.dask.reduction import StepLimits

# A step is the unit of progress, of cancelling and of retrying.
_STEP_BYTES = 4 * LARGEST_BLOCK_BYTES
# Each step makes and merges a summary, which must cost little beside its data.
_STEP_SUMMARIES = 8


class DaskSource(StoredSource):
    """A Dask array, on whichever scheduler is active when it is read.

    `memory` bounds the chunks in use on one machine or worker, down to a single chunk. The order of the
    sum depends only on the chunks, `memory`, the number of threads and where persisted chunks lie.
    """

    def __init__(
        self, array: Any, memory: int, reading: Reading | None = None, missing: Missing | None = None
    ) -> None:
        if any(math.isnan(length) for length in array.shape):
            raise ValueError(
                f"the Dask array has unknown chunk sizes (shape {array.shape}); "
                "call array.compute_chunk_sizes() first"
            )
        super().__init__(
            known_shape(array.shape), numeric_dtype(array.dtype, "the Dask array"), reading, missing
        )
        self._array = array
        self._memory = memory
        self._chunk_bytes = max(1, math.prod(known_shape(array.chunksize)) * self.dtype.itemsize)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(is_remote=True)

    @property
    def client(self) -> Any:
        """The client of the ``distributed`` cluster that would compute the array now, or ``None``."""
        owner = getattr(self._scheduler(), "__self__", None)
        return owner if isinstance(owner, getattr(sys.modules.get("distributed"), "Client", ())) else None

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield the chunks from number `start` on, computed a few at a time and brought to this process."""
        return self._blocks_near(tuple(slice(0, length) for length in self.shape), start)

    def _blocks_near(self, box: Box, start: int = 0) -> Iterator[Block]:
        from sketchtt.sources.dask.chunks import list_chunks

        chunks, graph = list_chunks(self._array)
        chunks = [chunk for chunk in chunks if overlap(box, chunk.offset, chunk.shape) is not None]
        get = self._scheduler()
        count = max(1, min(self._memory // 2, _STEP_BYTES) // self._chunk_bytes)
        for first in range(start, len(chunks), count):
            batch = chunks[first : first + count]
            keys = [chunk.key for chunk in batch]
            for chunk, values in zip(batch, get(graph.cull(set(keys)), keys), strict=True):
                yield chunk.offset, chunk.as_block(values)

    def reduce_masked(
        self, empty: Callable[[], AnySummary], blocks: Iterable[Block] | None = None
    ) -> AnySummary:
        self.reading.begin(math.prod(self.shape))
        if (client := self.client) is not None:
            return self._reduce_on_cluster(empty, client)
        return self._reduce_locally(empty, self._scheduler())

    def _reduce_on_cluster(self, empty: Callable[[], AnySummary], client: Any) -> AnySummary:
        from sketchtt.sources.dask.chunks import Ancestry, list_chunks
        from sketchtt.sources.dask.cluster import plan_partitions, run_on_cluster
        from sketchtt.sources.dask.reduction import Reduction

        chunks, graph = list_chunks(self._array)
        ancestry = Ancestry(graph, chunks)
        partitions = plan_partitions(client, self._array, chunks, ancestry, self._chunks_at_once())
        per_worker = math.ceil(len(partitions) / len({partition.worker for partition in partitions}))
        reduction = Reduction(partitions, ancestry, empty, self._step_limits(empty, per_worker), threads=1)
        return run_on_cluster(client, reduction, graph, self.reading.progress.advance).summary

    def _reduce_locally(self, empty: Callable[[], AnySummary], get: Any) -> AnySummary:
        import dask.multiprocessing
        from dask.callbacks import Callback

        from sketchtt.sources.dask.chunks import Ancestry, list_chunks
        from sketchtt.sources.dask.reduction import Partition, Reduction, split_evenly

        chunks, graph = list_chunks(self._array)
        wanted = 1 if get is dask.local.get_sync else dask.config.get("num_workers", None) or self.workers
        count = min(wanted, len(chunks), self._chunks_at_once())
        partitions = [Partition(run) for run in split_evenly(chunks, count)]
        limits = self._step_limits(empty, count)
        if get is dask.multiprocessing.get:
            # A process pool sends every result through the driver, so partitions are not cut for progress.
            limits.most = math.inf
        reduction = Reduction(
            partitions, Ancestry(graph, chunks), empty, limits, max(1, self.workers // count)
        )

        def report(key: Any, *_: Any) -> None:
            self.reading.progress.advance(reduction.step_cells.get(key, 0))

        callbacks = [*Callback.active, (None, None, None, report, None)]
        return get(reduction.graph(graph), reduction.result, callbacks=callbacks, chunksize=1).summary

    def _step_limits(self, empty: Callable[[], AnySummary], partitions: int) -> "StepLimits":
        """Size the steps of that many `partitions` on one machine."""
        from sketchtt.sources.dask.reduction import StepLimits

        size = self.dtype.itemsize
        summary_bytes = getattr(empty(), "nbytes", 0)
        return StepLimits(
            most=max(_STEP_BYTES, _STEP_SUMMARIES * summary_bytes) / size,
            # The inputs of one step are made while the step before runs.
            most_waiting=self._memory / (2 * partitions * size),
            least=2 * summary_bytes / size,
        )

    def _chunks_at_once(self) -> int:
        return max(1, self._memory // self._chunk_bytes)

    def _scheduler(self) -> Any:
        import dask.threaded
        from dask.base import get_scheduler

        get = get_scheduler(collections=[self._array])
        # Dask's pool takes no work once the main thread has ended.
        return (
            dask.local.get_sync
            if get is dask.threaded.get and not threading.main_thread().is_alive()
            else get
        )
