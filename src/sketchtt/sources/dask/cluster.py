"""Placing partitions on the workers of a ``distributed`` cluster, and following their progress."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import distributed

from sketchtt.sources.dask.chunks import Ancestry, Chunk, Key
from sketchtt.sources.dask.reduction import Partition, Reduction, split_evenly


def plan_partitions(
    client: Any, array: Any, chunks: list[Chunk], ancestry: Ancestry, most_per_worker: int
) -> list[Partition]:
    """Give each thread of the cluster a partition. A persisted chunk goes to the worker that holds it."""
    futures = distributed.futures_of(array)
    distributed.wait(futures)
    holders = client.who_has(futures) if futures else {}
    threads = {worker: min(count, most_per_worker) for worker, count in sorted(client.nthreads().items())}
    if not threads:
        # An adaptive cluster starts its workers only once there are tasks.
        return [Partition(run) for run in split_evenly(chunks, most_per_worker)]

    # An input that many chunks share, such as a scattered parameter, must not draw them all to one worker.
    origins = [ancestry.origins(chunk) if holders else set() for chunk in chunks]
    uses = Counter(key for keys in origins for key in keys)
    fair_share = max(1, len(chunks) // len(threads))
    homes = {
        key: min(live)
        for key, workers in holders.items()
        if uses[key] <= fair_share and (live := threads.keys() & workers)
    }
    residents: dict[str | None, list[Chunk]] = {}
    for chunk, keys in zip(chunks, origins, strict=True):
        residents.setdefault(_home(keys, homes, uses), []).append(chunk)

    slots = [worker for worker, count in threads.items() for _ in range(count)]
    partitions: list[Partition] = []
    for home, own in residents.items():
        workers = slots if home is None else [home] * threads[home]
        partitions += map(Partition, split_evenly(own, len(workers)), workers)
    return partitions


def run_on_cluster(client: Any, reduction: Reduction, graph: Any, advance: Callable[[int], None]) -> Any:
    """Return the reduction's result, calling `advance` with the cells of each step that ends."""
    keys = list({*reduction.step_cells, reduction.result})
    futures = dict(zip(keys, client.get(reduction.graph(graph), keys, sync=False), strict=True))
    try:
        for future in distributed.as_completed(futures.values(), loop=client.loop):
            if future.status in ("error", "cancelled"):
                future.result()  # raises the task's own exception
            advance(reduction.step_cells.get(future.key, 0))
            if future.key != reduction.result:
                # Otherwise workers would keep the summary of every step.
                future.release()
        return futures[reduction.result].result()
    finally:
        # This cancels whatever has not run.
        for future in futures.values():
            future.release()


def _home(origins: set[Key], homes: dict[Key, str], uses: Counter[Key]) -> str | None:
    """Return the worker with the origin that fewest chunks share, if a worker has any."""
    placed = [(uses[key], str(key), homes[key]) for key in origins if key in homes]
    return min(placed)[-1] if placed else None
