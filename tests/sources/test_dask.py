import multiprocessing
import os
import subprocess
import sys
import weakref
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from block_summaries import Fatal, RefusalError, Refusing, Total, assert_delivers, assert_resumes
from cluster import client, cluster  # noqa: F401

from sketchtt.sources.dask.source import DaskSource
from sketchtt.sources.source import Reading

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")

DATA = np.random.default_rng(0).integers(0, 99, (12, 10, 7)).astype(float)
ARRAYS = {
    "plain": lambda x: x,
    "elementwise": lambda x: (2 * x + x**2).T,
    "shared ancestor": lambda x: x - x.max(axis=0),
    "rechunked": lambda x: x.rechunk((2, 10, 3)),
    "overlapping": lambda x: x[:, :3].map_overlap(np.negative, depth={0: 1}, boundary="none"),
    "cumulative": lambda x: x.cumsum(axis=0),
    "repeated": lambda x: da.concatenate([x, x]),
    "reduced": lambda x: da.ones((40, 3), chunks=(1, 3)).sum(axis=0),
    "persisted": lambda x: (x + 1).persist(),
    "lazy on persisted": lambda x: (x + 1).persist()[1:] * 2,
    "zero-size chunks": lambda x: da.from_array(DATA, chunks=((0, 5, 0, 7), (10, 0), (7,))),
    "no axes": lambda x: x.sum(),
}


def chunked():
    return da.from_array(DATA, chunks=(5, 3, 7))


def source_of(array, memory=1 << 30):
    return DaskSource(array, memory, Reading(2))


def noise(chunks):
    return da.random.default_rng(0).normal(size=(2048, 1024), chunks=(2048 // chunks, 1024))


@pytest.fixture(params=["sync", "threads", "cluster"])
def scheduler(request):
    if request.param == "cluster":
        yield request.getfixturevalue("client")
    else:
        with dask.config.set(scheduler=request.param):
            yield None


@pytest.mark.usefixtures("scheduler")
@pytest.mark.parametrize("make", ARRAYS.values(), ids=ARRAYS)
def test_every_cell_is_absorbed_once(make):
    array = make(chunked())
    expected = np.asarray(array.compute())
    for memory in (2000, 1 << 30):
        assert_delivers(source_of(array, memory), expected)


def test_a_process_pool():
    with (
        ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool,
        dask.config.set(scheduler="processes", pool=pool),
    ):
        assert_delivers(source_of(chunked() + 1), DATA + 1)
        with pytest.raises(RefusalError):
            source_of(chunked()).reduce(Refusing)


@pytest.mark.usefixtures("scheduler")
def test_errors_keep_their_type():
    with pytest.raises(RefusalError):
        source_of(chunked()).reduce(Refusing)


@pytest.mark.usefixtures("scheduler")
def test_the_same_bits_every_time():
    assert len({source_of(noise(32)).reduce(Total).value for _ in range(3)}) == 1


@pytest.mark.usefixtures("scheduler")
def test_progress_counts_every_cell():
    source, steps = source_of(chunked().rechunk(4), 2000), []
    source.reading.progress.advance = steps.append
    source.reduce(Total)
    assert sum(steps) == DATA.size


@pytest.mark.usefixtures("scheduler")
@pytest.mark.parametrize("name", ["elementwise", "persisted"])
def test_blocks_come_to_the_driver_and_resume(name):
    array = ARRAYS[name](chunked())
    assert_resumes(lambda: source_of(array, 6000))
    assert sum(block.sum() for _, block in source_of(array, 6000).blocks()) == array.sum().compute()


def test_few_chunks_and_summaries_exist_at_once():
    alive, counts, summaries = weakref.WeakValueDictionary(), [], []

    def make(block, block_id=None):
        alive[block_id] = made = block + 1
        counts.append(len(alive))
        return made

    def empty():
        summaries.append(Total())
        return summaries[-1]

    array = da.zeros((200, 5), chunks=(1, 5)).map_blocks(make, meta=np.empty((0, 0)))
    assert source_of(array).reduce(empty).value == 1000
    assert max(counts) <= 2
    assert len(summaries) <= 4


def test_sparse_chunks_are_densified():
    sparse = pytest.importorskip("sparse")
    assert_delivers(source_of(chunked().map_blocks(sparse.COO.from_numpy)), DATA)


def test_unusable_arrays_are_explained():
    array = chunked()
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        source_of(array[array[:, 0, 0] > 3])
    with pytest.raises(TypeError, match="must hold numbers"):
        source_of(array.astype(str))
    with pytest.raises(ValueError, match="masked value"):
        source_of(da.ma.masked_less(array, 50)).reduce(Total)
    with pytest.raises(ValueError, match=r"the chunk at .* has shape"):
        source_of(array.map_blocks(lambda block: block[1:])).reduce(Total)


def test_dask_is_not_imported_to_recognise_its_arrays():
    code = "import sys, sketchtt; sketchtt.decompose([1, 2], 1); print('dask' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False"]


def test_annotations_are_honoured(client):  # noqa: F811
    worker, process = min(client.run(os.getpid).items())
    with dask.annotate(workers=[worker]):
        array = chunked().map_blocks(lambda block: np.full(block.shape, os.getpid()), dtype=int)
    assert source_of(array).reduce(Total).value == process * DATA.size


def test_a_peer_to_peer_rechunk(client):  # noqa: F811
    assert_delivers(source_of(chunked().rechunk((12, 2, 2), method="p2p")), DATA)


def test_a_scattered_parameter_leaves_both_workers_in_use(client):  # noqa: F811
    array = chunked().map_blocks(np.multiply, client.scatter(2.0), dtype=float)
    total = source_of(array).reduce(Total)
    assert total.value == 2 * DATA.sum()
    assert len(total.processes) == 2


def bytes_between_workers(connected):
    return sum(connected.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())


@pytest.mark.parametrize("persisted", [False, True])
@pytest.mark.parametrize("chunks", [8, 256])
def test_traffic_is_one_summary_and_one_table_for_any_number_of_chunks(client, chunks, persisted):  # noqa: F811
    array = noise(chunks).persist() if persisted else noise(chunks)
    size = 1 << 18
    before = bytes_between_workers(client)
    total = source_of(array).reduce(partial(Total, size, np.ones(size, np.uint8)))
    # The count includes the summary sent to the driver. The array is 64 summaries large.
    assert size <= bytes_between_workers(client) - before <= 3.2 * size
    assert len(total.processes) == 2


@pytest.mark.parametrize("persisted", [False, True])
def test_a_worker_killed_midway(client, tmp_path, persisted):  # noqa: F811
    array = (chunked() + 1).persist() if persisted else chunked() + 1
    marker = tmp_path / "killed"
    rebuilt = source_of(array, 2000).reduce(partial(Fatal, DATA.shape, (5, 6, 0), marker))
    assert marker.exists()
    np.testing.assert_array_equal(rebuilt.values, DATA + 1)
    assert (rebuilt.visits == 1).all()
