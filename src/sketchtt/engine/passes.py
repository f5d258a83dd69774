"""One pass of a job over the tiles of some data, in this process or on the workers of a cluster."""

import itertools
import operator
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from sketchtt import tuning
from sketchtt._support.threads import map_ahead, serial_blas
from sketchtt.sources.dense.blockwise import Block
from sketchtt.stt.tile import Tile

if TYPE_CHECKING:
    from sketchtt.sources.dask.regions import Regions

Result = TypeVar("Result")
# A tile, after its place in the grid.
Placed = tuple[tuple[int, ...], Tile]
# It takes a tile and the number of threads that it may use, and it pickles.
Job = Callable[[Placed, int], Result]


class LocalPass:
    """Works on each tile in one thread, while the next is read."""

    def __init__(self, tiles: Iterable[Placed], workers: int) -> None:
        self._tiles, self._workers = iter(tiles), workers

    def first(self, job: Job[Result]) -> Result:
        """Take the first tile alone."""
        return job(next(self._tiles), self._workers)

    def rest(self, next_job: Callable[[], Job[Result]], at_once: int) -> Generator[Result, None, None]:
        """Yield a result for each other tile. Its job is asked for a fixed number of results before."""
        threads = min(self._workers, at_once)

        def call_for(placed: Placed) -> Callable[[], Result]:
            return partial(next_job(), placed, self._workers // threads)

        lag = threads * tuning.Tiles.tiles_a_thread
        return map_ahead(operator.call, map(call_for, self._tiles), threads, lag)


class Cluster(NamedTuple):
    """Data on a cluster. Each task has a region with these `sides`, and will `cut` it into tiles."""

    regions: "Regions"
    sides: tuple[int, ...]
    dtype: Any
    cut: Callable[[Iterable[Block]], Iterable[Placed]]


class RemotePass:
    """Like `LocalPass`, but all tiles get the same job, and only its results come to this process."""

    def __init__(self, cluster: Cluster, tile: tuple[int, ...]) -> None:
        self._cluster, self._tile, self._taken = cluster, tile, 0

    def first(self, job: Job[Result]) -> Result:
        regions, _, dtype, cut = self._cluster
        ((result,),) = regions.map(partial(_in_region, cut, job, 0), self._tile, dtype, only_first=True)
        self._taken = 1
        return result

    def rest(self, next_job: Callable[[], Job[Result]], _: int) -> Generator[Result, None, None]:
        regions, sides, dtype, cut = self._cluster
        with closing(regions.map(partial(_in_region, cut, next_job(), self._taken), sides, dtype)) as lists:
            yield from itertools.chain.from_iterable(lists)


def _in_region(
    cut: Callable[..., Iterable[Placed]], job: Job[Result], taken: int, block: Block
) -> list[Result]:
    with serial_blas():
        return [job(placed, 1) for placed in cut([block]) if any(placed[0]) or not taken]
